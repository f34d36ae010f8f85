import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { SUPERUSER } from '../../scripts/postgres-server.js';
import { ENGINES, restart, start } from '../refresh/support.ts';
import { startPostgres } from '../support/postgres.ts';
import { eventually } from '../support/runtime.ts';

let postgres;
let serial = 0;
beforeAll(async () => {
  postgres = await startPostgres({ settings: { wal_level: 'logical', max_replication_slots: 40 } });
});
afterAll(() => postgres.stop());

const FILE = { engine: 'duckdb', mode: 'file' };
/** Too long and too random to stay in its row. */
const LARGE = "(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 400) i)";

/** A table `$t`, served as `t` from its changes and as `live` in place. */
async function table(setUp) {
  const name = `changing_${++serial}`;
  const run = (sql) => postgres.query(sql.replaceAll('$t', name));
  await run(setUp);
  const pod = (acceleration, { params, ...dataset } = {}) => {
    const source = { from: `postgres:${name}`, params: { ...postgres.params, ...params }, ...dataset };
    const live = { name: 'live', from: source.from, params: postgres.params, unsupported_type_action: 'string' };
    return { datasets: [{ ...source, name: 't', acceleration: { refresh_mode: 'changes', ...acceleration } }, live] };
  };
  return { name, run, pod };
}

const converges = (server, columns = '*') =>
  eventually(async () => {
    const [copy, live] = await Promise.all(
      ['t', 'live'].map(async (name) => {
        const response = await server.sql(
          `SELECT ${columns} FROM ${name} ORDER BY id`,
          name === 'live' ? { 'cache-control': 'no-cache' } : {},
        );
        return `${response.status} ${await response.text()}`;
      }),
    );
    expect(copy, server.logs.join('\n')).toBe(live);
    expect(live).toMatch(/^200/);
  });

const failure = (server, message) =>
  eventually(async () => expect((await server.dataset('t')).error_message).toMatch(message));
const reloads = (server) => server.logs.filter((line) => line.includes('loads its table again')).length;

describe.each(ENGINES)('changes into $engine', (engine) => {
  test('inserts, updates, key changes, deletes and truncates arrive, and large values that did not change stay', async () => {
    const { run, pod } = await table(
      `CREATE TABLE $t (id int PRIMARY KEY, n int, body text); INSERT INTO $t VALUES (1, 0, ${LARGE}), (2, 0, NULL)`,
    );
    const server = await start(pod(engine));
    for (const sql of [
      'UPDATE $t SET n = 1',
      `INSERT INTO $t VALUES (3, 0, ${LARGE} || 'é'); UPDATE $t SET n = 2; UPDATE $t SET id = id + 10; DELETE FROM $t WHERE id = 12`,
      'BEGIN; DELETE FROM $t; ROLLBACK; UPDATE $t SET body = NULL WHERE id = 11; UPDATE $t SET id = 1 WHERE id = 13',
      "INSERT INTO $t VALUES (7, 7, 'gone'); TRUNCATE $t; INSERT INTO $t VALUES (8, 8, '')",
    ]) {
      await run(sql);
      await converges(server);
    }
  });
});

test('every type arrives as a query gives it, also those that replication cannot send', async () => {
  const { run, pod } = await table(`CREATE TYPE $t_mood AS ENUM ('ok', 'sad');
    CREATE TABLE $t (id bigint, part uuid, n numeric, at timestamptz, span interval, doc jsonb, mood $t_mood, flags bool[],
      raw bytea, code char(4), address inet, twice bigint GENERATED ALWAYS AS (id * 2) STORED, PRIMARY KEY (part, id))`);
  const server = await start(pod({}, { unsupported_type_action: 'string' }));
  await run(`INSERT INTO $t VALUES (4000000000000000001, gen_random_uuid(), 1.25, '2024-01-01 06:18:44.464374+02', '1 mon 2 us',
    '{"a": [1]}', 'sad', '{t,NULL}', '\\x00ff', 'ab', '10.0.0.1'); INSERT INTO $t (id, part) VALUES (2, gen_random_uuid())`);
  await converges(server);
  await run("UPDATE $t SET id = id + 1, address = '10.0.0.2'");
  await converges(server);
});

test('a large transaction is seen whole or not at all', async () => {
  const { run, pod } = await table('CREATE TABLE $t (id int PRIMARY KEY, body text)');
  const server = await start(pod({}));
  await run("INSERT INTO $t SELECT i, repeat('x', 300) FROM generate_series(1, 70000) i");
  const seen = new Set();
  await eventually(async () => expect(seen.add(...(await server.lines('SELECT count(*) FROM t')))).toContain('70000'));
  expect([...seen].filter((count) => count !== '0')).toEqual(['70000']);
});

test('a file goes on from its slot after a restart of either side, and loads again if the slot is gone', async () => {
  const { run, pod } = await table('CREATE TABLE $t (id int PRIMARY KEY); INSERT INTO $t VALUES (1)');
  const first = await start(pod(FILE, { params: { pg_replication_slot: 'kept' } }));
  await first.stop();
  await run('INSERT INTO $t VALUES (2)');
  const second = await restart(first.project);
  await converges(second);
  await postgres.restart();
  await run('INSERT INTO $t VALUES (3)');
  await converges(second);
  expect(reloads(second)).toBe(0);

  await second.stop();
  await eventually(() => run("SELECT pg_drop_replication_slot('kept')"));
  await run('DELETE FROM $t WHERE id = 1');
  const third = await restart(first.project);
  await converges(third);
  expect(reloads(third)).toBe(1);
});

test('a slot keeps up with writes to other tables, and one for memory ends with the runtime', async () => {
  const { run, pod } = await table('CREATE TABLE $t (id int PRIMARY KEY)');
  const server = await start(pod({}, { params: { pg_replication_slot: 'passing' } }));
  const [{ lsn }] = await run('CREATE TABLE $t_other AS SELECT 1; COMMIT; SELECT pg_current_wal_flush_lsn() AS lsn');
  const slot = () =>
    run(`SELECT confirmed_flush_lsn >= '${lsn}' AS passed FROM pg_replication_slots WHERE slot_name = 'passing'`);
  await eventually(async () => expect(await slot()).toEqual([{ passed: true }]));
  await server.stop();
  await eventually(async () => expect(await slot()).toEqual([]));
});

test('under block, a copy goes on with the columns that it has, also after a restart', async () => {
  const { run, pod } = await table('CREATE TABLE $t (id int PRIMARY KEY, n int); INSERT INTO $t VALUES (1, 1)');
  const first = await start(pod(FILE));
  await run('ALTER TABLE $t ADD address inet, ADD luck float8 DEFAULT random(); UPDATE $t SET n = 2');
  await eventually(async () => expect(await first.lines('FROM t')).toEqual(['1,2']));
  await first.stop();
  await run('ALTER TABLE $t ADD note text, DROP address; UPDATE $t SET n = 3');
  const second = await restart(first.project);
  await eventually(async () => expect(await second.lines('FROM t')).toEqual(['1,3']));
  expect([...first.logs, ...second.logs].join('\n')).not.toMatch(/failed|loads its table again/);
});

describe('a commit that the log has sent but queries cannot see yet', () => {
  /** A standby that never answers holds the commit between the two. */
  async function commitSlowly(sql) {
    const setStandby = async (names) => {
      await postgres.query(`ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
      await postgres.query('SELECT pg_reload_conf()');
    };
    await postgres.query('SET synchronous_commit = local');
    await setStandby('absent');
    const writer = new pg.Client({ ...SUPERUSER, host: postgres.host, port: postgres.port });
    await writer.connect();
    await sleep(200);
    const committed = writer.query(`SET synchronous_commit = on; ${sql}`);
    try {
      const waiting = "SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
      await eventually(async () => expect(await postgres.query(waiting)).toHaveLength(1));
      await sleep(700);
    } finally {
      await setStandby('');
      await committed;
      await writer.end();
    }
  }

  test('brings its new column', async () => {
    const { name, pod } = await table('CREATE TABLE $t (id int PRIMARY KEY); INSERT INTO $t VALUES (1)');
    const server = await start(pod(FILE, { on_schema_change: 'append_new_columns' }));
    await commitSlowly(`ALTER TABLE ${name} ADD note text; INSERT INTO ${name} VALUES (2, 'x')`);
    await eventually(async () => expect(await server.lines('FROM t ORDER BY id')).toEqual(['1,', '2,x']));
  });

  test('arrives with its generated values', async () => {
    const { name, pod } = await table(
      'CREATE TABLE $t (id int PRIMARY KEY, n int, twice int GENERATED ALWAYS AS (n * 2) STORED); INSERT INTO $t VALUES (1, 1)',
    );
    const server = await start(pod({}));
    await commitSlowly(`UPDATE ${name} SET n = 5; INSERT INTO ${name} VALUES (2, 2)`);
    await converges(server);
  });
});

test("append_new_columns gives the old rows the new column's default", async () => {
  const { run, pod } = await table('CREATE TABLE $t (id int PRIMARY KEY); INSERT INTO $t VALUES (1)');
  const server = await start(pod({}, { on_schema_change: 'append_new_columns' }));
  await run("ALTER TABLE $t ADD note text DEFAULT 'x'; INSERT INTO $t VALUES (2, 'y')");
  await eventually(async () => expect(await server.lines('FROM t ORDER BY id')).toEqual(['1,x', '2,y']));
});

test('a row that comes into refresh_sql brings its large value along', async () => {
  const { run, pod } = await table(
    `CREATE TABLE $t (id int PRIMARY KEY, shown bool, body text); INSERT INTO $t VALUES (1, false, ${LARGE})`,
  );
  const server = await start(pod({ refresh_sql: 'SELECT * FROM t WHERE shown' }));
  await run('UPDATE $t SET shown = true');
  await converges(server);
});

test.each([
  ['REPLICA IDENTITY FULL', 'CREATE TABLE $t (id int, n int); ALTER TABLE $t REPLICA IDENTITY FULL'],
  [
    'partitions',
    'CREATE TABLE $t (id int PRIMARY KEY, n int) PARTITION BY RANGE (id); CREATE TABLE $t_a PARTITION OF $t FOR VALUES FROM (0) TO (5); CREATE TABLE $t_b PARTITION OF $t DEFAULT',
  ],
])('a table with %s is followed', async (_, setUp) => {
  const { run, pod } = await table(setUp);
  const server = await start(pod({ primary_key: 'id' }));
  await run(
    'INSERT INTO $t VALUES (1, 1), (2, 2), (3, 3); UPDATE $t SET id = 9 WHERE id = 1; DELETE FROM $t WHERE id = 2; UPDATE $t SET n = 0',
  );
  await converges(server);
});

test('a table without a replica identity is refused, and its owner can still update it', async () => {
  const { run, pod } = await table('CREATE TABLE $t (id int); INSERT INTO $t VALUES (1)');
  await failure(
    await start(pod({ primary_key: 'id' }), {}, { ready: false }),
    /no replica identity\. Add a primary key/,
  );
  expect(await run('UPDATE $t SET id = 2 RETURNING id')).toEqual([{ id: 2 }]);
});

test('a publication that leaves changes out is refused', async () => {
  const { pod } = await table(
    'CREATE TABLE $t (id int PRIMARY KEY); CREATE PUBLICATION "It\'s" FOR TABLE $t WHERE (id > 5)',
  );
  const server = await start(pod({}, { params: { pg_publication: "It's" } }), {}, { ready: false });
  await failure(server, /publication It's does not send every change/);
});

test('rows that a policy hides are not replicated', async () => {
  const { run, pod } = await table(`CREATE TABLE $t (id int PRIMARY KEY); ALTER TABLE $t ENABLE ROW LEVEL SECURITY;
    CREATE ROLE limited LOGIN REPLICATION PASSWORD 'limited-password'; GRANT SELECT ON $t TO limited`);
  onTestFinished(() => run('DROP OWNED BY limited; DROP ROLE limited'));
  const server = await start(
    pod({}, { params: { pg_user: 'limited', pg_pass: 'limited-password' } }),
    {},
    { ready: false },
  );
  await failure(server, /row-level security/);
});

test('two runtimes cannot share a slot', async () => {
  const { run, pod } = await table('CREATE TABLE $t (id int PRIMARY KEY)');
  const shared = pod(FILE, { params: { pg_replication_slot: 'shared' } });
  const first = await start(shared);
  await failure(await start(shared, {}, { ready: false }), /slot shared is in use by process/);
  await run('INSERT INTO $t VALUES (1)');
  await converges(first);
});
