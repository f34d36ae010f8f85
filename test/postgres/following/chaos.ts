import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { launchRuntime, repeat } from '../../faults/harness.ts';
import { seeded } from '../../federation/random.ts';
import { ENGINES } from '../../refresh/support.ts';
import { createProject, eventually } from '../../support/runtime.ts';

export const ROUNDS = Number(process.env.FOLLOW_ROUNDS ?? 1);
export const CHAOS_TIMEOUT = 120_000 + ROUNDS * 90_000;

const TABLES = ['t0', 't1', 't2', 't3', 't4'];
const ROWS = 20;
/** Too long and too random to stay in its row. */
const LARGE = "(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 200) i)";
const COLUMNS = 'id int PRIMARY KEY, amount int NOT NULL, mood mood, body text';
const SET_UP = `CREATE TYPE mood AS ENUM ('mood0'); CREATE TABLE t0 (${COLUMNS}) PARTITION BY RANGE (id);
  CREATE TABLE t0_rest PARTITION OF t0 DEFAULT;
  ${TABLES.slice(1)
    .map((table) => `CREATE TABLE ${table} (${COLUMNS});`)
    .join('')}
  ${TABLES.map((table) => `INSERT INTO ${table} SELECT i, 0, 'mood0', CASE WHEN i < 3 THEN ${LARGE} END FROM generate_series(1, ${ROWS}) i;`).join('')}`;
const TOTAL = `SELECT CAST(sum(amount) AS int) AS total FROM (${TABLES.map((table) => `SELECT amount FROM ${table}`).join(' UNION ALL ')})`;

/** Moves an amount between two tables. Each writer has rows of its own, so none waits for another. */
function transfer(random, writer) {
  const amount = 1 + random.below(100);
  const own = () => 1 + writer + 2 * random.below(ROWS / 2);
  const extra = 100 + writer + 2 * random.below(10);
  const edits = [
    (table, by) => `UPDATE ${table} SET amount = amount + ${by} WHERE id = ${own()}`,
    (table, by) =>
      `INSERT INTO ${table} (id, amount) VALUES (${extra}, ${by}) ON CONFLICT (id) DO UPDATE SET amount = ${table}.amount + ${by}`,
    (table, by) => `WITH gone AS (DELETE FROM ${table} WHERE id = ${extra} RETURNING amount)
      UPDATE ${table} SET amount = amount + ${by} + coalesce((SELECT amount FROM gone), 0) WHERE id = ${own()}`,
  ];
  // In one order, so that a migration cannot deadlock with it.
  const tables = [random.pick(TABLES), random.pick(TABLES)].sort();
  const statements = tables.map((table, at) => random.pick(edits)(table, at === 0 ? amount : -amount));
  return `BEGIN; ${statements.join('; SELECT pg_sleep(0.002); ')}; ${random.chance(0.1) ? 'ROLLBACK' : 'COMMIT'}`;
}

/**
 * Mixes transactions over several tables with migrations, edits of the publication and the spicepod, and SIGKILL. The
 * amounts always add up to zero, the source's own writes never fail, and each copy ends equal to its table.
 */
export async function survivesChaos(createDatabase, seed = Number(process.env.FAULT_SEED ?? 1)) {
  const db = await createDatabase(SET_UP);
  const random = seeded(seed);
  const edits = Object.fromEntries(TABLES.map((table) => [table, 0]));
  const pod = () => ({
    runtime: { caching: { sql_results: { item_ttl: '1h' } } },
    datasets: TABLES.map((table, at) =>
      db.dataset(table, {
        ...ENGINES[(at + 1) % ENGINES.length],
        refresh_sql: edits[table] % 2 ? `SELECT * FROM ${table} WHERE id > 0` : undefined,
      }),
    ),
  });
  const project = createProject(pod());
  onTestFinished(project.remove);
  const launch = () => launchRuntime(project, {}, ['--pods-watcher-enabled']);
  const history = [];
  let server = await launch();
  let serial = 0;
  let label = 'mood0';
  let answers = 0;

  async function migrate(...statements) {
    for (const sql of statements) await db.run(sql);
  }
  /** The runtime may be mending the publication at the same moment. */
  const editPublication = async (edit) => {
    for (const name of await db.publications()) await db.run(edit(name)).catch(() => db.run('ROLLBACK'));
  };
  const EVENTS = {
    addColumn: (table) => migrate(`ALTER TABLE ${table} ADD extra${++serial} int DEFAULT 1`),
    rewrite: (table) =>
      migrate(
        `ALTER TABLE ${table} ALTER amount TYPE int USING amount + CASE id WHEN 1 THEN 500 WHEN 2 THEN -500 ELSE 0 END`,
      ),
    vacuum: (table) => migrate(`VACUUM FULL ${table}`),
    refill: (table) =>
      migrate(
        `BEGIN; LOCK ${table}; CREATE TEMP TABLE kept ON COMMIT DROP AS TABLE ${table}; TRUNCATE ${table}; INSERT INTO ${table} TABLE kept; COMMIT`,
      ),
    async relabel() {
      await migrate(`ALTER TYPE mood RENAME VALUE '${label}' TO 'mood${++serial}'`);
      label = `mood${serial}`;
    },
    passingPartition: () =>
      migrate(
        'CREATE TABLE t0_far PARTITION OF t0 FOR VALUES FROM (1000) TO (2000)',
        'INSERT INTO t0 (id, amount) VALUES (1000, 77); UPDATE t1 SET amount = amount - 77 WHERE id = 1',
        'DROP TABLE t0_far; UPDATE t1 SET amount = amount + 77 WHERE id = 1',
      ),
    unpublish: (table) => editPublication((name) => `ALTER PUBLICATION ${name} DROP TABLE ${table}`),
    async withoutDeletes() {
      await editPublication((name) => `ALTER PUBLICATION ${name} SET (publish = 'insert, update')`);
      await sleep(200);
      await editPublication((name) => `ALTER PUBLICATION ${name} SET (publish = 'insert, update, delete, truncate')`);
    },
    dropPublication: () => editPublication((name) => `DROP PUBLICATION ${name}`),
    editPod(table) {
      edits[table]++;
      project.writePod(pod());
    },
    cutConnection: () => db.run('SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots'),
    async kill(table) {
      history.push((await server.stop('SIGKILL')).stdout);
      await EVENTS[random.pick(['rewrite', 'relabel', 'unpublish', 'addColumn', 'passingPartition'])](table);
      server = await launch();
    },
  };

  const read = async () => {
    const rows = await server.rows(TOTAL).catch((error) => {
      // A runtime that is down or reloading a table may refuse, but it may not answer wrongly.
      if (/^\d+: /.test(error.message) && !/is still loading|not at the same commit|is not ready/.test(error.message))
        throw error;
    });
    if (rows) expect(rows).toEqual([{ total: 0 }]);
    answers += rows ? 1 : 0;
    await sleep(10);
  };
  const isFollowing = async () => {
    const [position] = await db.column('SELECT pg_current_wal_lsn()');
    const request = { method: 'POST', body: TOTAL, headers: { 'spice-after': position } };
    expect(await (await fetch(`http://${server.http}/v1/sql`, request)).text()).toBe('[{"total":0}]');
  };
  const writers = await Promise.all([db.session(), db.session()]);
  const stopWriting = writers.map((run, writer) => {
    const choices = seeded(seed + 1 + writer);
    return repeat(() => Promise.all([run(transfer(choices, writer)), sleep(15)]));
  });
  const stopReading = repeat(read);
  try {
    await eventually(isFollowing, 60_000);
    for (let round = 0; round < ROUNDS; round++) {
      const order = Object.keys(EVENTS)
        .map((name) => [random.below(1000), name])
        .sort(([a], [b]) => a - b);
      for (const [, name] of order) {
        const table = random.pick(TABLES);
        history.push(`${new Date().toISOString()} ${name} ${table}\n`);
        await EVENTS[name](table);
        // Some events come while the runtime is still dealing with the last.
        await (random.chance(0.6) ? eventually(isFollowing, 60_000) : sleep(random.below(200)));
      }
    }
    await Promise.all(stopWriting.map((stop) => stop()));
    await eventually(async () => {
      for (const table of TABLES) {
        const sql = `SELECT id, amount, mood, md5(body) AS body FROM ${table} ORDER BY id`;
        expect(await server.rows(sql), table).toEqual(await db.run(sql));
      }
    }, 60_000);
    await stopReading();
    expect(answers).toBeGreaterThan(0);
    expect(await db.slots()).toEqual(['lasting']);
  } catch (cause) {
    throw new Error(`Seed ${seed}:\n${history.join('')}${server.output.stdout}${server.output.stderr}`, { cause });
  } finally {
    await Promise.allSettled([...stopWriting, stopReading].map((stop) => stop()));
    await server.stop('SIGKILL');
  }
}
