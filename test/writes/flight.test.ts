import { once } from 'node:events';
import { status } from '@grpc/grpc-js';
import { Int32, Table, TimestampMillisecond, Utf8, vectorFromArray } from 'apache-arrow';
import { expect, test } from 'vitest';
import { DescriptorType } from '../../src/encoding/flight/flight.ts';
import * as sql from '../../src/encoding/flight/flight-sql.ts';
import { command, fieldsOf, flightDataOf, plain, rowsOf } from '../flight/client.ts';
import { startWritable, store } from './support.ts';

const texts = (values) => vectorFromArray(values, new Utf8());
const path = (...parts) => ({ type: DescriptorType.path, path: parts });

function notes(ids, columns = {}) {
  const created_at = vectorFromArray(
    ids.map(() => 1000),
    new TimestampMillisecond(),
  );
  return new Table({ value: texts(ids), id: texts(ids), created_by: texts(ids), created_at, ...columns });
}

async function startFlight() {
  const server = await startWritable({ datasets: [store('notes'), store('app.log')] });
  const client = server.flight();
  const put = async (flightDescriptor, ...tables) => {
    const data = tables.flatMap((table, at) => flightDataOf(table).slice(Math.min(at, 1)));
    return (await client.call('doPut', [{ flightDescriptor }, ...data])).messages.map(({ appMetadata }) => appMetadata);
  };
  const update = async (...args) => sql.DoPutUpdateResult.decode((await put(...args))[0]).recordCount;
  return { server, client, put, update, ids: () => server.lines('SELECT id FROM notes ORDER BY id') };
}

test('a write sent as a query runs once, however often its ticket is fetched', async () => {
  const { client, ids } = await startFlight();
  const insert = "INSERT INTO notes (id) VALUES ('a'), ('b')";
  const { messages } = await client.call('getSchema', [plain(insert)]);
  expect([fieldsOf(messages[0].schema), await ids()]).toEqual([['count: Uint64'], []]);
  const { endpoint } = await client.info(plain(insert));
  for (const _ of [1, 2]) expect(rowsOf((await client.get(endpoint[0].ticket)).table)).toEqual([{ count: 2n }]);
  expect(await ids()).toEqual(['a', 'b']);
  expect(await client.rows("DELETE FROM notes WHERE id = 'z'")).toEqual([{ count: 0n }]);
  expect(rowsOf((await client.get("DELETE FROM notes WHERE id = 'a'")).table)).toEqual([{ count: 1n }]);
  expect(await ids()).toEqual(['b']);
});

test('statement and prepared updates give their count', async () => {
  const { client, update, ids } = await startFlight();
  expect(await update(command(sql.CommandStatementUpdate, { query: "INSERT INTO notes (id) VALUES ('a')" }))).toBe(1);

  const insert = await client.prepare('INSERT INTO notes (id, created_at) VALUES (?, ?)');
  expect([fieldsOf(insert.datasetSchema), insert.isUpdate]).toEqual([[], true]);
  expect(fieldsOf(insert.parameterSchema)).toEqual(['$1: Utf8', '$2: Timestamp<MICROSECOND>']);
  const run = (statement, columns) =>
    update(command(sql.CommandPreparedStatementUpdate, statement), new Table(columns));
  await expect(run(insert, { 0: texts(['b', 'c']), 1: texts([null, 'never']) })).rejects.toThrow(/Conversion Error/);
  expect(await run(insert, { 0: texts(['b', 'c', 'd']), 1: texts([null, '2024-01-01', null]) })).toBe(3);
  expect(await insert.rows(new Table({ $1: texts(['e']), $2: texts([null]) }))).toEqual([{ count: 1n }]);
  expect(await ids()).toEqual(['a', 'b', 'c', 'd', 'e']);

  const remove = await client.prepare('DELETE FROM notes WHERE id = $1 AND $2::TEXT::INT > 0');
  expect(await run(remove, { $1: texts(['a', 'b', 'z']), $2: texts(['1', '1', '1']) })).toBe(2);
  await expect(run(remove, { $1: texts(['c', 'd']), $2: texts(['1', 'x']) })).rejects.toThrow(/first 1 of 2 rows/);
  expect(await ids()).toEqual(['d', 'e']);
});

test('DoPut appends by path and by StatementIngest', async () => {
  const { server, put, update, ids } = await startFlight();
  expect(await put(path('notes'), notes(['a']), notes(['b', 'c']))).toEqual([expect.objectContaining({ length: 0 })]);
  expect(await ids()).toEqual(['a', 'b', 'c']);
  await put(path('app', 'log'), notes(['d']));
  const ingest = { table: 'log', schema: 'app', tableDefinitionOptions: { ifNotExist: 2, ifExists: 2 } };
  expect(await update(command(sql.CommandStatementIngest, ingest), notes(['e', 'f']))).toBe(2);
  expect(await server.lines('SELECT id, created_at FROM app.log ORDER BY id LIMIT 2')).toEqual([
    'd,1970-01-01T00:00:01',
    'e,1970-01-01T00:00:01',
  ]);
});

test('a DoPut that is refused part way writes nothing', async () => {
  const { put, ids } = await startFlight();
  const good = notes(['a']);
  const ingest = (extra) => command(sql.CommandStatementIngest, { table: 'notes', ...extra });
  const cases = [
    [[path('notes'), good, notes(Array(32_769).fill('x'))], /32769 rows, and the limit is 32768/],
    [[path('notes'), good.select(['id'])], /'value' is missing/],
    [[path('notes'), notes(['a'], { extra: texts(['x']) })], /no column 'extra'/],
    [[path('notes'), notes(['a'], { id: vectorFromArray([1], new Int32()) })], /'id' is Int32, and must be Utf8/],
    [[path('notes'), notes(['a'], { created_at: vectorFromArray([1], new TimestampMillisecond()) })], /finer than/],
    [[path('notes')], /without a schema/],
    [[path('nope'), good], /not found/],
    [[path(), good], /must name a dataset/],
    [[ingest({ tableDefinitionOptions: { ifExists: 3 } }), good], /only appends/],
    [[ingest({ temporary: true }), good], /only appends/],
    [[ingest({ transactionId: Buffer.from('t') }), good], /Transactions are not supported/],
  ];
  for (const [args, details] of cases) {
    await expect(put(...args)).rejects.toMatchObject({
      code: status.INVALID_ARGUMENT,
      details: expect.stringMatching(details),
    });
  }
  expect(await ids()).toEqual([]);
});

test('a DoPut whose client cancels writes nothing', async () => {
  const { client, put, ids } = await startFlight();
  const stream = client.begin('doPut');
  for (const message of [{ flightDescriptor: path('notes') }, ...flightDataOf(notes(['lost']))]) stream.write(message);
  // Calls share a connection, so the rows have arrived once a later call is answered.
  await put(path('notes'), notes(['a']));
  const ended = once(stream, 'error');
  stream.cancel();
  await ended;
  await put(path('notes'), notes(['b']));
  expect(await ids()).toEqual(['a', 'b']);
});
