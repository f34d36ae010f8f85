import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { arrowTypeName } from '../../src/contracts/types.ts';
import { createConnectorHost } from '../contract/connector-host.ts';
import { startPostgres } from '../support/postgres.ts';
import { servePod } from '../support/runtime.ts';

let postgres;
let host;
let tables = 0;

beforeAll(async () => {
  [postgres, host] = await Promise.all([startPostgres(), createConnectorHost()]);
  await postgres.query(`
    CREATE EXTENSION citext;
    CREATE TYPE mood AS ENUM ('sad', 'ok');
    CREATE DOMAIN price AS numeric(6, 2);
    CREATE DOMAIN low_price AS price CHECK (VALUE < 10);
    CREATE DOMAIN scores AS int[];
    CREATE TYPE pair AS (n int, label text, cost price, moods mood[]);
    ALTER ROLE postgres SET TimeZone = 'Asia/Kathmandu';
    ALTER ROLE postgres SET DateStyle = 'German';
    ALTER ROLE postgres SET extra_float_digits = -5`);
});
afterAll(() => Promise.all([host?.remove(), postgres?.stop()]));

/** A table whose column `value` holds the texts as `type`, in the order of `id`. */
async function tableOf(type, texts, unsupportedTypeAction) {
  const name = `typed_${++tables}`;
  await postgres.query(`CREATE TABLE ${name} (id int, value ${type})`);
  await postgres.query(
    `INSERT INTO ${name} SELECT id, text::${type} FROM unnest($1::text[]) WITH ORDINALITY AS t (text, id)`,
    [texts],
  );
  return host.open({ from: `postgres:${name}`, params: postgres.params, unsupportedTypeAction });
}

const textsIn = async (table) =>
  (await host.query(table, 'SELECT value::VARCHAR AS text FROM rows ORDER BY id')).map((row) => row.text);

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const TWENTY = '0'.repeat(20);

// A value is its text in Postgres, or that and the engine's text where they differ.
// biome-ignore format: a table of cases
const CASES = [
  ['boolean', 'Boolean', ['true', 'false']],
  ['smallint', 'Int16', ['-32768', '32767']],
  ['integer', 'Int32', ['-2147483648', '2147483647']],
  ['bigint', 'Int64', ['-9223372036854775808', '9223372036854775807', '9007199254740993']],
  ['oid', 'UInt32', ['0', '4294967295']],
  ['money', 'Int64', [['-12.34', '-1234']]],
  ['real', 'Float32', ['0.1', '3.4028235e+38', ['NaN', 'nan'], ['-Infinity', '-inf']]],
  ['float8', 'Float64', ['0.30000000000000004', '5e-324', ['-0', '-0.0'], ['NaN', 'nan'], ['Infinity', 'inf']]],
  ['numeric(10,2)', 'Decimal128(10, 2)', ['0.00', '-0.01', '99999999.99', '10000.00']],
  ['numeric(38,0)', 'Decimal128(38, 0)', ['9'.repeat(38), `-${'9'.repeat(38)}`, `1${'0'.repeat(37)}`]],
  ['numeric(5,-3)', 'Decimal128(8, 0)', ['12000', '-99999000']],
  ['numeric(2,5)', 'Decimal128(5, 5)', [['0.00099', '.00099']]],
  ['numeric(60,2)', 'Decimal128(38, 2)', ['1.50']],
  ['numeric', 'Decimal128(38, 20)', [['1.25', '1.25000000000000000000'], ['1000000000', `1000000000.${TWENTY}`], '-999999999999999999.00000000000000000001', [`1.${TWENTY}000`, `1.${TWENTY}`]]],
  ['text', 'Utf8', ['', 'NULL', '\\N', 'a\tb\n"c"', '😀', 'long '.repeat(300_000)]],
  ['varchar(5)', 'Utf8', ['a  ']],
  ['char(5)', 'Utf8', [' é', ['a  ', 'a'], '']],
  ['name', 'Utf8', ['pg_class']],
  ['citext', 'Utf8', ['MiXed']],
  ['uuid', 'Utf8', [[UUID.toUpperCase(), UUID]]],
  ['json', 'Utf8', ['{"b": 1,  "a": 1e400}', 'null']],
  ['jsonb', 'Utf8', [['{"b":1,"a":12345678901234567890}', '{"a": 12345678901234567890, "b": 1}']]],
  ['mood', 'Utf8', ['ok', 'sad']],
  ['low_price', 'Decimal128(6, 2)', ['9.99']],
  ['bytea', 'Binary', [['\\x00ff41', '\\x00\\xFFA'], '']],
  ['date', 'Date32', ['1969-12-31', '5874897-12-31', ['0044-03-15 BC', '0044-03-15 (BC)'], 'infinity', '-infinity']],
  ['time', 'Time64(Microsecond)', ['00:00:00', '23:59:59.999999', '24:00:00']],
  ['timestamp', 'Timestamp(Microsecond, None)', ['1969-12-31 23:59:59.999999', '200000-01-01 00:00:00.000001', 'infinity', '-infinity']],
  ['timestamptz', 'Timestamp(Microsecond, Some("UTC"))', [['2024-01-31 06:18:44.464374+02', '2024-01-31 04:18:44.464374+00'], '-infinity']],
  ['interval', 'Interval(MonthDayNano)', ['1 year 2 months -3 days 04:05:06.000007', '-100:00:00']],
  ['point', 'FixedSizeList(2 x Float64)', [['(1.5,-2)', '[1.5, -2.0]']]],
  ['boolean[]', 'List(Boolean)', [['{t,f}', '[true, false]'], ['{}', '[]']]],
  ['int[]', 'List(Int32)', [['{1,NULL,3}', '[1, NULL, 3]'], ['[0:1]={7,8}', '[7, 8]']]],
  ['bigint[]', 'List(Int64)', [['{}', '[]']]],
  ['int[][]', 'List(List(Int32))', [['{{1,2,3},{4,NULL,6}}', '[[1, 2, 3], [4, NULL, 6]]'], ['{}', '[]']]],
  ['text[]', 'List(Utf8)', [['{a,NULL,é}', '[a, NULL, é]']]],
  ['char(3)[]', 'List(Utf8)', [['{a,NULL}', '[a, NULL]']]],
  ['numeric(4,1)[]', 'List(Decimal128(4, 1))', [['{1.5,-2}', '[1.5, -2.0]']]],
  ['uuid[]', 'List(Utf8)', [[`{NULL,${UUID}}`, `[NULL, ${UUID}]`]]],
  ['jsonb[]', 'List(Utf8)', [['{1,NULL,true}', '[1, NULL, true]']]],
  ['date[]', 'List(Date32)', [['{2024-02-29}', '[2024-02-29]']]],
  ['mood[]', 'List(Utf8)', [['{ok,sad}', '[ok, sad]']]],
  ['low_price[]', 'List(Decimal128(6, 2))', [['{1}', '[1.00]']]],
  ['scores', 'List(Int32)', [['{1,2}', '[1, 2]']]],
  ['pair', 'Struct(n Int32, label Utf8, cost Decimal128(6, 2), moods List(Utf8))', [['(1,a,2.5,{ok})', "{'n': 1, 'label': a, 'cost': 2.50, 'moods': [ok]}"], ['(,,,)', "{'n': NULL, 'label': NULL, 'cost': NULL, 'moods': NULL}"]]],
];

test.each(CASES)('%s is read exactly, as %s', async (type, arrowType, values) => {
  const pairs = [null, ...values, null].map((value) => (Array.isArray(value) ? value : [value, value]));
  const table = await tableOf(
    type,
    pairs.map(([written]) => written),
  );
  expect(arrowTypeName(table.schema[1].type)).toBe(arrowType);
  expect(await textsIn(table)).toEqual(pairs.map(([, read]) => read));
});

test.each([
  [9, 3],
  [18, 4],
  [30, 7],
  [38, 20],
])('any numeric(%i,%i) keeps its digits', async (precision, scale) => {
  const digits = fc.array(fc.constantFrom(...'0000019'), { minLength: 1, maxLength: precision, size: 'max' });
  const texts = fc.sample(fc.tuple(fc.boolean(), digits), { seed: 1, numRuns: 500 }).map(([negative, some]) => {
    const unscaled = BigInt(some.join(''));
    const padded = String(unscaled).padStart(scale + 1, '0');
    return `${negative && unscaled ? '-' : ''}${padded.slice(0, -scale)}.${padded.slice(-scale)}`;
  });
  expect(await textsIn(await tableOf(`numeric(${precision},${scale})`, texts))).toEqual(texts);
});

test.each([
  ['numeric', 'NaN', /NaN/],
  ['numeric', '-Infinity', /an infinite number/],
  ['numeric', '1e18', /too large a number/],
  ['numeric', '1e5000', /too large a number/],
  ['numeric', '1e-21', /a number with more than 20 decimal places/],
  ['numeric', '1.5e-300', /a number with more than 20 decimal places/],
  ['timestamp', '294276-01-01', /a timestamp after the year/],
  ['interval', '3000000 hours', /an interval of over/],
  ['int[]', '{{1},{2}}', /a 2-dimensional array/],
])('%s %s is an error that names its column', async (type, text, cause) => {
  await expect(textsIn(await tableOf(type, [text]))).rejects.toThrow(
    new RegExp(`Column "value" holds ${cause.source}`),
  );
});

test('a column whose type has changed is never misread', async () => {
  const table = await tableOf('int', ['7']);
  await postgres.query(`ALTER TABLE typed_${tables} ALTER value TYPE bigint`);
  expect(await textsIn(table)).toEqual(['7']);
  await postgres.query(`ALTER TABLE typed_${tables} ALTER value TYPE real`);
  await expect(textsIn(table)).rejects.toThrow(/Column "value" can no longer be read as Int32/);
});

describe.each([
  ['jsonb', '{"a": 1}'],
  ['inet', '10.0.0.0/8'],
  ['int4range[]', '{"[1,3)"}'],
  ['numeric(78,0)', '9'.repeat(78)],
])('unsupported_type_action on %s', (type, text) => {
  test('string gives its text', async () =>
    expect(await textsIn(await tableOf(type, [text], 'string'))).toEqual([text]));

  test('error names it', () =>
    expect(tableOf(type, [text], 'error')).rejects.toThrow(`Column "value" has the unsupported type ${type}.`));

  test.each(['warn', 'ignore'])('%s leaves it out', async (action) => {
    host.warnings.length = 0;
    expect(await host.query(await tableOf(type, [text], action))).toEqual([{ id: 1 }]);
    expect(host.warnings).toEqual(action === 'warn' ? [expect.stringContaining('"value"')] : []);
  });
});

test('an unsupported type is an error unless an action is set', () =>
  expect(tableOf('tsvector', ['a'])).rejects.toThrow(/tsvector. Set unsupported_type_action/));

test('enums, arrays and instants give one answer, accelerated or not', async ({ onTestFinished }) => {
  await postgres.query(`
    CREATE TABLE diary (mood mood, flags boolean[], at timestamptz(6), amount numeric);
    INSERT INTO diary VALUES (NULL, NULL, '2024-01-01 06:18:44.464375+00', NULL),
      ('ok', '{t,f}', '2024-01-01 06:18:44.464374+00', 1.25), ('sad', NULL, NULL, 1000000000)`);
  const engines = ['arrow', 'duckdb', 'sqlite'];
  const dataset = { from: 'postgres:diary', params: postgres.params };
  const server = await servePod({
    datasets: [
      { ...dataset, name: 'remote' },
      ...engines.map((engine) => ({ ...dataset, name: engine, acceleration: { engine } })),
    ],
  });
  onTestFinished(server.stop);
  for (const name of ['remote', ...engines]) {
    expect(await server.rows(`SELECT flags FROM ${name} WHERE mood = 'ok' AND flags IS NOT NULL`)).toEqual([
      { flags: [true, false] },
    ]);
    expect(await server.rows(`SELECT d.at, amount FROM ${name} d ORDER BY 1`)).toEqual([
      { at: '2024-01-01T06:18:44.464374Z', amount: 1.25 },
      { at: '2024-01-01T06:18:44.464375Z', amount: null },
      { at: null, amount: 1000000000 },
    ]);
  }
});
