import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { SUPERUSER, startPostgresServer } from '../../scripts/postgres-server.js';
import { literal, withDuckDb } from './data.js';

const SETTINGS = {
  shared_buffers: '2GB',
  work_mem: '64MB',
  maintenance_work_mem: '512MB',
  random_page_cost: 1.1,
  // Loading needs no log, and nothing may start in the middle of a measurement.
  wal_level: 'minimal',
  max_wal_senders: 0,
  autovacuum: 'off',
};
const POSTGRES_TYPES = { DOUBLE: 'float8', VARCHAR: 'text' };

/** The setting of a DuckDB peer that has the tables of the Postgres at `url`. */
export const postgresScanner = (url) => ({
  extension: 'postgres_scanner',
  statements: [`ATTACH ${literal(url)} AS pg (TYPE postgres, READ_ONLY)`, 'USE pg.public'],
});

/** Lends `use` a Postgres that holds `tables`, which maps names to Parquet files, after running `statements`. */
export async function withPostgres(tables, statements, use, settings = {}) {
  const server = await startPostgresServer({ settings: { ...SETTINGS, ...settings } });
  const { user, password, database } = SUPERUSER;
  const url = `postgres://${user}:${password}@${server.host}:${server.port}/${database}?sslmode=disable`;
  const psql = (...args) => promisify(execFile)('psql', ['--no-psqlrc', '--set=ON_ERROR_STOP=1', url, ...args]);
  const client = new pg.Client(url);
  try {
    await client.connect();
    for (const [name, parquet] of Object.entries(tables)) await load(psql, name, parquet);
    for (const sql of [...statements, 'ANALYZE', 'CHECKPOINT']) await client.query(sql);
    const dataset = (name) => ({ from: `postgres:${name}`, name, params: server.params });
    return await use({ url, client, psql, dataset });
  } finally {
    await client.end();
    await server.stop();
  }
}

function load(psql, name, parquet) {
  return withDuckDb(async (duckdb) => {
    const folder = mkdtempSync(join(tmpdir(), 'spice-bench-'));
    const csv = literal(join(folder, 'rows.csv'));
    try {
      const described = (await duckdb.runAndReadAll(`DESCRIBE FROM ${literal(parquet)}`)).getRows();
      const columns = described.map(([column, type]) => `${column} ${POSTGRES_TYPES[type] ?? type}`);
      await duckdb.run(`COPY (FROM ${literal(parquet)}) TO ${csv} (HEADER false)`);
      const copy = `\\copy ${name} FROM ${csv} (FORMAT csv, FREEZE)`;
      await psql('--single-transaction', '-c', `CREATE TABLE ${name} (${columns})`, '-c', copy);
    } finally {
      rmSync(folder, { recursive: true });
    }
  });
}
