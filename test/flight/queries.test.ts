import { status } from '@grpc/grpc-js';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { packAny } from '../../src/encoding/flight/codec.ts';
import * as flight from '../../src/encoding/flight/flight.ts';
import * as sql from '../../src/encoding/flight/flight-sql.ts';
import { command, connect, fieldsOf, plain, rowsOf } from './client.ts';
import { PEOPLE, servePeople } from './pod.ts';

let server;
let client;
beforeAll(async () => {
  server = await servePeople();
  client = connect(server.flightAddress);
});
afterAll(async () => {
  client.close();
  await server.stop();
});

const refusal = (code, pattern) => ({ code, details: expect.stringMatching(pattern) });

describe('queries', () => {
  const query = 'SELECT id, name FROM people WHERE id < 3 ORDER BY id';
  const rows = [
    { id: 1n, name: 'Ada' },
    { id: 2n, name: 'Grace' },
  ];

  test('run as plain SQL, as a Flight SQL statement and as a bare ticket', async () => {
    expect(await client.rows(query)).toEqual(rows);
    expect(await client.rows(command(sql.CommandStatementQuery, { query }))).toEqual(rows);
    expect(rowsOf((await client.get(query)).table)).toEqual(rows);
  });

  test('announce one endpoint without locations', async () => {
    const info = await client.info(plain(query));
    expect(info).toMatchObject({ flightDescriptor: plain(query), endpoint: [{ location: [] }], totalRecords: -1 });
    expect(fieldsOf(info.schema)).toEqual(['id: Int64', 'name: Utf8']);
    expect((await client.call('getSchema', [plain(query)])).messages).toEqual([{ schema: info.schema }]);
  });

  test('are SQL even when their bytes decode as a protobuf Any', async () => {
    // A line feed is the key of a type URL, and a space gives its length as 32.
    expect(await client.rows(`\n ${'SELECT 8/2 AS a'.padEnd(32)}`)).toEqual([{ a: 4n }]);
  });

  test('name a table by a path', async () => {
    const path = (...parts) => ({ type: flight.DescriptorType.path, path: parts });
    expect(await client.rows(path('sales', 'order_lines'))).toHaveLength(2);
    await expect(client.info(path('people" --'))).rejects.toThrow(/not found/i);
  });

  test('send the schema of an empty result', async () => {
    const { messages, table } = await client.fetch('SELECT name FROM people WHERE id < 0');
    expect(messages).toHaveLength(1);
    expect(table.schema.fields.map(String)).toEqual(['name: Utf8']);
  });

  test.each([
    'SELECT count(*), min(id), sum(id), avg(id) FROM people',
    'SELECT NULL AS a, [NULL] AS b, [] AS c',
    'SELECT id::TEXT, id AS a, name AS a FROM people',
    'SELECT * FROM names',
    'SHOW TABLES',
    'DESCRIBE people',
    'SHOW COLUMNS FROM people',
    'EXPLAIN SELECT * FROM people',
    'SELECT * FROM information_schema.columns',
  ])('stream the announced schema: %s', async (text) => {
    expect((await client.fetch(text)).table.numRows).toBeGreaterThan(0);
  });
});

describe('refusals', () => {
  test.each([
    ['SELEC 1', status.INVALID_ARGUMENT, /syntax error/],
    ['SELECT nope FROM people', status.INVALID_ARGUMENT, /nope/],
    ["SELECT * FROM read_csv('people.csv')", status.INVALID_ARGUMENT, /read_csv/],
    ['DROP TABLE people', status.PERMISSION_DENIED, /read-only/],
    ['', status.INVALID_ARGUMENT, /no SQL statement/],
  ])('%j', async (text, code, pattern) => {
    await expect(client.fetch(text)).rejects.toMatchObject(refusal(code, pattern));
    await expect(client.get(text)).rejects.toMatchObject(refusal(code, pattern));
  });

  test('a long message is cut to fit in the trailers', async () => {
    const error = await client.get("SELECT CAST(repeat('😀', 5000) AS INTEGER)").catch((caught) => caught);
    expect(error).toMatchObject(refusal(status.INVALID_ARGUMENT, /😀/));
    expect(encodeURI(error.details).length).toBeLessThan(7000);
  });

  test('malformed bytes', async () => {
    const bytes = Buffer.from([0x12, 0xff, 0xff]);
    await expect(client.info(bytes)).rejects.toMatchObject(
      refusal(status.INVALID_ARGUMENT, /valid .*FlightDescriptor/),
    );
    await expect(client.get({ ticket: bytes })).rejects.toMatchObject(refusal(status.INVALID_ARGUMENT, /UTF-8/));
    const ticket = packAny(sql.TicketStatementQuery, { statementHandle: bytes });
    await expect(client.get({ ticket })).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
  });

  test('writes', async () => {
    const put = (flightDescriptor) => client.call('doPut', [{ flightDescriptor }]);
    const denied = refusal(status.PERMISSION_DENIED, /read-only/);
    await expect(put({ type: flight.DescriptorType.path, path: ['people'] })).rejects.toMatchObject(denied);
    await expect(put(command(sql.CommandStatementIngest, { table: 'people' }))).rejects.toMatchObject(denied);
    await expect(put(command(sql.CommandStatementUpdate, { query: 'DELETE FROM people' }))).rejects.toMatchObject(
      denied,
    );
    await expect(put(command(sql.CommandStatementUpdate, { query: 'SELECT 1' }))).rejects.toThrow(/Run it as a query/);
    await expect(client.call('doPut', [])).rejects.toThrow(/must hold a descriptor/);
  });

  test('what is not built', async () => {
    const unimplemented = { code: status.UNIMPLEMENTED };
    await expect(client.call('listFlights', [{}])).rejects.toMatchObject(unimplemented);
    const substrait = {
      name: 'arrow.flight.protocol.sql.CommandStatementSubstraitPlan',
      encode: () => Buffer.alloc(0),
    };
    await expect(client.info(command(substrait))).rejects.toMatchObject(unimplemented);
    await expect(client.action('Nope')).rejects.toMatchObject(
      refusal(status.INVALID_ARGUMENT, /CreatePreparedStatement/),
    );
    const inTransaction = command(sql.CommandStatementQuery, { query: 'SELECT 1', transactionId: Buffer.from('t') });
    await expect(client.info(inTransaction)).rejects.toThrow(/Transactions are not supported/);
  });
});

describe('the results cache', () => {
  const statusOf = async (text, headers) => (await client.fetch(text, headers)).headers['results-cache-status'];

  test('replays the same messages', async () => {
    const miss = await client.fetch('SELECT 11 AS a');
    const hit = await client.fetch('SELECT 11 AS a');
    expect(miss.headers).toMatchObject({ 'results-cache-status': 'MISS', 'x-cache': 'Miss from spiceai' });
    expect(hit.headers).toMatchObject({ 'results-cache-status': 'HIT', 'x-cache': 'Hit from spiceai' });
    expect(hit.messages).toEqual(miss.messages);
    expect(await statusOf('SELECT random()')).toBeUndefined();
  });

  test('is shared with HTTP', async () => {
    await server.rows('SELECT 12 AS a');
    expect(await statusOf('SELECT 12 AS a')).toBe('HIT');
    await client.fetch('SELECT 13 AS a');
    expect((await server.sql('SELECT 13 AS a')).headers.get('results-cache-status')).toBe('HIT');
  });

  test('obeys cache-control on either call', async () => {
    const noCache = { 'cache-control': 'no-cache' };
    await client.fetch('SELECT 14');
    expect((await client.get('SELECT 14', noCache)).headers['results-cache-status']).toBe('BYPASS');
    const { endpoint } = await client.info(plain('SELECT 14'), noCache);
    expect((await client.get(endpoint[0].ticket)).headers['results-cache-status']).toBe('BYPASS');
    const miss = client.get('SELECT 15', { 'cache-control': 'only-if-cached' });
    await expect(miss).rejects.toMatchObject({ code: status.NOT_FOUND });
  });

  test("announces the cached schema under a client's key", async () => {
    const headers = { 'spice-cache-key': 'mine' };
    await client.fetch('SELECT 16 AS a', headers);
    expect(await client.rows("SELECT 'other' AS b", headers)).toEqual([{ a: 16n }]);
  });

  test('forgets an answer after a refresh', async () => {
    const count = 'SELECT count(*) AS n FROM people';
    expect(await client.rows(count)).toEqual([{ n: 3n }]);
    server.project.write('people.csv', `${PEOPLE}4,Edsger,1930-05-11\n`);
    await server.refresh('people');
    expect(await client.rows(count)).toEqual([{ n: 4n }]);
  });
});

describe('sessions and tracing', () => {
  test.each([[[]], [[{ payload: Buffer.from('hello') }]]])('a handshake returns a session id', async (requests) => {
    const { messages, headers } = await client.call('handshake', requests);
    expect(messages.map(({ payload }) => String(payload))).toEqual([headers['x-session-id']]);
    expect(headers.authorization).toBeUndefined();
  });

  test('a client that offers credentials gets a token', async () => {
    const { headers } = await client.call('handshake', [], { authorization: `Basic ${btoa(':key')}` });
    expect(headers.authorization).toBe(`Bearer ${headers['x-session-id']}`);
  });

  test('a trace id is returned, on failure too', async () => {
    const id = '0af7651916cd43dd8448eb211c80319c';
    const traceOf = async (headers) => (await client.get('SELECT 1', headers)).headers['spice-trace-id'];
    expect(await traceOf({ 'spice-trace-id': id })).toBe(id);
    expect(await traceOf({ traceparent: `00-${id}-b7ad6b7169203331-01` })).toBe(id);
    expect(await traceOf({})).toMatch(/^[\da-f]{32}$/);
    const error = await client.info(plain('SELEC'), { 'spice-trace-id': id }).catch((caught) => caught);
    expect(error.metadata.get('spice-trace-id')).toEqual([id]);
  });

  test('the session holds the default catalog and schema', async () => {
    const { sessionOptions } = flight.SessionOptions.decode(await client.action('GetSessionOptions'));
    expect(sessionOptions).toMatchObject({ catalog: { stringValue: 'spice' }, schema: { stringValue: 'public' } });
    const asked = { catalog: { stringValue: 'spice' }, schema: { stringValue: 'sales' }, colour: {} };
    const reply = await client.action('SetSessionOptions', flight.SessionOptions.encode({ sessionOptions: asked }));
    expect(flight.SetSessionOptionsResult.decode(reply).errors).toEqual({ schema: { value: 2 }, colour: { value: 1 } });
  });

  test('actions are listed', async () => {
    const types = (await client.call('listActions', [{}])).messages.map(({ type }) => type);
    expect(types).toEqual(
      expect.arrayContaining(['CreatePreparedStatement', 'ClosePreparedStatement', 'CancelFlightInfo']),
    );
  });
});
