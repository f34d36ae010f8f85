import { afterAll, beforeAll, expect, test } from 'vitest';
import { restart, start } from '../refresh/support.ts';
import { startPostgres } from '../support/postgres.ts';
import { eventually } from '../support/runtime.ts';

let postgres;
beforeAll(async () => {
  postgres = await startPostgres({ settings: { wal_level: 'logical' } });
});
afterAll(() => postgres.stop());

const catalogOf = (name, acceleration) => ({
  from: 'pg',
  name,
  include: [`${name}.*`],
  exclude: ['*.secret'],
  params: postgres.params,
  acceleration,
});
const statuses = async (server) =>
  (await (await server.fetch('/v1/datasets?status=true')).json()).map(({ name, status }) => `${name} ${status}`).sort();
const answers = (server, sql, expected) => eventually(async () => expect(await server.lines(sql)).toEqual(expected));

test('every included table is followed, new ones too, and one that cannot be is read from the source', async () => {
  await postgres.query(`CREATE SCHEMA shop; SET search_path = shop;
    CREATE TABLE "Orders" (id int PRIMARY KEY); CREATE TABLE old (id int PRIMARY KEY); CREATE TABLE secret (id int);
    CREATE TABLE keyless (id int); INSERT INTO keyless VALUES (5); CREATE VIEW seen AS SELECT * FROM keyless`);
  const server = await start({ catalogs: [catalogOf('shop', { refresh_mode: 'changes' })] });
  expect((await statuses(server)).join().replaceAll('shop.shop.', '').replaceAll('"', '')).toBe(
    'Orders Ready,keyless Error,old Ready,seen Error',
  );
  expect(await server.lines('SELECT id FROM shop.shop.seen')).toEqual(['5']);
  await postgres.query('INSERT INTO "Orders" VALUES (1)');
  await answers(server, 'SELECT id FROM shop.shop."Orders"', ['1']);

  await postgres.query(`DROP TABLE old; CREATE TABLE new (id int PRIMARY KEY); INSERT INTO new VALUES (2);
    ALTER TABLE "Orders" ADD note text DEFAULT 'x'; INSERT INTO "Orders" VALUES (3)`);
  await answers(server, 'SELECT * FROM shop.shop."Orders" ORDER BY id', ['1,x', '3,x']);
  await answers(server, 'SELECT id FROM shop.shop.new', ['2']);
  await postgres.query('UPDATE new SET id = 4');
  await answers(server, 'SELECT id FROM shop.shop.new', ['4']);
  await expect(server.rows('SELECT id FROM shop.shop.old')).rejects.toThrow(/not found/);
});

test('full copies are refreshed on request, and outlive an edit and a restart', async () => {
  await postgres.query('CREATE SCHEMA kept; CREATE TABLE kept.t AS SELECT 1 AS id');
  const server = await start({ catalogs: [catalogOf('kept', { mode: 'file' })] });
  await postgres.query('UPDATE kept.t SET id = 2');
  expect(await server.lines('SELECT id FROM kept.kept.t')).toEqual(['1']);
  await server.refresh('kept.kept.t');
  await postgres.query('UPDATE kept.t SET id = 3');
  server.project.writePod({ catalogs: [catalogOf('kept', { mode: 'file', refresh_check_interval: '1h' })] });
  await server.runtime.reload();
  await eventually(async () => expect((await server.dataset('kept.kept.t')).next_refresh).toBeDefined());
  expect(await server.lines('SELECT id FROM kept.kept.t')).toEqual(['2']);
  await server.stop();
  const again = await restart(server.project);
  expect(await again.lines('SELECT id FROM kept.kept.t')).toEqual(['2']);
  again.project.writePod({ catalogs: [catalogOf('kept')] });
  await again.runtime.reload();
  await answers(again, 'SELECT id FROM kept.kept.t', ['3']);
});

test.each([
  [{ refresh_mode: 'append' }, /refresh_mode is 'full' or 'changes'/],
  [{ primary_key: 'id' }, /primary_key.*Declare the tables that need it as datasets/],
])('%j is refused', async (acceleration, message) => {
  await expect(start({ catalogs: [catalogOf('shop', acceleration)] })).rejects.toThrow(message);
});
