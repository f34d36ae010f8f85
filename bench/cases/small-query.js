import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { ordersPod, withEmbeddedOrders } from '../harness/data.js';
import { alternate } from '../harness/measure.js';
import { atMostOver } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';
import { wrk } from '../harness/wrk.js';

const ROWS = 1000;
const QUERIES = {
  filter: 'SELECT id, note FROM orders WHERE customer >= %d ORDER BY id LIMIT 5',
  aggregate: 'SELECT status, max(quantity) AS most FROM orders WHERE customer >= %d GROUP BY status ORDER BY status',
};
const FORMS = {
  literal: (sql) => ({ body: sql }),
  parameter: (sql) => ({
    body: `{"sql": "${sql.replace('%d', '$$1')}", "parameters": [%d]}`,
    headers: { 'content-type': 'application/json' },
  }),
};
const CASES = [
  ['filter', 'literal'],
  ['aggregate', 'literal'],
  ['aggregate', 'parameter'],
];
const LITERALS = 90_000;
const SECONDS = 1;

/** One query at a time, each with a new value, so that a rate is a latency. */
export default async function smallQuery({ rounds = 9 }) {
  const pod = await ordersPod(ROWS, { cache: { enabled: false } });
  return withRuntime(pod, (runtime) =>
    withEmbeddedOrders(ROWS, async (duckdb) => {
      // Its best setting for so few rows.
      await duckdb.run('SET late_materialization_max_rows = 0');
      const rows = [];
      for (const [name, form] of CASES) {
        const { body, headers } = FORMS[form](QUERIES[name]);
        const embedded = (literal) => duckdb.runAndReadAll(QUERIES[name].replace('%d', literal));
        const expected = (await embedded(500)).getRowsJS().map(String);
        const answer = await json(await runtime.sql(body.replace('%d', 500), headers));
        assert.deepEqual(answer.map(Object.values).map(String), expected);
        const load = wrk(`${runtime.url}/v1/sql`, { body, headers, keys: LITERALS, connections: 1, seconds: SECONDS });
        const contestants = {
          ours: async () => ({ ms: 1000 / (await load()).perSecond }),
          async floor() {
            let count = 0;
            for (const end = performance.now() + 1000 * SECONDS; performance.now() < end; count++)
              await embedded(Math.floor(Math.random() * LITERALS));
            return { ms: (1000 * SECONDS) / count };
          },
        };
        await alternate(contestants, 1);
        const { ours, floor } = await alternate(contestants, rounds);
        const work = `Small uncached ${name}, a new ${form}`;
        rows.push({
          work,
          unit: 'ms',
          ours: ours.ms,
          floor: floor.ms,
          floorName: 'embedded DuckDB',
          target: atMostOver(0.3),
        });
      }
      return rows;
    }),
  );
}
