import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { start } from '../../dist/index.js';
import { freeAddresses } from '../../scripts/free-addresses.js';
import { ordersPod, withEmbeddedOrders } from '../harness/data.js';
import { connectFlight, ticketOf } from '../harness/grpc.js';
import { h2load } from '../harness/h2load.js';
import { alternate, inProcess } from '../harness/measure.js';
import { pgbench } from '../harness/pgbench.js';
import { atLeastTimes } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';
import { wrk } from '../harness/wrk.js';

const ROWS = 1_000_000;
const CLIENTS = 8;
const CHECKED_KEY = 500_123;

/** The table has no index, so the engine runs each. `%d` is a key. */
const SHAPES = {
  'one row': 'SELECT id, price, status, note FROM orders WHERE id = %d',
  'a page': 'SELECT id, note FROM orders WHERE id >= %d AND quantity = 7 ORDER BY id LIMIT 5',
  'an aggregate':
    'SELECT status, max(quantity) AS most FROM orders WHERE id - 100 < %d AND id >= %d GROUP BY 1 ORDER BY 1',
};

const asText = (rows) => rows.map((row) => Object.values(row).join());

/** DuckDB's two ways, each with a connection for each client. */
async function floors(instance, sql) {
  const connections = await Promise.all(Array.from({ length: CLIENTS }, () => instance.connect()));
  const statements = await Promise.all(connections.map((each) => each.prepare(sql.replaceAll('%d', '$$1'))));
  const byText = (connection) => async (key) => (await connection.runAndReadAll(sql.replaceAll('%d', key))).getRowsJS();
  const byStatement = (statement) => async (key) => {
    statement.bindInteger(1, key);
    return (await statement.runAndReadAll()).getRowsJS();
  };
  const expected = asText(await byText(connections[0])(CHECKED_KEY));
  return {
    expected,
    text: inProcess(connections.map(byText), ROWS),
    prepared: inProcess(statements.map(byStatement), ROWS),
  };
}

async function protocols({ runtime, library, pgUrl }, sql, expected) {
  const withParameter = sql.replaceAll('%d', '$$1');
  const checked = sql.replaceAll('%d', CHECKED_KEY);
  const client = new pg.Client(pgUrl);
  await client.connect();
  assert.deepEqual(asText((await client.query(checked).finally(() => client.end())).rows), expected);
  assert.deepEqual(asText(await runtime.rows(checked)), expected);
  assert.deepEqual(asText(await library.rows(checked)), expected);
  // The load generator for Flight sends one ticket again and again. The results cache is off, so each call still runs.
  const flight = connectFlight(runtime.flight);
  const { status, body } = await flight.call(ticketOf(checked)).finally(flight.close);
  assert.equal(status, 0);
  const ticket = join(runtime.project, 'ticket');
  writeFileSync(ticket, ticketOf(checked));
  const request = {
    body: `{"sql": "${withParameter}", "parameters": [%d]}`,
    headers: { 'content-type': 'application/json' },
  };
  return {
    HTTP: wrk(`${runtime.url}/v1/sql`, { ...request, keys: ROWS, connections: CLIENTS }),
    'the Postgres wire': pgbench(pgUrl, `\\set key random(0, ${ROWS - 1})\n${sql.replaceAll('%d', ':key')}`),
    'Flight SQL': h2load(runtime.flight, ticket, body.length, { streams: 1 }),
    'the library': inProcess(
      Array(CLIENTS).fill((key) => library.rows(withParameter, { parameters: [key] })),
      ROWS,
    ),
  };
}

export default async function knownShape({ rounds = 5 }) {
  const pod = await ordersPod(ROWS, { cache: { enabled: false } });
  const [address] = await freeAddresses(1);
  const rows = [];
  async function measure(runtime, instance) {
    const library = await start({ spicepod: runtime.project, log: () => {} });
    const served = { runtime, library, pgUrl: `postgresql://bench@${address}/spice` };
    try {
      for (const [shape, sql] of Object.entries(SHAPES)) {
        const { expected, ...floor } = await floors(instance, sql);
        const contestants = { ...floor, ...(await protocols(served, sql, expected)) };
        // V8 has optimised the runtime's code only after some ten thousand statements.
        await alternate(contestants, 2);
        const { text, prepared, ...ours } = await alternate(contestants, rounds);
        const best = text.perSecond.median > prepared.perSecond.median ? text : prepared;
        for (const [protocol, { perSecond }] of Object.entries(ours)) {
          const work = `A known shape in the engine, ${shape}, through ${protocol}`;
          rows.push({
            work,
            unit: 'req/s',
            ours: perSecond,
            floor: best.perSecond,
            floorName: 'embedded DuckDB',
            target: atLeastTimes(0.7),
          });
        }
      }
    } finally {
      await library.stop();
    }
  }
  await withRuntime(pod, (runtime) => withEmbeddedOrders(ROWS, (_, instance) => measure(runtime, instance)), [
    '--pg-endpoint',
    address,
  ]);
  return rows;
}
