import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { start } from '../../src/library/index.ts';
import { connect, plain } from '../flight/client.ts';
import { ALL_PORTS, pgClient } from '../security/support.ts';
import { startPostgres } from '../support/postgres.ts';
import { createProject, servePod } from '../support/runtime.ts';

let postgres;
let server;
const dataset = (name, acceleration) => ({ from: 'postgres:counter', name, params: postgres.params, acceleration });
const followed = () => dataset('counter', { refresh_mode: 'changes' });

beforeAll(async () => {
  postgres = await startPostgres({ settings: { wal_level: 'logical' } });
  await postgres.query('CREATE TABLE counter (id int PRIMARY KEY, n int); INSERT INTO counter VALUES (1, 0)');
  await postgres.query('CREATE TABLE unrelated (n int)');
  const pod = {
    runtime: { caching: { sql_results: { item_ttl: '1h' } } },
    datasets: [followed(), dataset('polled', { refresh_mode: 'full' }), dataset('live')],
    views: [{ name: 'stored', sql: 'SELECT n FROM counter', acceleration: { enabled: true } }],
  };
  server = await servePod(pod, {}, ALL_PORTS);
});
afterAll(async () => {
  await server.stop();
  await postgres.stop();
});

let writes = 0;
/** The log goes on past the write, as it does on any busy server. */
async function write() {
  await postgres.query(`UPDATE counter SET n = ${++writes}`);
  await postgres.query('INSERT INTO unrelated VALUES (1)');
  const [{ lsn }] = await postgres.query('SELECT pg_current_wal_lsn()::text AS lsn');
  return lsn;
}

async function expectOwnWrites(read) {
  for (let round = 0; round < 10; round++) expect(Number((await read(await write()))[0].n)).toBe(writes);
}

test.each(['counter', 'counter WHERE id = 1', 'stored', 'live'])('over HTTP, a query of %s sees its writes', (from) =>
  expectOwnWrites((lsn) => server.rows(`SELECT n FROM ${from}`, { 'spice-after': lsn })),
);

test('many requests can wait at once, without a warning from Node', async () => {
  const warnings = [];
  const note = ({ name }) => warnings.push(name);
  process.on('warning', note);
  onTestFinished(() => process.off('warning', note));
  const [{ next }] = await postgres.query('SELECT (pg_current_wal_lsn() + 1)::text AS next');
  const answers = Array.from({ length: 30 }, () => server.rows('SELECT id FROM counter', { 'spice-after': next }));
  await sleep(200);
  await write();
  expect(await Promise.all(answers)).toEqual(Array(30).fill([{ id: 1 }]));
  expect(warnings).not.toContain('MaxListenersExceededWarning');
});

test('over Flight', async () => {
  const client = connect(server.flightAddress);
  onTestFinished(client.close);
  await expectOwnWrites((lsn) => client.rows(plain('SELECT n FROM counter'), { 'spice-after': lsn }));
});

test('over the Postgres endpoint', async () => {
  const client = await pgClient(server);
  await expectOwnWrites(async (lsn) => {
    await client.query(`SET spice.after = '${lsn}'`);
    return (await client.query('SELECT n FROM counter WHERE id = $1', [1])).rows;
  });
});

test('in the library', async () => {
  const project = createProject({ datasets: [followed()] });
  const spice = await start({ spicepod: project.directory, log: () => {} });
  onTestFinished(() => spice.stop().finally(project.remove));
  await expectOwnWrites((after) => spice.rows('SELECT n FROM counter', { after }));
});

test.each([
  ['counter', 'yesterday', 400, /yesterday/],
  ['polled', '0/1', 400, /'polled' does not follow its source's log/],
  ['counter', 'FFFF/0', 504, /'counter' did not reach the position 'FFFF\/0' within 10 s/],
])('%s after %s fails clearly', async (table, position, status, message) => {
  const response = await server.sql(`FROM ${table}`, { 'spice-after': position });
  expect([response.status, await response.text()]).toEqual([status, expect.stringMatching(message)]);
});
