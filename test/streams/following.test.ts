import { expect, onTestFinished, test } from 'vitest';
import { INT64 } from '../../src/contracts/types.ts';
import { changeEventSchema, UPDATE_BEGINS, UPDATE_ENDS } from '../../src/encoding/flight/changes.ts';
import { FlightData } from '../../src/encoding/flight/flight.ts';
import { refusal, rowsMessage, schemaMessage, startGateway } from '../flight-sources/gateway.ts';
import { datasetAt } from '../flight-sources/support.ts';
import { csv, restart, start } from '../refresh/support.ts';
import { eventually } from '../support/runtime.ts';
import { startWritable, store } from '../writes/support.ts';

const follower = (url, table, acceleration, params) => ({
  datasets: [
    {
      name: 't',
      ...datasetAt(url, table, params, 'spice.ai'),
      acceleration: { enabled: true, refresh_mode: 'append', ...acceleration },
    },
  ],
});

const holds = (server, ids) =>
  eventually(async () => expect((await server.lines('SELECT id FROM t ORDER BY id')).join(' ')).toBe(ids));

async function gatewayTo(upstream) {
  const gateway = await startGateway(upstream.flightAddress);
  onTestFinished(gateway.stop);
  gateway.subscriptions = () => gateway.calls.filter(({ name }) => name === 'doExchange');
  return gateway;
}

test('one runtime follows another, and a third follows that', async () => {
  const origin = await startWritable({ datasets: [store('app."Notes"')] });
  await origin.write('INSERT INTO app.notes (id) VALUES (1), (1)');
  const middle = await start(follower(`http://${origin.flightAddress}`, 'app."Notes"'));
  const refresh_sql = "SELECT id FROM t WHERE id <> '3'";
  const edge = await start(follower(`http://${middle.flightAddress}`, 't', { refresh_sql }));
  expect(await edge.lines('FROM t')).toEqual(['1', '1']);
  for (const id of [2, 3, 4]) await origin.write(`INSERT INTO app.notes (id) VALUES (${id})`);
  await holds(middle, '1 1 2 3 4');
  await holds(edge, '1 1 2 4');
  await origin.write("UPDATE app.notes SET id = 5 WHERE id = '1'");
  await holds(edge, '2 4 5 5');
  await origin.write('DELETE FROM app.notes');
  await holds(edge, '');
  expect([...middle.logs, ...edge.logs].join('\n')).not.toMatch(/failed/);
});

test('writes that race a subscription, a broken connection and a restart arrive exactly once', async () => {
  const origin = await startWritable({ datasets: [store('notes')] });
  const gateway = await gatewayTo(origin);
  let written = 0;
  let writing = true;
  const writer = (async () => {
    while (writing) await origin.write(`INSERT INTO notes (id) VALUES (${++written})`);
  })();
  const first = await start(follower(gateway.url, 'notes', { engine: 'duckdb', mode: 'file' }));
  gateway.goDown();
  await gateway.comeBack();
  await eventually(() => expect(gateway.subscriptions()).toHaveLength(2));
  await first.stop();
  const second = await restart(first.project);
  await eventually(() => expect(gateway.subscriptions()).toHaveLength(3));
  writing = false;
  await writer;
  await eventually(async () =>
    expect(await second.lines('SELECT count(*), count(DISTINCT id) FROM t')).toEqual([`${written},${written}`]),
  );
});

/* Spice itself cannot run here, so a gateway before a real runtime sends what its versions do. */

const EVENTS = changeEventSchema([{ name: 'id', type: INT64 }]);
const SCHEMA = schemaMessage(EVENTS);
const events = (op, ...ids) =>
  rowsMessage(
    EVENTS,
    ids.map((id) => [op, [], [id]]),
  );
const marked = (message, appMetadata) => Buffer.concat([message, FlightData.encode({ appMetadata })]);

/** Each subscription gets the next list of messages, and then what `send` is given, until `breakOff`. */
async function scripted(scripts, ids = [1]) {
  const files = { 't.csv': csv('id', [0, ...ids]) };
  const views = [{ name: 'rows', sql: 'FROM t WHERE id > 0' }];
  const gateway = await gatewayTo(await start({ datasets: [{ from: 'file:t.csv', name: 't' }], views }, files));
  const script = { gateway };
  gateway.intercept = async (call) => {
    if (call.name !== 'doExchange') return false;
    script.send = async (...messages) => {
      for (const message of messages) await call.send(message);
    };
    await script.send(...scripts.shift());
    await new Promise((resolve) => {
      script.breakOff = resolve;
      call.left.then(resolve);
    });
    throw refusal('DATA_LOSS', 'lagged');
  };
  script.server = await start(follower(gateway.url, 'rows', {}, { client_timeout: '1s' }));
  return script;
}

test('a snapshot that breaks off is never served', async () => {
  const begin = [marked(SCHEMA, UPDATE_BEGINS), events('t', null)];
  const script = await scripted([
    [...begin, marked(events('r', 1, 2), UPDATE_ENDS), ...begin, events('r', 3)],
    [...begin, events('r', 3)],
  ]);
  script.breakOff();
  await eventually(() => expect(script.gateway.subscriptions()).toHaveLength(2));
  expect(await script.server.lines('FROM t')).toEqual(['1', '2']);
  await script.send(marked(events('r', 4), UPDATE_ENDS));
  await holds(script.server, '3 4');
});

test('a server that marks no ends, as Spice 2 does', async () => {
  const script = await scripted([[SCHEMA, events('t', null), events('r', 1), events('r', 2), SCHEMA, events('c', 3)]]);
  await holds(script.server, '1 2 3');
  await script.send(SCHEMA, events('t', null), events('r', 4));
  await holds(script.server, '4');
  await script.send(SCHEMA, events('d', 4));
  await eventually(() => expect(script.server.logs.join('\n')).toMatch(/operation 'd', which is no append/));
});

test("a server that sends only 'r', and nothing for an empty table, as Spice 1.0 does", async () => {
  const script = await scripted([[], [SCHEMA, events('r', 1), SCHEMA, events('r', 2, 3)]], []);
  await holds(script.server, '');
  await script.send(SCHEMA, events('r', 1), SCHEMA, events('r', 2));
  await holds(script.server, '1 2');
  // It has been silent for longer than client_timeout.
  expect(script.gateway.subscriptions()).toHaveLength(1);
  script.breakOff();
  await holds(script.server, '1 2 3');
  await script.send(SCHEMA, events('r', 4));
  await holds(script.server, '1 2 3 4');
});
