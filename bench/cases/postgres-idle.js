import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { dropSlots, followed, LOGICAL } from '../harness/following.js';
import { withPostgres } from '../harness/postgres.js';
import { single } from '../harness/refresh.js';
import { under } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';

const TABLES = Array.from({ length: 200 }, (_, n) => `idle_${n}`);
const SETTLING_SECONDS = 10;
const SECONDS = 30;

const SET_UP = [
  'CREATE TABLE unfollowed (id int)',
  ...TABLES.map(
    (table) => `CREATE TABLE ${table} (id int PRIMARY KEY, note text); INSERT INTO ${table} VALUES (1, 'a')`,
  ),
];

async function measure({ client, dataset }) {
  /** The share of a core, while another table moves the log on. */
  async function percent(server) {
    await sleep(SETTLING_SECONDS * 1000);
    const before = server.cpuSeconds();
    const start = performance.now();
    for (let second = 0; second < SECONDS; second++)
      await Promise.all([client.query('INSERT INTO unfollowed VALUES (1)'), sleep(1000)]);
    return single((100_000 * (server.cpuSeconds() - before)) / (performance.now() - start));
  }
  const floor = await withRuntime({ datasets: [followed(dataset(TABLES[0]), 'arrow')] }, percent);
  const rows = [];
  for (const engine of ['arrow', 'duckdb']) {
    const datasets = TABLES.map((table) => followed(dataset(table), engine));
    const ours = await withRuntime({ datasets }, async (server) => {
      assert.equal((await client.query('SELECT FROM pg_replication_slots')).rowCount, 1);
      return percent(server);
    });
    const work = `Idle CPU with 200 followed tables on one slot, ${engine}`;
    rows.push({ work, unit: '% of a core', ours, floor, floorName: 'one table', target: under(2) });
    await dropSlots(client);
  }
  return rows;
}

export default () => withPostgres({}, SET_UP, measure, LOGICAL);
