import { afterAll, beforeAll, expect, test } from 'vitest';
import { startPostgres } from '../support/postgres.ts';
import { servePod } from '../support/runtime.ts';
import { addRedshiftStandIn } from './support.ts';

let postgres;
let server;

const KEY = '00000000-0000-0000-0000-00000000000a';

beforeAll(async () => {
  postgres = await startPostgres();
  await postgres.query(`
    CREATE EXTENSION citext;
    CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
    CREATE TYPE mood AS ENUM ('sad', 'ok', 'Happy');
    CREATE TABLE odd (id int, key uuid, mood mood, padded char(4), email citext, loose text COLLATE blind,
      plain text, raw text COLLATE "C", ratio float8, single real, day date, stamp timestamptz, flag boolean, big bigint);
    INSERT INTO odd VALUES
      (1, '${KEY}', 'sad', 'a', 'Ada', 'e', 'a\\b', 'a', 'NaN', 0.1, 'infinity', 'infinity', true, 9223372036854775807),
      (2, '${KEY.replace('a', 'b')}', 'ok', 'B', 'ada', 'É', 'B', 'B', 'Infinity', 'NaN', '0001-06-01 BC', '-infinity', false, 9223372036854775807),
      (3, NULL, 'Happy', 'a b', 'ADA', 'E', 'it''s', 'é', '-0', 2, '2024-12-31', '2024-12-31 23:30+00', NULL, -1),
      (4, '${KEY}', NULL, NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, true, NULL);
    CREATE DOMAIN temper AS mood;
    ALTER TABLE odd ADD temper temper DEFAULT 'ok';
    CREATE INDEX ON odd (key); CREATE INDEX ON odd (mood); CREATE INDEX ON odd (padded); CREATE INDEX ON odd (email);
    CREATE INDEX ON odd (loose); CREATE INDEX ON odd (plain); CREATE INDEX ON odd (raw);
    CREATE TABLE many AS SELECT i AS id FROM generate_series(1, 16000) AS i;
    ALTER ROLE postgres SET TimeZone = 'Pacific/Auckland';
    ALTER ROLE postgres SET standard_conforming_strings = off`);
  await postgres.query("CREATE DATABASE western ENCODING 'WIN1252' TEMPLATE template0");
  await postgres.query('CREATE EXTENSION dblink');
  await postgres.query('SELECT dblink_exec($1, $2)', [
    `host=${postgres.host} port=${postgres.port} dbname=western user=postgres password=${postgres.params.pg_pass}`,
    "CREATE TABLE words AS SELECT unnest(ARRAY[E'\\u20AC', E'\\u00E9', 'z']) AS word",
  ]);
  const { params } = postgres;
  const redshift = await addRedshiftStandIn(postgres);
  server = await servePod({
    runtime: { output_level: 'verbose' },
    datasets: [
      { from: 'postgres:odd', name: 'remote', params },
      { from: 'postgres:odd', name: 'copy', params, acceleration: { enabled: true } },
      { from: 'postgres:words', name: 'words', params: { ...params, pg_db: 'western' } },
      { from: 'postgres:many', name: 'warehouse', params: redshift },
    ],
  });
});
afterAll(async () => {
  await server?.stop();
  await postgres?.stop();
});

const sent = async (sql) =>
  /postgres: (.*)/.exec((await server.rows(`EXPLAIN ${sql}`)).find((row) => row.plan_type === 'source_scan').plan)[1];
const csv = async (sql) => (await server.sql(sql, { accept: 'text/csv' })).text();

test.each([
  `SELECT id FROM $t WHERE key = '${KEY.toUpperCase()}' OR key IN ('nonsense', '${KEY.replace('a', 'b')}') ORDER BY id`,
  'SELECT a.id, b.id AS other FROM $t a JOIN $t b USING (key) ORDER BY 1, 2',
  'SELECT key, min(key) AS least, count(*) AS n FROM $t GROUP BY key ORDER BY key',
  "SELECT mood, mood = 'ok' AS a FROM $t GROUP BY mood HAVING mood <> 'sad' ORDER BY mood",
  "SELECT id FROM $t WHERE temper = 'ok' AND temper = mood ORDER BY id",
  "SELECT mood FROM $t WHERE mood <> 'unheard of' AND mood < 'p' ORDER BY mood",
  "SELECT id, padded = 'a' AS a, padded = 'a ' AS b, padded LIKE '_' AS c, padded = raw AS d FROM $t ORDER BY padded",
  "SELECT email, email = 'ada' AS a, email <> 'ada' AS b, count(*) AS n FROM $t GROUP BY email ORDER BY email",
  "SELECT loose, loose IN ('e') AS a, loose LIKE 'e%' AS b, count(*) AS n FROM $t GROUP BY loose ORDER BY loose",
  "SELECT plain = 'a\\b' AS a, plain = 'it''s' AS b, plain < raw AS c, substr(raw, 1, 1) < 'Z' AS d FROM $t ORDER BY raw",
  'SELECT id, ratio > 1e308 AS a, ratio = 0 AS b, id / 0.5e0 AS c, single > 1 AS d FROM $t ORDER BY ratio DESC, id',
  'SELECT count(DISTINCT ratio) AS n, max(single) AS top, avg(big) AS mean, min(flag) AS a, max(flag) AS b FROM $t',
  'SELECT year(day) AS a, month(day) AS b, year(stamp) AS c, hour(stamp) AS d, quarter(day) AS e FROM $t ORDER BY id',
  "SELECT date_trunc('month', stamp) AS a, date_trunc('year', day) AS b, day < stamp AS c FROM $t ORDER BY id",
  'SELECT id / -2 AS a, big % 7 AS b, id * CAST($$1.5$$ AS DECIMAL(2,1)) / -7 AS d, (0 - id) / 2 AS c FROM $t ORDER BY id',
])("is sent whole, with the engine's answer: %s", async (template) => {
  const [remote, copy] = ['remote', 'copy'].map((name) => template.replaceAll('$t', name));
  expect(await server.rows(copy)).not.toEqual([]);
  expect(await csv(remote)).toBe(await csv(copy));
  expect(await sent(remote)).toMatch(/ORDER BY|count\(/);
  expect(server.logs.filter((line) => line.includes('A source rejected'))).toEqual([]);
});

test.each([
  `WHERE key = '${KEY}'`,
  "WHERE mood IN ('ok', 'sad')",
  "WHERE padded = 'a'",
  "WHERE email = 'Ada'",
  "WHERE loose = 'e'",
  "WHERE plain = 'B'",
  "WHERE raw > 'a'",
])('an index can serve %s', async (clause) => {
  const plan = await postgres.query(
    `SET enable_seqscan = off; EXPLAIN ${await sent(`SELECT id FROM remote ${clause}`)}`,
  );
  expect(JSON.stringify(plan)).toContain('Index Cond');
});

test('a sum that overflows Int64 is an error', () =>
  expect(server.rows('SELECT sum(big) FROM remote')).rejects.toThrow(/^400: .*Int64/));

test('a database in another encoding is compared as UTF-8', async () => {
  const words = await server.rows("SELECT word FROM words WHERE word <> '😀' ORDER BY word");
  expect(words.map(({ word }) => word)).toEqual(['z', 'é', '€']);
});

test('Redshift is read by cursor, never by COPY', async () => {
  expect(await server.rows('SELECT count(DISTINCT md5(id::TEXT)) AS n FROM warehouse')).toEqual([{ n: 16000 }]);
  expect(await server.rows('SELECT max(id) AS top FROM warehouse')).toEqual([{ top: 16000 }]);
  expect(postgres.log()).toContain('FETCH FORWARD 1000');
  expect(postgres.log()).not.toContain('COPY');
});
