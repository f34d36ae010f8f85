import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { openEngine } from '../../src/engine/engine.ts';
import { sizeCheck } from '../../src/query/functions/size-check.ts';
import { guard } from '../../src/sql/guard.ts';
import { Parser } from '../../src/sql/parse/parser.ts';
import { readStatement } from '../../src/sql/parse/statement.ts';
import { printQuery } from '../../src/sql/print/engine-sql.ts';
import { quoteString } from '../../src/sql/quote.ts';
import { tokenize } from '../../src/sql/tokens.ts';

let engine;
let parser;
beforeAll(async () => {
  engine = await openEngine({ functions: [sizeCheck(2 ** 30)] });
  parser = new Parser((sql) => engine.parse(sql));
  await engine.run(`CREATE TABLE t AS SELECT i::INT AS a, (i % 3)::INT AS b, chr(97 + (i % 4)::INT) AS s,
    CASE WHEN i % 2 = 0 THEN i * 1.5 END AS d, [i, i + 1, i + 2] AS l, {x: i, y: 'v'} AS r FROM range(7) AS n(i)`);
});
afterAll(() => engine.close());

async function reprinted(sql) {
  const { query } = await parser.parse(sql, readStatement(sql).tokens);
  return printQuery(guard(query, () => ({ source: { schema: [] } })).query, () => 't');
}

/** Values and types, without the names, which the engine takes from the spelling. */
async function outcome(sql) {
  const types = (await engine.describe(sql, { wideIntegers: true })).map((field) => field.type);
  const rows = await engine.rows(`SELECT CAST(COLUMNS(*) AS VARCHAR) FROM (${sql}\n)`);
  return { types, rows: rows.map((row) => JSON.stringify(Object.values(row))).sort() };
}

test.each([
  'SELECT 1, -1, - -1, 1.50, .5, 5., -0.25, 1e3, 1e400, 1.5e-7, 1_000 AS k, -2147483648, 9223372036854775807',
  'SELECT 12345678901234567890.123, -170141183460469231731687303715884105727, 340282366920938463463374607431768211455',
  "SELECT 'it''s', E'a\\nb\\'c', $$a'b$$, $q$ $$ ? $q$, '\"value\":1', 'é😀', TRUE, FALSE, NULL -- ? ;",
  'SELECT /* a /* nested ; */ comment */ 2 * (3 + 4) - 5 % 3, 2 ** 3, 7 // 2, 1 << 3, ~5, 4!, -a, a - -1 FROM t',
  "SELECT a = 1, a != 2, a IS DISTINCT FROM d, d IS NULL, d IS NOT NULL, NOT a > 2, (a > 1) IS TRUE, s || 'x' FROM t",
  "SELECT s LIKE 'a%', s NOT ILIKE 'B', s LIKE 'a!%' ESCAPE '!', s GLOB 'c*' FROM t",
  "SELECT a IN (1, 2), a NOT IN (3, NULL), a IN l, a BETWEEN 1 AND 2, a NOT BETWEEN 1.5 AND 4, s IN ('a' || '', 'b') FROM t",
  "SELECT CASE a WHEN 1 THEN 'x' END, CASE WHEN b = 0 THEN 1 ELSE 2.5 END, coalesce(d, 0), if(a > 1, 1, 0), nullif(b, 1) FROM t",
  "SELECT a::DECIMAL(5,2), TRY_CAST(s AS INT), l::TEXT[], r::STRUCT(x TEXT, y TEXT), l::INT[3], s::ENUM('a','b','c','d') FROM t",
  'SELECT \'{"a":1}\'::JSON, MAP {1: 2}::MAP(TEXT, DOUBLE), 1::UNION(n INT, s TEXT), try(ln(-1))',
  "SELECT '1'::BIT, '01:02:03'::TIME_NS, '01:02:03+01'::TIMETZ, 1::BIGNUM, 'a'::BLOB, '2024-01-01'::TIMESTAMP(3), ['1']::JSON[]",
  "SELECT DATE '2024-01-31' + INTERVAL '1' MONTH, INTERVAL 2 DAY, INTERVAL (a) HOUR, extract(year FROM DATE '2020-01-01') FROM t",
  "SELECT TIMESTAMP '2024-01-01' AT TIME ZONE 'Asia/Tokyo', trim(BOTH 'a' FROM s), position('b' IN s), substring(s FROM 1 FOR 1) FROM t",
  "SELECT l[1], l[-1], l[1:2], l[:2], l[2:], l[1:-:2], l[a:b], r.x, (r).y, r['x'], ARRAY[a, b], {'K': a}, (a, s), s.upper() FROM t",
  'SELECT list_transform(l, lambda x: x + a), list_reduce(l, lambda x, y: x + y), list_filter(l, lambda x: x > 2), [x FOR x IN l IF x > 3] FROM t',
  "SELECT s COLLATE nocase = 'A', struct_pack(k := 1), #1 FROM t",
  'SELECT * EXCLUDE (l, t.r) REPLACE (a + 1 AS a) RENAME (b AS c) FROM t',
  "SELECT max(COLUMNS('a|b')), min(COLUMNS(lambda c: c = 's')), count(COLUMNS(* EXCLUDE l)) FROM t",
  "SELECT coalesce(*COLUMNS(['d', 'a'])), t.* LIKE 's%' FROM t",
  "SELECT count(*), count(DISTINCT b), sum(a) FILTER (WHERE b = 1), string_agg(s, ',' ORDER BY a DESC), list(a ORDER BY a) FROM t",
  'SELECT percentile_cont(0.25) WITHIN GROUP (ORDER BY a DESC), mode() WITHIN GROUP (ORDER BY b) FROM t',
  'SELECT b, s, count(*), grouping(b, s) FROM t GROUP BY ROLLUP (b, s) HAVING count(*) > 0',
  'SELECT b, s, sum(a) FROM t GROUP BY b, CUBE (s), GROUPING SETS ((), (1))',
  'SELECT count(*) FROM t GROUP BY ()',
  'SELECT b, sum(a) FROM t GROUP BY ALL ORDER BY ALL DESC LIMIT 2',
  'SELECT count(*) OVER (), row_number() OVER w, lag(d, 1, 0 IGNORE NULLS) OVER w, nth_value(a, 2) OVER w, ntile(2) OVER w FROM t WINDOW w AS (ORDER BY a)',
  'SELECT sum(a) OVER (ORDER BY b GROUPS BETWEEN 1 PRECEDING AND CURRENT ROW EXCLUDE TIES), sum(DISTINCT b) FILTER (a > 1) OVER (PARTITION BY s) FROM t',
  'SELECT sum(a) OVER (ORDER BY a RANGE BETWEEN 2 PRECEDING AND UNBOUNDED FOLLOWING EXCLUDE CURRENT ROW), first_value(a ORDER BY a DESC) OVER () FROM t',
  'SELECT a FROM t QUALIFY rank() OVER (PARTITION BY b ORDER BY d DESC NULLS LAST, a) = 1',
  'SELECT DISTINCT ON (b) a FROM t ORDER BY b, a DESC',
  'SELECT a FROM t ORDER BY a LIMIT 50%',
  'SELECT a FROM t ORDER BY a OFFSET 2 FETCH FIRST 3 ROWS ONLY',
  'SELECT a FROM t ORDER BY a LIMIT (SELECT 2) OFFSET 1 + 1',
  'SELECT (SELECT max(a) FROM t), EXISTS (FROM t u WHERE u.a > t.a), a > ALL (SELECT b FROM t), a = ANY (l), ARRAY(SELECT 1) FROM t',
  'SELECT a FROM t WHERE (a, b) IN (SELECT b, a FROM t)',
  'FROM t x(p, q) LEFT JOIN t USING (s) SEMI JOIN (t u CROSS JOIN t v) ON u.a = p + v.a SELECT p, a',
  'SELECT count(*) FROM t NATURAL JOIN (SELECT 1 AS b) ANTI JOIN t u ON u.a = t.a + 3, t v RIGHT JOIN t w ON v.a = w.b',
  'SELECT t.a, u.a FROM t ASOF LEFT JOIN t u ON t.a > u.a POSITIONAL JOIN range(2)',
  'SELECT a, n, o, z FROM t, unnest(l) WITH ORDINALITY AS u(n, o), LATERAL (SELECT a + n AS z)',
  "SELECT * FROM (VALUES (1, 'a'), (2, 'b')) AS v(n, s) JOIN generate_series(1, 2) g(n) USING (n)",
  'SELECT a FROM t EXCEPT SELECT b FROM t EXCEPT SELECT 4 UNION ALL (SELECT a FROM t ORDER BY a LIMIT 1) INTERSECT ALL SELECT 0',
  'SELECT 1 AS x UNION ALL BY NAME SELECT 2 AS y ORDER BY x LIMIT 1',
  'WITH x(n) AS MATERIALIZED (SELECT 1), y AS (WITH x AS (SELECT n + 1 AS n FROM x) FROM x) SELECT * FROM x, y',
  'WITH RECURSIVE p AS (SELECT 5 AS m), n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n, p WHERE i < m) SELECT * FROM n',
  "SELECT * FROM (SELECT a, b, s FROM t) PIVOT (sum(a) AS total FOR b IN (0, 1 AS one) s IN ('a', 'b'))",
  'PIVOT t ON b IN (0, 1) USING max(a) GROUP BY s',
  'SELECT * FROM (SELECT s, a, b FROM t) UNPIVOT INCLUDE NULLS (v FOR k IN (a, b AS bee)) AS u',
  'UNPIVOT (SELECT s, a, b FROM t) ON COLUMNS(* EXCLUDE s) INTO NAME k VALUE v',
  'SELECT count(*) FROM t TABLESAMPLE 100% USING SAMPLE 3 ROWS (reservoir, 7)',
])('printing keeps the meaning of %s', async (sql) => {
  expect(await outcome(await reprinted(sql))).toEqual(await outcome(sql));
});

test('queries of one shape share a parse and keep their own literals', async () => {
  let parses = 0;
  const counting = new Parser((sql) => {
    parses++;
    return engine.parse(sql);
  });
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: 'grapheme' }), fc.nat(), async (text, number) => {
      const sql = `SELECT s, n FROM (SELECT 0) JOIN (SELECT 1) ON 1 = 1, LATERAL (SELECT 'x' AS s, 2 AS n) WHERE s <> ${quoteString(text)} AND n IN (2, ${number})`;
      const { query } = await counting.parse(sql, readStatement(sql).tokens);
      expect(printQuery(query, () => '')).toContain(`("s" <> ${quoteString(text)}) AND ("n" IN (2, ${number}))`);
    }),
    { seed: 1 },
  );
  expect(parses).toBe(1);
});

test('tokens spell their text, and any text is either parsed or refused clearly', async () => {
  const piece = fc.constantFrom(
    ...`SELECT a FROM t WHERE = IN ( ) , ' " $$ $1 ? :x -- /* */ E' \\ 1.5 é ; [ ]`.split(' '),
    ' ',
    '\n',
  );
  await fc.assert(
    fc.asyncProperty(fc.array(piece, { maxLength: 12 }), async (pieces) => {
      const sql = `SELECT ${pieces.join('')}`;
      expect(
        tokenize(sql)
          .map((token) => token.text)
          .join(''),
      ).toBe(sql);
      const kind = await reprinted(sql).then(
        () => 'invalid_query',
        (error) => error.kind,
      );
      expect(kind).toBe('invalid_query');
    }),
    { seed: 2, numRuns: 500 },
  );
});
