import { existsSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { openEngine } from '../../src/engine/engine.ts';
import { AGGREGATE_FUNCTIONS, SCALAR_FUNCTIONS, VOLATILE_FUNCTIONS } from '../../src/sql/functions.ts';
import { checkLimits, inParseBudget, MAX_TOKENS } from '../../src/sql/parse/limits.ts';
import { SPICE_FUNCTIONS } from '../../src/sql/rewrite/functions/index.ts';
import { availableMemory } from '../../src/util/memory.ts';
import { servePod } from '../support/runtime.ts';

let server;
let secretFile;
beforeAll(async () => {
  server = await servePod(
    { datasets: [{ name: 't', from: 'file:t.csv', acceleration: { engine: 'duckdb', mode: 'file' } }] },
    { 't.csv': 'a\n1\n', 'private.csv': 'word\nhunter2\n' },
  );
  secretFile = server.project.path('private.csv');
});
afterAll(() => server.stop());

async function refusal(sql) {
  const response = await server.sql(sql);
  const text = await response.text();
  expect(text).not.toContain('hunter2');
  return { status: response.status, text };
}

const READERS = [
  "read_csv('FILE')",
  "'FILE'",
  '"FILE"',
  "read_text('FILE')",
  "query('FROM ''FILE''')",
  "query_table('FILE')",
  "glob('FILE')",
  "system.main.read_blob('FILE')",
];
const PLACES = [
  'SELECT * FROM READER',
  'SELECT (SELECT max(COLUMNS(*)) FROM READER)',
  'SELECT * FROM t WHERE a IN (SELECT 1 FROM READER)',
  'SELECT * FROM t JOIN t u ON EXISTS (FROM READER)',
  'WITH unused AS (FROM READER) SELECT 1',
  'SELECT 1 UNION ALL SELECT 1 FROM READER',
  'SELECT * FROM t ORDER BY (SELECT 1 FROM READER)',
  'SELECT * FROM t LIMIT (SELECT 1 FROM READER)',
  'SELECT * REPLACE ((SELECT 1 FROM READER) AS a) FROM t',
  'SELECT sum(a) FILTER (EXISTS (FROM READER)) OVER (ROWS (SELECT 1 FROM READER) PRECEDING) FROM t',
  'SELECT * FROM range((SELECT 1 FROM READER))',
  'VALUES ((SELECT 1 FROM READER))',
  "SELECT * FROM READER PIVOT (count(*) FOR word IN ('a'))",
  'EXPLAIN ANALYZE SELECT * FROM READER',
  'DESCRIBE SELECT * FROM READER',
];

test.each(PLACES)('no file can be read in %s', async (place) => {
  for (const reader of READERS) {
    const { status, text } = await refusal(place.replaceAll('READER', reader.replace('FILE', secretFile)));
    expect([status, text]).toEqual([
      400,
      expect.stringMatching(/^Table '.*' not found|^The table function .* is not available/),
    ]);
  }
});

test.each([
  'WITH "FILE" AS (SELECT * FROM "FILE") SELECT * FROM "FILE"',
  'WITH RECURSIVE "FILE" AS (FROM "FILE" UNION ALL FROM "FILE") FROM "FILE"',
  'WITH a AS (FROM "FILE"), "FILE" AS (SELECT 1) FROM a',
  'SELECT * FROM (WITH "FILE" AS (SELECT 1) SELECT 1), "FILE"',
  "SELECT json_serialize_plan('FROM ''FILE''')",
  "SELECT 'FROM ''FILE'''.json_serialize_plan()",
  "SELECT current_setting('temp_directory')",
  "SELECT list_transform(['threads'], x -> current_setting(x))",
  'SELECT pg_get_viewdef(1)',
  'SELECT * FROM duckdb_settings()',
  'SELECT * FROM duckdb_tables',
  'SELECT * FROM sqlite_master',
  'SELECT * FROM pg_catalog.pg_settings',
  'SELECT * FROM memory.main.t',
  'SELECT * FROM system.information_schema.tables',
  "SELECT * FROM (SUMMARIZE 'FILE')",
  "DESCRIBE 'FILE'",
  'SHOW ALL TABLES',
  "ATTACH 'FILE'",
  'SET threads = 1',
  'PRAGMA database_list',
  'INSTALL httpfs',
  'CALL pragma_version()',
])('%s is refused', async (sql) => {
  expect((await refusal(sql.replaceAll('FILE', secretFile))).status).toBe(400);
});

test.each([
  "COPY t TO 'OUT'",
  "EXPLAIN ANALYZE COPY t TO 'OUT'",
  "/* */ EXPORT DATABASE 'OUT'",
  'WITH x AS (SELECT 2) INSERT INTO t SELECT * FROM x',
  'CREATE TABLE u AS SELECT 1',
  'DROP TABLE t',
])('%s writes nothing', async (sql) => {
  const out = server.project.path('out');
  expect((await refusal(sql.replace('OUT', out))).status).toBe(403);
  expect(existsSync(out)).toBe(false);
  expect(await server.rows('SELECT * FROM t')).toEqual([{ a: 1 }]);
});

test.each(
  [
    [`SELECT ${'('.repeat(129)}1${')'.repeat(129)}`, /deeper than the limit of 128/],
    [`SELECT ${'1 + '.repeat(2000)}1`, /deeper than the limit of 1000/],
    [`SELECT [1]${'[1:1]'.repeat(200_000)}`, /deeper than the limit of 1000/],
    [`SELECT ${'CASE WHEN true THEN '.repeat(50_000)}1${' END'.repeat(50_000)}`, /deeper than the limit of 1000/],
    [`SELECT '${'x'.repeat(4 * 1024 * 1024)}'`, /longer than the limit of 4 MiB/],
    ['SELECT 1\0; DROP TABLE t', /NUL character/],
    [' -- nothing\n;', /no SQL statement/],
  ].map(([sql, message]) => ({ sql, message })),
)('input past a limit is refused: $message', async ({ sql, message }) => {
  expect(await refusal(sql)).toEqual({ status: 400, text: expect.stringMatching(message) });
});

test('a list that would fill the memory of the parser is refused', () => {
  const tokens = new Array(Math.ceil(availableMemory() / 2 ** 14) + 1).fill({ kind: 'symbol', text: ',' });
  expect(() => checkLimits(tokens)).toThrow('words, values and signs');
});

test('input just inside the limits runs', async () => {
  expect(await server.rows(`SELECT ${'abs('.repeat(128)}1${')'.repeat(128)} AS n`)).toEqual([{ n: 1 }]);
  expect(await server.rows(`SELECT ${'a + '.repeat(400)}a AS n FROM t`)).toEqual([{ n: 401 }]);
  const keys = Array.from({ length: 20_000 }, (_, index) => index);
  expect(await server.rows(`SELECT a FROM t WHERE a IN (${keys})`)).toEqual([{ a: 1 }]);
  expect(await server.rows(`SELECT length('${"''".repeat(1_000_000)}') AS n`)).toEqual([{ n: 1_000_000 }]);
});

test('the allow-list agrees with the engine about what exists and what is volatile', async () => {
  const engine = await openEngine({});
  const functions =
    await engine.rows(`SELECT lower(function_name) AS name, bool_or(stability <> 'CONSISTENT') AS volatile,
    bool_or(macro_definition ILIKE '%duckdb_%' OR macro_definition ILIKE '%current_%') AS peeks FROM duckdb_functions() GROUP BY 1`);
  await engine.close();
  const known = new Map(functions.map((entry) => [entry.name, entry]));
  const stable = [...SCALAR_FUNCTIONS, ...AGGREGATE_FUNCTIONS];
  expect([...stable, ...VOLATILE_FUNCTIONS].filter((name) => !known.has(name) && !SPICE_FUNCTIONS.has(name))).toEqual([
    'unlist',
  ]);
  expect(stable.filter((name) => known.get(name)?.volatile || known.get(name)?.peeks)).toEqual(['error']);
});

test('EXPLAIN shows the plan under the names of the datasets', async () => {
  for (const prefix of ['EXPLAIN', 'EXPLAIN ANALYZE']) {
    const rows = await server.rows(`${prefix} WITH c AS (SELECT a + 1 AS b FROM t) SELECT * FROM c, c d ORDER BY 1`);
    const plan = rows.map((row) => row.plan).join('\n');
    expect(plan).toMatch(/table="?t"?,/);
    expect(plan).not.toMatch(/cte_|__|accelerated|\.spice/);
  }
});

test('long statements share one budget while they are parsed, and short ones never wait', async () => {
  const started = new Map();
  const parse = (name, share) =>
    inParseBudget(share * MAX_TOKENS || 10, () => new Promise((done, fail) => started.set(name, { done, fail })));
  const [first, ...rest] = [parse('first', 0.7), parse('second', 0.7), parse('fits', 0.3), parse('short', 0)];
  expect([...started.keys()]).toEqual(['first', 'fits', 'short']);
  started.get('first').fail(new Error('bad'));
  await expect(first).rejects.toThrow('bad');
  started.get('fits').done();
  await expect.poll(() => started.has('second')).toBe(true);
  for (const { done } of started.values()) done();
  await Promise.all(rest);
});
