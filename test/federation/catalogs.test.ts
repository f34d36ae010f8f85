import { afterAll, beforeAll, expect, test } from 'vitest';
import { startPostgres } from '../support/postgres.ts';
import { eventually, servePod } from '../support/runtime.ts';

let postgres;

beforeAll(async () => {
  postgres = await startPostgres();
  await postgres.query(`
    CREATE SCHEMA sales;
    CREATE TABLE sales."Orders" (id int, flag boolean);
    CREATE TABLE sales.customers AS SELECT 1 AS id, 'Ada' AS name;
    CREATE TABLE sales.secret_rates (rate int);
    CREATE TABLE public.other (id int);
    INSERT INTO sales."Orders" VALUES (1, true)`);
});
afterAll(() => postgres?.stop());

const pod = (params) => ({
  catalogs: [{ from: 'pg', name: 'shop', params, include: ['sales.*'], exclude: ['*.secret_*'] }],
  views: [{ name: 'names', sql: 'SELECT name FROM shop.sales.customers' }],
});

test('a catalog offers the included tables, and joins them at the source', async ({ onTestFinished }) => {
  const server = await servePod(pod(postgres.params));
  onTestFinished(server.stop);
  const listed = await server.rows(
    "SELECT table_schema || '.' || table_name AS name FROM information_schema.tables WHERE table_catalog = 'shop' ORDER BY 1",
  );
  expect(listed).toEqual([{ name: 'sales.Orders' }, { name: 'sales.customers' }]);
  expect(await server.rows('SELECT * FROM names')).toEqual([{ name: 'Ada' }]);
  const join = 'SELECT name, flag FROM shop.sales."Orders" JOIN shop.sales.customers USING (id)';
  expect(await server.rows(join)).toEqual([{ name: 'Ada', flag: true }]);
  expect((await server.rows(`EXPLAIN ${join}`)).at(-2).plan).toContain('JOIN');
  await expect(server.rows('SELECT * FROM shop.sales.secret_rates')).rejects.toThrow(/not found/);
  expect(await (await server.fetch('/v1/catalogs')).json()).toEqual([{ from: 'pg', name: 'shop' }]);
});

test('a catalog that refuses the login says so, and loads once it can', async ({ onTestFinished }) => {
  const server = await servePod(
    pod({ ...postgres.params, pg_user: 'late', pg_pass: 'hunter2-hunter2' }),
    {},
    { ready: false },
  );
  onTestFinished(server.stop);
  await eventually(() =>
    expect(server.rows('SELECT * FROM names')).rejects.toThrow(/Catalog 'shop' is not ready: it failed to load/),
  );
  expect((await server.fetch('/v1/ready')).status).toBe(503);
  await postgres.query("CREATE ROLE late SUPERUSER LOGIN PASSWORD 'hunter2-hunter2'");
  await eventually(async () => expect(await server.rows('SELECT * FROM names')).toEqual([{ name: 'Ada' }]));
  expect(server.logs.join('\n')).not.toContain('hunter2');
});

test('a connector without a catalog is named', async ({ onTestFinished }) => {
  const server = await servePod({ catalogs: [{ from: 'file:data', name: 'files' }] }, {}, { ready: false });
  onTestFinished(server.stop);
  await eventually(() =>
    expect(server.logs.join('\n')).toMatch(/spicepod.yaml:\d+: The file connector has no catalog/),
  );
});
