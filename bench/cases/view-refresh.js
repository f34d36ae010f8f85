import assert from 'node:assert/strict';
import { existsSync, readdirSync, renameSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CACHE, literal, ordersSql, withDuckDb } from '../harness/data.js';
import { alternate } from '../harness/measure.js';
import { UNCACHED } from '../harness/refresh.js';
import { fasterBy } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';

const ROWS = 50_000_000;
const PARTITIONS = 100;
const SQL =
  'SELECT part, status, ordered, count(*) AS n, sum(quantity) AS units, max(price) AS top FROM orders GROUP BY ALL';

async function partitionedOrders() {
  const folder = join(CACHE, `partitioned-${ROWS}`);
  if (!existsSync(folder)) {
    const rows = `SELECT * EXCLUDE (note), id // ${ROWS / PARTITIONS} AS part FROM (${ordersSql(ROWS)})`;
    await withDuckDb((duckdb) =>
      duckdb.run(`COPY (${rows}) TO ${literal(`${folder}.part`)} (FORMAT parquet, PARTITION_BY part, OVERWRITE)`),
    );
    renameSync(`${folder}.part`, folder);
  }
  return folder;
}

export default async function viewRefresh({ rounds = 7 }) {
  const folder = await partitionedOrders();
  const pod = {
    ...UNCACHED,
    datasets: [{ from: `file:${folder}`, name: 'orders', params: { hive_partitioning_enabled: true } }],
    views: [
      { name: 'parted', sql: SQL, acceleration: { partition_by: ['part'] } },
      { name: 'whole', sql: SQL, acceleration: { enabled: true } },
    ],
  };
  const { parted, whole } = await withRuntime(pod, async ({ url, rows }) => {
    const timesOf = (view) =>
      rows(
        `SELECT execution_duration_ms AS ms FROM runtime.task_history WHERE task = 'acceleration_refresh' AND input = '${view}' ORDER BY start_time`,
      );
    // The runtime's own record of the refresh, since asking often would slow it.
    const refresh = (view) => async () => {
      const [[file], { length }] = [readdirSync(join(folder, 'part=7')), await timesOf(view)];
      utimesSync(join(folder, 'part=7', file), new Date(), new Date());
      await fetch(`${url}/v1/datasets/${view}/acceleration/refresh`, { method: 'POST' });
      for (;;) {
        await sleep(300);
        const time = (await timesOf(view))[length];
        if (time) return time;
      }
    };
    const contestants = { parted: refresh('parted'), whole: refresh('whole') };
    await alternate(contestants, 1);
    const times = await alternate(contestants, rounds);
    assert.deepEqual(
      await rows('(FROM parted EXCEPT ALL FROM whole) UNION ALL (FROM whole EXCEPT ALL FROM parted)'),
      [],
    );
    return times;
  });
  const work = 'Refreshing a view over 50M rows, with 1 partition of 100 changed';
  return [{ work, unit: 'ms', ours: parted.ms, floor: whole.ms, floorName: 'in full', target: fasterBy(20) }];
}
