import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { arrowTypeName } from '../../src/contracts/types.ts';
import { toColumnTypes } from '../../src/spicepod/column-types.ts';
import { csv, start } from '../refresh/support.ts';
import { startPostgres } from '../support/postgres.ts';
import { eventually } from '../support/runtime.ts';

let postgres;
beforeAll(async () => {
  postgres = await startPostgres({ settings: { wal_level: 'logical' } });
});
afterAll(() => postgres.stop());

const columnsOf = (types) => Object.entries(types).map(([name, type]) => ({ name, type }));
const datasetOf = (table, name, types, more) => ({
  from: `postgres:${table}`,
  name,
  params: postgres.params,
  columns: columnsOf(types),
  ...more,
});

test('a column has its chosen type and the values that Postgres gives, read in place, refreshed or followed', async () => {
  await postgres.query(`CREATE TABLE awkward (id int PRIMARY KEY, f numeric, s numeric, d numeric, n text, ip inet);
    INSERT INTO awkward VALUES (0, 'NaN', 'NaN', 1.5, '7', '10.0.0.1/8')`);
  const types = { f: 'double', S: 'text', d: 'numeric(5, 2)', n: 'bigint', ip: 'text' };
  const server = await start({
    runtime: { caching: { sql_results: { enabled: false } } },
    datasets: [
      datasetOf('awkward', 'live', types),
      datasetOf('awkward', 'refreshed', types, { acceleration: { refresh_check_interval: '200ms' } }),
      datasetOf('awkward', 'followed', types, { acceleration: { refresh_mode: 'changes' } }),
    ],
  });
  const numeric = fc.tuple(fc.bigInt(-(10n ** 50n), 10n ** 50n), fc.integer({ min: -70, max: 20 }));
  const values = ['NaN', 'Infinity', '-Infinity', '0.000', '10000', '0.00001', null];
  values.push(...fc.sample(numeric, { seed: 1, numRuns: 100 }).map(([digits, power]) => `${digits}e${power}`));
  await postgres.query(
    'INSERT INTO awkward SELECT id, v, v, id, id FROM unnest($1::numeric[]) WITH ORDINALITY AS given (v, id)',
    [values],
  );
  const expected = await postgres.query(`SELECT id, CASE WHEN abs(f) < 'Infinity' THEN f::float8 END AS f,
    f = 'NaN' AS nan, s::text, d::float8, n::int, ip::text FROM awkward ORDER BY id`);
  for (const name of ['live', 'refreshed', 'followed']) {
    const sql = `SELECT id, f, isnan(f) AS nan, s, d, n, ip FROM ${name} ORDER BY id`;
    await eventually(async () => expect(await server.rows(sql)).toEqual(expected));
    expect(await server.lines(`SELECT id FROM ${name} WHERE n > 105 AND s <> 'NaN' ORDER BY id LIMIT 1`)).toEqual([
      '106',
    ]);
    expect((await server.rows(`DESCRIBE ${name}`)).map((row) => row.data_type).join(' ')).toBe(
      'Int32 Float64 Utf8 Decimal128(5, 2) Int64 Utf8',
    );
  }
});

test('a value that does not fit names its column and the setting, and so does a column that is not there', async () => {
  await postgres.query("CREATE TABLE bad AS SELECT 'NaN'::numeric AS level, 'n/a' AS code");
  const datasets = [datasetOf('bad', 'plain', {}), datasetOf('bad', 'cast', { code: 'int' })];
  const server = await start(
    { datasets: [...datasets, datasetOf('bad', 'typo', { levle: 'text' })] },
    {},
    { ready: false },
  );
  await server.runtime.attempted;
  await expect(server.rows('SELECT level FROM plain')).rejects.toThrow(/"level" holds NaN.*columns\[\]\.type/);
  await expect(server.rows('SELECT code FROM "cast"')).rejects.toThrow(/"code" holds 'n\/a'.*columns\[\]\.type/);
  expect((await server.dataset('typo')).error_message).toMatch(/columns\[\]\.type names .*Did you mean 'level'/);
});

test('a column that Postgres reads in its chosen type takes writes', async () => {
  await postgres.query('CREATE TABLE written (id int, f numeric, s numeric)');
  const server = await start({
    datasets: [datasetOf('written', 't', { f: 'double', s: 'text' }, { access: 'read_write' })],
  });
  await server.rows("INSERT INTO t VALUES (1, 0.1, '1.50'), (2, CAST('NaN' AS DOUBLE), 'NaN')");
  await server.rows("UPDATE t SET id = 3 WHERE s = '1.50'");
  expect(await postgres.query('SELECT * FROM written ORDER BY id')).toEqual([
    { id: 2, f: 'NaN', s: 'NaN' },
    { id: 3, f: '0.1', s: '1.50' },
  ]);
});

test('a CSV column keeps its text, also beyond the sample, and other types are cast as files are appended', async () => {
  const params = { schema_infer_max_records: 1 };
  const columns = columnsOf({ code: 'text', n: 'real' });
  const dataset = { from: 'file:logs', name: 't', params, columns, acceleration: { refresh_mode: 'append' } };
  const server = await start({ datasets: [dataset] }, { 'logs/a.csv': csv('code,n', ['1.50,1', 'n/a,2']) });
  server.project.write('logs/b.csv', csv('code,n', ['7,3']));
  await server.refresh('t');
  expect(await server.lines('SELECT code, n / 2 FROM t ORDER BY n')).toEqual(['1.50,0.5', 'n/a,1', '7,1.5']);
});

test.each([
  ['int8', 'Int64'],
  ['Int8', 'Int8'],
  ['DOUBLE  PRECISION', 'Float64'],
  ['float(53)', 'Float64'],
  ['varchar(20)[]', 'List(Utf8)'],
  ['timestamp(3) with time zone', 'Timestamp(Microsecond, Some("UTC"))'],
  ['Timestamp(Millisecond, None)', 'Timestamp(Millisecond, None)'],
  ['Decimal128(10, 2)', 'Decimal128(10, 2)'],
])('the type %s is %s', (type, name) => {
  expect(arrowTypeName(toColumnTypes([{ name: 'a', type }])[0].type)).toBe(name);
});

test.each(['numeric(50, 2)', 'dubble'])('the type %s is refused', async (type) => {
  await expect(start({ datasets: [datasetOf('t', 't', { a: type })] })).rejects.toThrow(
    /'type' must be a type such as/,
  );
});
