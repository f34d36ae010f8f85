import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { expectedOrder, ordersParquet, withEmbeddedOrders } from '../harness/data.js';
import { alternate, inProcess } from '../harness/measure.js';
import { atLeastTimes } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';
import { wrk } from '../harness/wrk.js';

const ROWS = 2_000_000;
/** The ratios to `/health` of the first release, which later ones must keep. */
const TARGETS = { arrow: { literal: 0.62, parameter: 0.42 }, sqlite: { literal: 0.74, parameter: 0.6 } };
const ENGINES = { arrow: { params: { hash_index: 'enabled' } }, sqlite: {} };
const FORMS = {
  literal: { body: (table) => `SELECT * FROM ${table} WHERE id = %d` },
  parameter: {
    body: (table) => `{"sql": "SELECT * FROM ${table} WHERE id = $1", "parameters": [%d]}`,
    headers: { 'content-type': 'application/json' },
  },
};

/** A statement does not keep its connection from being collected, which would close it. */
const connections = [];

/** Prepared and indexed, on a connection for each core. */
async function preparedLookups(duckdb, instance) {
  await duckdb.run('CREATE UNIQUE INDEX by_id ON orders (id)');
  connections.push(duckdb, await instance.connect());
  const statements = await Promise.all(connections.map((each) => each.prepare('SELECT * FROM orders WHERE id = $1')));
  const lookUpWith = (statement) => async (id) => {
    statement.bindBigInt(1, BigInt(id));
    assert.equal((await statement.runAndReadAll()).currentRowCount, 1);
  };
  return inProcess(statements.map(lookUpWith), ROWS);
}

export default async function lookups({ rounds = 5 }) {
  const from = `file:${await ordersParquet(ROWS)}`;
  const datasets = Object.entries(ENGINES).map(([engine, settings]) => ({
    from,
    name: `on_${engine}`,
    acceleration: { engine, primary_key: 'id', ...settings },
  }));
  const pod = { runtime: { caching: { sql_results: { enabled: false } } }, datasets };
  const targets = {};
  const { health, prepared, ...ours } = await withRuntime(pod, (runtime) =>
    withEmbeddedOrders(ROWS, async (duckdb, instance) => {
      const contestants = { health: wrk(`${runtime.url}/health`), prepared: await preparedLookups(duckdb, instance) };
      for (const engine of Object.keys(ENGINES)) {
        for (const [form, { body: bodyFor, headers }] of Object.entries(FORMS)) {
          const body = bodyFor(`on_${engine}`);
          for (const id of [0, 77, ROWS - 1])
            assert.deepEqual(await json(await runtime.sql(body.replace('%d', id), headers)), [expectedOrder(id)]);
          const name = `${engine}, a new ${form}`;
          targets[name] = atLeastTimes(TARGETS[engine][form]);
          contestants[name] = wrk(`${runtime.url}/v1/sql`, { body, headers, keys: ROWS });
        }
      }
      await alternate(contestants, 1);
      return alternate(contestants, rounds);
    }),
  );
  return Object.entries(ours).flatMap(([name, { perSecond }]) => {
    const row = { work: `Uncached lookup on ${name}`, unit: 'req/s', ours: perSecond };
    return [
      { ...row, floor: health.perSecond, floorName: '/health', target: targets[name] },
      { ...row, floor: prepared.perSecond, floorName: 'embedded DuckDB, prepared', target: atLeastTimes(5) },
    ];
  });
}
