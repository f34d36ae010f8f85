import pg from 'pg';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { SUPERUSER } from '../../scripts/postgres-server.js';
import { restart, start } from '../refresh/support.ts';
import { startPostgres } from '../support/postgres.ts';

let postgres;
let serial = 0;
beforeAll(async () => {
  postgres = await startPostgres({ settings: { max_prepared_transactions: 2 } });
  await postgres.query("CREATE ROLE reader LOGIN PASSWORD 'reader-password'");
});
afterAll(() => postgres.stop());

const READER = { pg_user: 'reader', pg_pass: 'reader-password' };

/** A table with one row, and a second session on it. There is no overlap, so only the open transactions count. */
async function setUp(login) {
  const name = `events_${++serial}`;
  const insert = (id) => `INSERT INTO ${name} VALUES (${id})`;
  await postgres.query(
    `CREATE TABLE ${name} (id int, happened timestamptz DEFAULT now()); GRANT SELECT ON ${name} TO reader; ${insert(1)}`,
  );
  const slow = new pg.Client({ ...SUPERUSER, host: postgres.host, port: postgres.port });
  await slow.connect();
  onTestFinished(() => slow.end());
  const acceleration = { mode: 'file', refresh_mode: 'append', refresh_append_overlap: '0s' };
  const params = { ...postgres.params, ...login };
  const pod = { datasets: [{ from: `postgres:${name}`, name: 't', params, time_column: 'happened', acceleration }] };
  return { insert, slow, pod };
}

async function refreshed(server) {
  expect(await server.refresh('t')).toMatchObject({ status: 'Ready' });
  return (await server.lines('SELECT id FROM t ORDER BY id')).join(' ');
}

test('an ordinary role gets the row of a transaction that wrote nothing for several refreshes and a restart', async () => {
  const { insert, slow, pod } = await setUp(READER);
  const server = await start(pod);
  await slow.query('BEGIN');
  for (const id of [3, 4]) {
    await postgres.query(insert(id));
    await refreshed(server);
  }
  await server.stop();
  await slow.query(`${insert(2)}; COMMIT`);
  const again = await restart(server.project);
  expect([await refreshed(again), await refreshed(again)]).toEqual(['1 2 3 4', '1 2 3 4']);
});

test.each([
  ['an ordinary role', READER],
  ['a superuser', {}],
])('%s gets the row of a transaction that was open before the first load', async (_, login) => {
  const { insert, slow, pod } = await setUp(login);
  await slow.query(`BEGIN; ${insert(2)}`);
  await postgres.query(insert(3));
  const server = await start(pod);
  expect(await refreshed(server)).toBe('1 3');
  await slow.query('COMMIT');
  expect(await refreshed(server)).toBe('1 2 3');
});

test('a transaction that is prepared is still waited for', async () => {
  const { insert, slow, pod } = await setUp(READER);
  const server = await start(pod);
  await slow.query(`BEGIN; ${insert(2)}`);
  await postgres.query(insert(3));
  await refreshed(server);
  await slow.query("PREPARE TRANSACTION 'late'");
  await refreshed(server);
  await postgres.query("COMMIT PREPARED 'late'");
  expect(await refreshed(server)).toBe('1 2 3');
});
