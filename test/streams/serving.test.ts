import { status } from '@grpc/grpc-js';
import { Message, MessageHeader } from 'apache-arrow';
import { expect, test } from 'vitest';
import { DescriptorType } from '../../src/encoding/flight/flight.ts';
import { rowsOf, tableOf } from '../flight/client.ts';
import { csv, ENGINES } from '../refresh/support.ts';
import { eventually } from '../support/runtime.ts';
import { startWritable, store } from '../writes/support.ts';

const subscription = (...path) => [{ flightDescriptor: { type: DescriptorType.path, path } }];

/** Collects the updates of a DoExchange. Each is read as an Arrow stream of its own, by apache-arrow. */
function subscribe(server, ...path) {
  const updates = [];
  const stream = server.flight().open('doExchange', subscription(...path));
  stream.on('data', (message) => {
    if (Message.decode(message.dataHeader).headerType === MessageHeader.Schema) updates.push([]);
    updates.at(-1).push(message);
  });
  const failure = new Promise((resolve) => stream.on('error', resolve));
  const next = async () => {
    await eventually(() => expect(String(updates[0]?.at(-1).appMetadata)).toContain('end'));
    return tableOf(updates.shift());
  };
  const events = async () =>
    rowsOf(await next())
      .map(({ op, data }) => op + (data.id ?? ''))
      .join(' ');
  return { stream, failure, next, events };
}

test.each([undefined, ...ENGINES])('a snapshot, then appends; any other edit starts over (%j)', async (engine) => {
  const acceleration = engine && { enabled: true, ...engine, primary_key: 'ID', on_conflict: { ID: 'upsert' } };
  const server = await startWritable({ datasets: [store('app.notes', { acceleration })] });
  await server.write('INSERT INTO app.notes (id) VALUES (1)');
  const { next, events } = subscribe(server, 'app', 'notes');
  const snapshot = await next();
  expect(snapshot.schema.fields.map(String)).toEqual([
    'op: Utf8',
    'primary_keys: List<Utf8>',
    'data: Struct<{id:Utf8, value:Utf8, created_by:Utf8, created_at:Timestamp<SECOND>}>',
  ]);
  const keys = engine ? ['id'] : [];
  expect(rowsOf(snapshot).map((row) => [row.op, [...row.primary_keys], row.data.id])).toEqual([
    ['t', keys, null],
    ['r', keys, '1'],
  ]);
  await server.write('INSERT INTO app.notes (id) VALUES (2), (3)');
  expect(await events()).toBe('c2 c3');
  await server.write("DELETE FROM app.notes WHERE id <> '2'");
  expect(await events()).toBe('t r2');
  await server.write('INSERT INTO app.notes (id) VALUES (2)');
  expect(await events()).toBe(engine ? 't r2' : 'c2');
  await server.write('DELETE FROM app.notes');
  expect(await events()).toBe('t');
});

test('a full refresh is an overwrite, and an append refresh an append', async () => {
  const dataset = (name, refresh_mode) => ({
    from: 'file:rows/',
    name,
    params: { file_format: 'csv' },
    acceleration: { enabled: true, refresh_mode },
  });
  const datasets = [dataset('whole', 'full'), dataset('growing', 'append')];
  const server = await startWritable({ datasets }, { 'rows/a.csv': csv('id', [1]) });
  const whole = subscribe(server, 'whole');
  const growing = subscribe(server, 'growing');
  expect([await whole.events(), await growing.events()]).toEqual(['t r1', 't r1']);
  server.project.write('rows/b.csv', csv('id', [2]));
  await Promise.all([server.refresh('whole'), server.refresh('growing')]);
  expect([await whole.events(), await growing.events()]).toEqual(['t r1 r2', 'c2']);
});

test('a reader that stops gets DATA_LOSS, while writes go on', async () => {
  const server = await startWritable({ datasets: [store('notes')] });
  const { stream, failure, events } = subscribe(server, 'notes');
  expect(await events()).toBe('t');
  stream.pause();
  // Node's streams buffer sixteen messages on each side.
  for (let round = 0; round < 45; round++) {
    await server.write(`INSERT INTO notes (value) SELECT repeat('x', 1024 * ${round < 40 ? 100 : 20_000})`);
  }
  stream.resume();
  expect(await failure).toMatchObject({ code: status.DATA_LOSS, details: expect.stringMatching(/Subscribe again/) });
});

test('a shutdown ends a subscription, and a wrong request is refused', async () => {
  const server = await startWritable({ datasets: [store('notes')], views: [{ name: 'v', sql: 'FROM notes' }] });
  const client = server.flight();
  const refused = (details) => ({ code: status.INVALID_ARGUMENT, details: expect.stringMatching(details) });
  await expect(client.call('doExchange', [{}])).rejects.toMatchObject(refused(/PATH descriptor/));
  await expect(client.call('doExchange', subscription('note'))).rejects.toMatchObject(refused(/not found/));
  await expect(client.call('doExchange', subscription('v'))).rejects.toMatchObject(refused(/Accelerate it/));
  const { failure, events } = subscribe(server, 'notes');
  await events();
  await server.stop();
  expect(await failure).toMatchObject({ code: status.UNAVAILABLE, details: expect.stringMatching(/shutting down/) });
});
