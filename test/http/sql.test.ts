import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { curl, reply, servePeople } from './support.ts';

let server;
beforeAll(async () => {
  server = await servePeople();
});
afterAll(() => server.stop());

const JSON_TYPE = { 'content-type': 'application/json' };
const ENVELOPE = 'application/vnd.spiceai.sql.v1+json';

describe('Accept', () => {
  const sql = 'SELECT id, name, born FROM people WHERE id > 1 ORDER BY id';
  const rows = `[{"id":2,"name":"Grace","born":"1906-12-09"},{"id":3,"name":"O'Neil, Jo","born":null}]`;
  const csv = `id,name,born\n2,Grace,1906-12-09\n3,"O'Neil, Jo",\n`;
  const table = `\
+----+------------+------------+
| id | name       | born       |
+----+------------+------------+
| 2  | Grace      | 1906-12-09 |
| 3  | O'Neil, Jo |            |
+----+------------+------------+`;

  test.each([
    ['*/*', 'application/json', rows],
    ['application/json', 'application/json', rows],
    ['image/png', 'application/json', rows],
    ['text/csv', 'text/csv; charset=utf-8', csv],
    ['image/png, TEXT/CSV; charset=utf-8, application/json', 'text/csv; charset=utf-8', csv],
    ['text/plain', 'text/plain; charset=utf-8', table],
    ['text/csv;q=0, text/plain;q=0.5', 'text/plain; charset=utf-8', table],
  ])('%s', async (accept, type, body) => {
    for (const _computedThenCached of [1, 2]) {
      const response = await server.sql(sql, { accept });
      expect([response.headers.get('content-type'), await response.text()]).toEqual([type, body]);
      expect(response.headers.get('content-length')).toBe(String(body.length));
    }
  });

  test('the envelope has the schema and the row count', async () => {
    const response = await server.sql(sql, { accept: ENVELOPE });
    const field = (name, data_type) => ({
      name,
      data_type,
      nullable: true,
      dict_id: 0,
      dict_is_ordered: false,
      metadata: {},
    });
    expect(response.headers.get('content-type')).toBe(ENVELOPE);
    expect(await response.json()).toEqual({
      schema: { fields: [field('id', 'Int64'), field('name', 'Utf8'), field('born', 'Date32')] },
      data: JSON.parse(rows),
      row_count: 2,
    });
  });

  test.each([
    ['application/json', '[]'],
    [ENVELOPE, '{"schema":{},"data":[],"row_count":0}'],
    ['text/csv', 'id\n'],
    ['text/plain', '+----+\n| id |\n+----+\n+----+'],
  ])('no rows as %s', async (accept, body) => {
    expect(await reply(server.sql('SELECT id FROM people WHERE id < 0', { accept }))).toEqual([200, body]);
  });

  test('a nested column is a 500 as CSV, and still answers as JSON', async () => {
    const nested = 'SELECT [1, 2] AS pair';
    for (const _beforeAndAfterCaching of [1, 2]) {
      expect(await reply(server.sql(nested, { accept: 'text/csv' }))).toEqual([500, expect.stringContaining('"pair"')]);
      expect(await server.rows(nested)).toEqual([{ pair: [1, 2] }]);
    }
  });
});

describe('the body', () => {
  const sql = "SELECT 1+1 AS n, 'a&b=%41 é😀' AS s";

  test.each([
    [[]],
    [['-H', 'Content-Type:']],
    [['-H', 'Content-Type: text/plain']],
    [['-H', 'Content-Type: application/sql']],
    [['-H', 'Content-Type: not a type']],
    [['-H', 'Content-Type: application/json; charset=utf-8']],
    [['-H', 'Transfer-Encoding: chunked']],
    [['-H', 'Expect: 100-continue']],
    [['--http1.0']],
    [['--http2']],
  ])('is the SQL as written, from curl -d with %j', async (flags) => {
    const { stdout } = await curl(`${server.url}/v1/sql`, '-d', sql, ...flags);
    expect(stdout).toBe('[{"n":2,"s":"a&b=%41 é😀"}]');
  });

  test.each(['application/json', 'Application/JSON; charset=UTF-8'])('is JSON under %s', async (type) => {
    expect(await server.rows('{"sql": "SELECT 1 AS n"}', { 'content-type': type })).toEqual([{ n: 1 }]);
  });

  test('may start with a byte order mark and end with a semicolon and a comment', async () => {
    expect(await server.rows('\ufeffSELECT 1 AS n; -- done\n')).toEqual([{ n: 1 }]);
  });

  test('may be large, with characters split between packets', async () => {
    expect(await server.rows(`SELECT length('${'€'.repeat(500_000)}') AS n`)).toEqual([{ n: 500_000 }]);
  });

  test('must be UTF-8', async () => {
    expect(await reply(server.sql(Buffer.from("SELECT 'é'", 'latin1')))).toEqual([400, 'The body is not UTF-8.']);
    expect(await server.rows("SELECT '\ufffd' AS s")).toEqual([{ s: '\ufffd' }]);
  });

  test('must not be compressed', async () => {
    expect(await reply(server.sql('x', { 'content-encoding': 'gzip' }))).toEqual([
      415,
      expect.stringContaining('gzip'),
    ]);
  });

  test.each([
    ['SELECT 1', /^Invalid JSON: .*Content-Type/],
    ['{"sql": ', /^Invalid JSON: /],
    ['[]', /^Invalid JSON: not an object/],
    ['{}', /'sql' is missing/],
    ['{"sql": 1}', /'sql' must be a string/],
    ['{"sql": "SELECT 1", "paramters": []}', /Did you mean 'parameters'/],
    ['{"sql": "SELECT $1", "parameters": 1}', /must be an array or an object/],
    ['{"sql": "SELECT $1", "parameters": [[[1]]]}', /Parameter 1 must be a string, a number/],
    ['{"sql": "SELECT $1", "parameters": [1e999]}', /too large/],
    ['{"sql": "SELECT $1", "parameters": ["\\ud800"]}', /Parameter 1 is not valid Unicode/],
    ['{"sql": "SELECT :a", "parameters": {"a": 1, ":a": 2}}', /given twice/],
    ['{"sql": "SELECT $1, $2", "parameters": [1]}', /No value was given for the parameter \$2/],
  ])('%s is refused as JSON', async (body, message) => {
    expect(await reply(server.sql(body, JSON_TYPE))).toEqual([400, expect.stringMatching(message)]);
  });
});

describe('parameters', () => {
  const ask = (sql, parameters) => server.rows(JSON.stringify({ sql, parameters }), JSON_TYPE);

  test.each([
    ['id = $1', [2], 'Grace'],
    ['id = $2 AND $1', [true, 1], 'Ada'],
    ['name = ? AND id > ?', ["O'Neil, Jo", 1.5], "O'Neil, Jo"],
    ['id = :id AND name = :name', { name: 'Grace', id: 2 }, 'Grace'],
    ['name = $who', { $who: 'Ada' }, 'Ada'],
    ['id = $1', { 1: 2 }, 'Grace'],
    ['born < $1', ['1900-01-01'], 'Ada'],
    ['id = 1 AND $1 IS NULL', [null], 'Ada'],
    ["id = 1 AND ':x $1 ?' <> $1", ['y'], 'Ada'],
    ['true ORDER BY id LIMIT $1 OFFSET $2', [1, 1], 'Grace'],
  ])('%s with %j', async (condition, parameters, name) => {
    expect(await ask(`SELECT name FROM people WHERE ${condition}`, parameters)).toEqual([{ name }]);
  });

  test.each([
    '9007199254740993',
    '-9223372036854775808',
    '18446744073709551615',
    '123456789012345678901234567890',
    '0.12345678901234567890123',
    '0.1',
    '2.0',
  ])('%s keeps its digits', async (number) => {
    const body = `{"sql": "SELECT $1 AS n, '1.5 \\"2' AS s", "parameters": [${number}]}`;
    expect(await reply(server.sql(body, JSON_TYPE))).toEqual([200, `[{"n":${number},"s":"1.5 \\"2"}]`]);
  });

  test('any value comes back as it was sent, never as SQL or as the answer to another', async () => {
    const awkward = fc.string({ unit: fc.constantFrom(...`'"\\;-$1?:\n\0é😀 `) });
    const value = fc.oneof(awkward, fc.integer(), fc.boolean(), fc.constantFrom(null, 1, '1', 'true', 'null', 1e-7));
    await fc.assert(
      fc.asyncProperty(value, async (v) => {
        expect(await ask('SELECT $1 AS v', [v])).toEqual([{ v }]);
      }),
      { seed: 1, numRuns: 150 },
    );
  });
});

describe('errors', () => {
  test.each([
    ['', /no SQL|empty/i],
    ['SELEC 1', /SELEC/],
    ['SELECT nope FROM people', /"nope" not found/],
    ['SELECT p.nope FROM people p', /"p".*"nope"/],
    ['SELECT people.nope FROM people', /"people".*"nope"/],
    ['SELECT nope FROM sales.lines', /"nope" not found/],
    ['SELECT nope FROM names', /"nope" not found/],
    ['SELECT * FROM peple', /Did you mean 'people'/],
    ['SELECT name, count(*) FROM people', /"name" must appear in the GROUP BY/],
    ['SELECT id FROM people a, people b', /Ambiguous/],
    ['SELECT name + 1 FROM people', /\+/],
    ['SELECT CAST(name AS INT) FROM people', /Ada/],
    ['SELECT CAST(amount * 1000 AS TINYINT) FROM sales.lines', /2500/],
    ['SELECT 1; SELECT 2', /one/],
  ])('%j is a 400 that names the cause and nothing internal', async (sql, cause) => {
    const response = await server.sql(sql);
    const message = await response.text();
    expect([response.status, response.headers.get('content-type')]).toEqual([400, 'text/plain; charset=utf-8']);
    expect(message).toMatch(cause);
    expect(message).not.toMatch(
      /duckdb|read_csv|unnamed_subquery|Values list|\bmain\.|memory\.|__|LINE \d+:|\bat .*:\d/i,
    );
    expect(message).not.toContain(server.project.directory);
  });

  test('a write is a 403', async () => {
    expect((await reply(server.sql('DELETE FROM people')))[0]).toBe(403);
  });
});

describe('spice-trace-id', () => {
  const own = 'AB'.repeat(16);
  const parent = 'cd'.repeat(16);
  const traceparent = `00-${parent}-${'1'.repeat(16)}-01`;
  const idOf = async (sql, headers) => (await server.sql(sql, headers)).headers.get('spice-trace-id');

  test.each(['SELECT 1', 'SELECT nope'])("is the caller's, its traceparent's or a new one, for %s", async (sql) => {
    expect(await idOf(sql, { 'spice-trace-id': own, traceparent })).toBe(own.toLowerCase());
    expect(await idOf(sql, { traceparent })).toBe(parent);
    const made = [await idOf(sql), await idOf(sql), await idOf(sql, { 'spice-trace-id': 'wrong' })];
    expect(made).toEqual(Array(3).fill(expect.stringMatching(/^[\da-f]{32}$/)));
    expect(new Set(made).size).toBe(3);
  });
});
