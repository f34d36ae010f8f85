import assert from 'node:assert/strict';
import { ordersParquet } from '../harness/data.js';
import { alternate } from '../harness/measure.js';
import { withEmbeddedPeer } from '../harness/peers.js';
import { postgresScanner, withPostgres } from '../harness/postgres.js';
import { UNCACHED } from '../harness/refresh.js';
import { atMostOver } from '../harness/report.js';
import { httpfs, withS3Pod } from '../harness/s3.js';
import { withRuntime } from '../harness/servers.js';
import { AGGREGATE, FILTER, ROW, SECONDS, warmedUp, withValues } from '../harness/small-queries.js';

const ROWS = 1000;
const QUERIES = [
  ['row', ROW, ROWS],
  ['filter and sort', FILTER, 90_000],
  ['aggregate', AGGREGATE, 90_000],
];

/** By the peer's own clock, so that its pipe is not counted. */
const inTurn = (duckdb, sql, keys) => async () => {
  let [total, count] = [0, 0];
  for (; total < 1000 * SECONDS; count++) total += (await duckdb(withValues(sql, Math.floor(Math.random() * keys)))).ms;
  return { ms: total / count };
};

const measure = (place, pod, setting, rounds) =>
  withRuntime(pod, (runtime) =>
    withEmbeddedPeer('duckdb', setting, async (duckdb) => {
      const rows = [];
      for (const [name, sql, keys] of QUERIES) {
        const contestants = { ours: await warmedUp(runtime, { body: sql, keys }), floor: inTurn(duckdb, sql, keys) };
        assert.deepEqual(await runtime.rows(withValues(sql, 500)), (await duckdb(withValues(sql, 500))).rows);
        await alternate(contestants, 1);
        const { ours, floor } = await alternate(contestants, rounds);
        rows.push({
          work: `Small uncached ${name}, 1,000 rows on ${place}`,
          unit: 'ms',
          ours: ours.ms,
          floor: floor.ms,
          floorName: "DuckDB's extension",
          target: atMostOver(0.3),
        });
      }
      return rows;
    }),
  );

/** Small queries on unaccelerated sources, each with a new value. On S3 both sides cache bytes, and check for a change. */
export default async function smallRemote({ rounds = 9 }) {
  const tables = { orders: await ordersParquet(ROWS) };
  const onPostgres = await withPostgres(tables, ['ALTER TABLE orders ADD PRIMARY KEY (id)'], ({ url, dataset }) =>
    measure('Postgres', { ...UNCACHED, datasets: [dataset('orders')] }, postgresScanner(url), rounds),
  );
  const onS3 = await withS3Pod(tables, (pod) => measure('S3', pod, httpfs(pod.datasets, true), rounds));
  return [...onPostgres, ...onS3];
}
