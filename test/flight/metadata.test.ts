import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import * as sql from '../../src/encoding/flight/flight-sql.ts';
import { likeMatcher } from '../../src/server/flight/metadata/like.ts';
import { command, connect, fieldsOf } from './client.ts';
import { servePeople } from './pod.ts';

let server;
let client;
beforeAll(async () => {
  server = await servePeople();
  client = connect(server.flightAddress);
});
afterAll(async () => {
  client.close();
  await server.stop();
});

const list = (codec, message) => client.rows(command(codec, message));
const lines = async (codec, message) => (await list(codec, message)).map((row) => Object.values(row).join(' '));
const sqlInfo = async (...info) =>
  new Map((await list(sql.CommandGetSqlInfo, { info })).map((row) => [row.info_name, row.value]));

test('catalogs, schemas, table types and tables are listed in order', async () => {
  expect(await lines(sql.CommandGetCatalogs)).toEqual(['spice']);
  expect(await lines(sql.CommandGetDbSchemas)).toEqual(['spice public', 'spice runtime', 'spice sales']);
  expect(await lines(sql.CommandGetDbSchemas, { dbSchemaFilterPattern: 's%' })).toEqual(['spice sales']);
  expect(await lines(sql.CommandGetTableTypes)).toEqual(['BASE TABLE', 'VIEW']);
  expect(await lines(sql.CommandGetTables)).toEqual([
    'spice public names VIEW',
    'spice public people BASE TABLE',
    'spice runtime task_history BASE TABLE',
    'spice sales order_lines BASE TABLE',
  ]);
});

test.each([
  [{ catalog: 'other' }, []],
  [{ catalog: '' }, []],
  [{ catalog: 'spice', dbSchemaFilterPattern: 'p_blic' }, ['names', 'people']],
  [{ tableNameFilterPattern: '%\\_%' }, ['task_history', 'order_lines']],
  [{ tableNameFilterPattern: 'peo.*' }, []],
  [{ tableTypes: ['VIEW'] }, ['names']],
  [{ tableTypes: ['TABLE'] }, ['people', 'task_history', 'order_lines']],
])('tables are filtered by %j', async (filter, names) => {
  expect((await list(sql.CommandGetTables, filter)).map((row) => row.table_name)).toEqual(names);
});

test('a table comes with its schema on request', async () => {
  const [people] = await list(sql.CommandGetTables, { tableNameFilterPattern: 'people', includeSchema: true });
  expect(fieldsOf(people.table_schema.slice())).toEqual(['id: Int64', 'name: Utf8', 'born: Date32<DAY>']);
});

test.each([
  ['CommandGetPrimaryKeys', 6, sql.CommandGetPrimaryKeys],
  ['CommandGetImportedKeys', 13, sql.CommandGetImportedKeys],
  ['CommandGetExportedKeys', 13, sql.CommandGetExportedKeys],
  ['CommandGetCrossReference', 13, sql.CommandGetCrossReference],
])('%s is empty, with its %i columns', async (_, columns, codec) => {
  const { table } = await client.fetch(command(codec, { table: 'people', pkTable: 'people', fkTable: 'names' }));
  expect([table.numRows, table.numCols]).toEqual([0, columns]);
});

test('SqlInfo has every syntax entry, and gives those asked for', async () => {
  expect([...(await sqlInfo()).keys()]).toEqual(
    expect.arrayContaining(Array.from({ length: 77 }, (_, at) => 500 + at)),
  );
  expect(Object.fromEntries(await sqlInfo(558, 0, 3, 526, 99_999))).toEqual({
    0: 'spice-ts',
    3: false,
    526: 1,
    558: 4096n,
  });
  expect((await sqlInfo(99_999)).size).toBe(0);
});

test('the functions that SqlInfo lists exist', async () => {
  const functions = [...(await sqlInfo(509, 510, 511, 512)).values()].flatMap((names) => [...names]);
  const unknown = [];
  for (const name of [...functions, 'no_such_function']) {
    if (/does not exist|not allowed|not available/i.test(await (await server.sql(`SELECT ${name}(NULL)`)).text()))
      unknown.push(name);
  }
  expect(unknown).toEqual(['no_such_function']);
});

test('every listed type can be cast to', async () => {
  const types = await list(sql.CommandGetXdbcTypeInfo);
  const casts = types.map(({ type_name: name }) => `CAST(NULL AS ${name}) AS "${name}"`);
  expect((await client.fetch(`SELECT ${casts.join(', ')}`)).table.numCols).toBe(19);
  const [decimal, other] = await list(sql.CommandGetXdbcTypeInfo, { dataType: 3 });
  expect([decimal.type_name, [...decimal.create_params], other]).toEqual([
    'DECIMAL',
    ['precision', 'scale'],
    undefined,
  ]);
});

test('a pattern matches as its regular expression does', () => {
  const steps = { a: 'a', '😀': '😀', '%': '.*', _: '.', '\\%': '%', '\\_': '_', '.': '\\.' };
  const patterns = fc.array(fc.constantFrom(...Object.keys(steps)), { maxLength: 5 });
  const texts = fc.string({ unit: fc.constantFrom('a', 'a', '😀', '%', '_', '.'), maxLength: 5 });
  fc.assert(
    fc.property(patterns, texts, (pattern, text) => {
      const expected = new RegExp(`^${pattern.map((step) => steps[step]).join('')}$`, 'u').test(text);
      expect(likeMatcher(pattern.join(''))(text)).toBe(expected);
    }),
    { seed: 3, numRuns: 2000 },
  );
});
