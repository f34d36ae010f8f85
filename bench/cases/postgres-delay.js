import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { dropSlots, ENGINES, followed, LOGICAL } from '../harness/following.js';
import { withPostgres } from '../harness/postgres.js';
import { single, UNCACHED } from '../harness/refresh.js';
import { under } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';

const TABLES = Array.from({ length: 20 }, (_, n) => `accounts_${n}`);
const ROWS = 50_000;
const TABLES_PER_COMMIT = 5;
const CHANGES_PER_TABLE = 5;
const COMMITS_PER_SECOND = 200;
const SECONDS = 20;
const POLL_MS = 10;

const SET_UP = TABLES.flatMap((table) => [
  `CREATE TABLE ${table} (id bigint PRIMARY KEY, commit bigint, balance numeric(12, 2), changed timestamptz, note text) WITH (fillfactor = 50)`,
  `INSERT INTO ${table} SELECT i, 0, i % 1000, now(), 'account ' || i FROM generate_series(-1, ${ROWS - 1}) i`,
]);

/** Updates rows all over several tables. The first table is always one, and its row -1 tells the last commit. */
function changeSql(commit) {
  const others = Array.from(
    { length: TABLES_PER_COMMIT - 1 },
    (_, n) => 1 + ((commit * (TABLES_PER_COMMIT - 1) + n) % (TABLES.length - 1)),
  );
  const ids = Array.from({ length: CHANGES_PER_TABLE }, (_, n) => ((commit * CHANGES_PER_TABLE + n) * 7919) % ROWS);
  const update = (table) =>
    `UPDATE ${TABLES[table]} SET commit = ${commit}, balance = balance + 1 WHERE id IN (${table === 0 ? ids.with(0, -1) : ids})`;
  return [0, ...others].map(update).join('; ');
}

/** Commits at a steady rate, and gives the delay until a query saw each commit. */
async function delaysOf(client, server, first) {
  const committedAt = new Map();
  const delays = [];
  const count = SECONDS * COMMITS_PER_SECOND;
  const start = performance.now();
  async function write() {
    for (let n = 1; n <= count; n++) {
      const early = start + (n * 1000) / COMMITS_PER_SECOND - performance.now();
      if (early > 0) await sleep(early);
      // From before the commit, so that none is seen before it is noted.
      committedAt.set(first + n, performance.now());
      await client.query(changeSql(first + n));
    }
    assert(performance.now() - start < SECONDS * 1050, 'Postgres did not keep up the rate of changes');
  }
  async function watch() {
    while (delays.length < count) {
      const [{ commit: seen }] = await server.rows(`SELECT "commit" FROM ${TABLES[0]} WHERE id = -1`);
      for (const [commit, time] of committedAt)
        if (commit <= seen && committedAt.delete(commit)) delays.push(performance.now() - time);
      await sleep(POLL_MS);
    }
  }
  await Promise.all([write(), watch()]);
  return delays.sort((a, b) => a - b);
}

async function measure({ client, dataset }) {
  const rows = [];
  for (const engine of Object.keys(ENGINES)) {
    const datasets = TABLES.map((table) => followed(dataset(table), engine));
    const first = rows.length * SECONDS * COMMITS_PER_SECOND;
    const delays = await withRuntime({ ...UNCACHED, datasets }, (server) => delaysOf(client, server, first));
    const [ours, floor] = [0.99, 0.5].map((share) => single(delays[Math.floor(delays.length * share)]));
    const work = `Commit to visible, 5,000 changes a second over 20 tables, p99, ${engine}`;
    rows.push({
      work,
      unit: 'ms',
      ours,
      floor,
      floorName: 'the median',
      target: under(engine === 'arrow' ? 100 : 250),
    });
    await dropSlots(client);
  }
  return rows;
}

export default () => withPostgres({}, SET_UP, measure, LOGICAL);
