import pg from 'pg';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { SUPERUSER } from '../../../scripts/postgres-server.js';
import { startPostgres } from '../../support/postgres.ts';
import { eventually } from '../../support/runtime.ts';

export const FILE = { engine: 'duckdb', mode: 'file' };
export const PASSWORD = 'a-password-of-the-tests';

/**
 * A server for a file's tests, with the default of ten slots. Nobody who uses it is a superuser: `app` owns the tables,
 * and `reader` owns nothing. Returns the way to make a database that lasts for one test.
 */
export function useServer({ version = process.env.POSTGRES_VERSION, settings = {} } = {}) {
  let postgres;
  let serial = 0;
  beforeAll(async () => {
    postgres = await startPostgres({ version, settings: { wal_level: 'logical', ...settings } });
    for (const role of ['app', 'reader'])
      await postgres.query(`CREATE ROLE ${role} LOGIN REPLICATION PASSWORD '${PASSWORD}'`);
  }, 600_000);
  afterAll(() => postgres.stop());

  return async function createDatabase(setUp) {
    const database = `source_${++serial}`;
    await postgres.query(`CREATE DATABASE ${database} OWNER app`);
    // This runs after the test's runtimes have stopped.
    onTestFinished(() =>
      eventually(() => postgres.query('SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots')),
    );
    async function session(login = { user: 'app', password: PASSWORD }) {
      const client = new pg.Client({ ...login, database, host: postgres.host, port: postgres.port });
      client.on('error', () => {});
      await client.connect();
      onTestFinished(() => client.end());
      return async (sql) => [await client.query(sql)].flat().at(-1).rows;
    }
    const run = await session();
    await run(setUp);
    const params = { ...postgres.params, pg_db: database, pg_user: 'app', pg_pass: PASSWORD };
    const column = async (sql) => (await run(sql)).map((row) => Object.values(row).join(','));
    return {
      postgres,
      params,
      run,
      session,
      column,
      asSuperuser: async (sql) => (await session(SUPERUSER))(sql),
      version: Number((await column('SHOW server_version_num'))[0]) / 10_000,
      dataset: (name, acceleration = {}, { params: more, ...rest } = {}) => ({
        name,
        from: `postgres:${name}`,
        params: { ...params, ...more },
        acceleration: { refresh_mode: 'changes', ...acceleration },
        ...rest,
      }),
      slots: () =>
        column("SELECT CASE WHEN temporary THEN 'temporary' ELSE 'lasting' END FROM pg_replication_slots ORDER BY 1"),
      published: () => column('SELECT tablename FROM pg_publication_tables ORDER BY 1'),
      publications: () => column('SELECT pubname FROM pg_publication ORDER BY 1'),
      /** Waits until each table's copy equals it, and is Ready. */
      equals: (server, tables, columns = '*') =>
        eventually(async () => {
          for (const table of tables) {
            const sql = `SELECT ${columns} FROM ${table} ORDER BY 1`;
            expect(await server.lines(sql), `${table}\n${server.logs.join('\n')}`).toEqual(await column(sql));
            expect((await server.dataset(table)).status).toBe('Ready');
          }
        }),
    };
  };
}

export const keyed = (...names) =>
  names
    .map(
      (name) => `CREATE TABLE ${name} (id int PRIMARY KEY, v int); INSERT INTO ${name} VALUES (1, 1), (2, 2), (3, 3);`,
    )
    .join('');

export const partitioned = (name, key = 'PRIMARY KEY') => `
  CREATE TABLE ${name} (id int ${key}, v int) PARTITION BY RANGE (id);
  CREATE TABLE ${name}_low PARTITION OF ${name} FOR VALUES FROM (0) TO (10);
  CREATE TABLE ${name}_high PARTITION OF ${name} FOR VALUES FROM (10) TO (20);
  INSERT INTO ${name} VALUES (1, 1), (11, 11);`;

export const stopped = (server, name, message) =>
  eventually(async () =>
    expect(await server.dataset(name)).toMatchObject({
      status: 'Error',
      error_message: expect.stringMatching(message),
    }),
  );

/** The datasets that had a copy, and loaded their table again. */
export const reloaded = (server) =>
  [...new Set(server.logs.flatMap((line) => /Dataset (\w+) loads its table again/.exec(line)?.[1] ?? []))].sort();

export function edit(server, datasets) {
  server.project.writePod({ datasets });
  return server.runtime.reload();
}
