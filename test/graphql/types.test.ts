import fc from 'fast-check';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { arrowTypeName } from '../../src/contracts/types.ts';
import { parseJson, printJson } from '../../src/encoding/exact-json.ts';
import { createConnectorHost } from '../contract/connector-host.ts';
import { answer, connection, PAGE_ARGUMENTS, PAGE_INFO, startApi } from './server.ts';

const TYPES = `${PAGE_INFO}
  scalar Any
  enum Colour { RED }
  type Owner { age: Int }
  type Cat { lives: Int, weight: Float, colour: Colour, owner: Owner, marks: [[Int!]!], v: Any }
  type Dog { barks: Boolean }
  union Pet = Cat | Dog
  type Pets { nodes: [Pet], pageInfo: PageInfo! }
  type Query { pets(${PAGE_ARGUMENTS}): Pets }`;

const queryOf = (fields) => `{ pets(first: 1) { nodes { ${fields} } pageInfo { hasNextPage endCursor } } }`;
const PETS = queryOf('... on Cat { lives weight colour owner { age } marks } ... on Dog { barks }');
const VALUES = queryOf('... on Cat { v }');
const cat = (fields) => ({ __typename: 'Cat', ...fields });
const dog = { __typename: 'Dog', barks: true };

let pets = [];
let open;
let closed;
let host;

beforeAll(async () => {
  const root = { pets: (args) => connection(pets)(args) };
  open = await startApi(TYPES, root);
  closed = await startApi(TYPES, root, { introspection: false });
  host = await createConnectorHost();
});
afterEach(() => {
  open.reset();
  closed.reset();
});
afterAll(() => Promise.all([open.stop(), closed.stop(), host.remove()]));

const typesOf = ({ schema }) => Object.fromEntries(schema.map(({ name, type }) => [name, arrowTypeName(type)]));

/** Serves one value a page, as raw JSON, since a JavaScript server would round it. */
function serveValues(values) {
  open.intercept = ({ query }, response) => {
    if (query.includes('__schema')) return false;
    const at = Number(/after: "(\d+)"/.exec(query)?.[1] ?? 0);
    const pageInfo = JSON.stringify({ hasNextPage: at + 1 < values.length, endCursor: String(at + 1) });
    return answer(response, `{"data":{"pets":{"nodes":[{"v":${values[at]}}],"pageInfo":${pageInfo}}}}`);
  };
}

test("takes types from the server's schema, so an empty list and one request are enough", async () => {
  pets = [];
  const table = await host.open(open.dataset(PETS));
  expect(typesOf(table)).toEqual({
    barks: 'Boolean',
    colour: 'Utf8',
    lives: 'Int64',
    marks: 'List(List(Int64))',
    owner: 'Struct(age Int64)',
    weight: 'Float64',
  });
  expect(await host.query(table)).toEqual([]);

  pets = [cat({ weight: 1e18 }), cat({ weight: 4.5, owner: { age: 3 }, marks: [[1], []] }), dog, null];
  open.reset();
  expect(typesOf(await host.open(open.dataset(PETS)))).toEqual(typesOf(table));
  expect(open.requests).toHaveLength(1);
  expect(await host.query(table, 'SELECT weight, owner.age, marks, barks FROM rows')).toEqual([
    { weight: 1e18, age: null, marks: null, barks: null },
    { weight: 4.5, age: 3n, marks: [[1n], []], barks: null },
    { weight: null, age: null, marks: null, barks: true },
    { weight: null, age: null, marks: null, barks: null },
  ]);
});

test('without introspection, types a field first seen on a late page', async () => {
  pets = [cat({ weight: 4 }), cat({ weight: 4.5, owner: { age: 3 } }), dog];
  expect(typesOf(await host.open(closed.dataset(PETS)))).toMatchObject({
    barks: 'Boolean',
    owner: 'Struct(age Int64)',
    weight: 'Float64',
  });
});

test('keeps as text a field first seen beyond the sample', async () => {
  pets = [cat({}), cat({ owner: { age: 3 } }), dog];
  const table = await host.open(closed.dataset(PETS, { schema_infer_max_records: 1 }));
  expect(await host.query(table, 'SELECT owner, barks FROM rows OFFSET 1')).toEqual([
    { owner: '{"age":3}', barks: null },
    { owner: null, barks: 'true' },
  ]);
});

test('leaves out skipped fields', async () => {
  pets = [cat({})];
  const query = queryOf('__typename ... on Cat { lives @skip(if: true) weight @include(if: true) }');
  expect(typesOf(await host.open(open.dataset(query)))).toEqual({ __typename: 'Utf8', weight: 'Float64' });
});

test.each([
  [['1', '9007199254740993', '-9223372036854775808'], 'Int64', [1n, 9007199254740993n, -9223372036854775808n]],
  [['1', '18446744073709551615'], 'Utf8', ['1', '18446744073709551615']],
  [['1.0', '2'], 'Float64', [1, 2]],
  [['0.30000000000000004', '0.10000000000000001', '1E-7', '-0.0'], 'Float64', [0.1 + 0.2, 0.1, 1e-7, -0]],
  [['0.5', '9007199254740993'], 'Utf8', ['0.5', '9007199254740993']],
  [['9007199254740993', '0.5'], 'Utf8', ['9007199254740993', '0.5']],
  [['1.2345678901234567890123'], 'Utf8', ['1.2345678901234567890123']],
  [['1e999', '1e-999'], 'Utf8', ['1e999', '1e-999']],
  [['1.50', '"a"', 'true', '{"n":[1e400]}', 'null'], 'Utf8', ['1.50', 'a', 'true', '{"n":[1e400]}', null]],
  [['"2024-01-31"', '"007"', '"a\\u0000\\"1.0"'], 'Utf8', ['2024-01-31', '007', 'a\0"1.0']],
  [['[]', '[1,"a",null]'], 'List(Utf8)', [[], ['1', 'a', null]]],
  [['{"b":1}', '{"it\'s \\"a\\"":true}'], 'Struct(b Int64, it\'s "a" Boolean)', [{ b: 1n }, { 'it\'s "a"': true }]],
  [['{"a":1,"A":2}', '{}'], 'Utf8', ['{"a":1,"A":2}', '{}']],
  [['{"constructor":1}', '{}'], 'Struct(constructor Int64)', [{ constructor: 1n }, { constructor: null }]],
])('reads %j as %s', async (values, type, expected) => {
  serveValues(values);
  const table = await host.open(open.dataset(VALUES));
  expect(typesOf(table)).toEqual({ v: type });
  expect((await host.query(table)).map(({ v }) => v)).toMatchObject(expected);
});

test.each([
  ['1', '1.5', "a value that does not fit the field 'v', which is Int64"],
  ['1', '"2"', 'which is Int64'],
  ['1', '9223372036854775808', 'which is Int64'],
  ['0.5', '9007199254740993', 'which is Float64'],
  ['true', '1', 'which is Boolean'],
  ['[1]', '1', 'which is List(Int64)'],
  ['{"a":[1]}', '{"a":[true]}', "the field 'v.a', which is Int64"],
  ['{"a":1}', '{"a":1,"b":2}', "the field 'v.b', which is not in the dataset's schema"],
  ['"a"', '"\\ud800"', 'not valid Unicode'],
])('fails when %s is followed, beyond the sample, by %s', async (first, late, message) => {
  serveValues([first, late]);
  const table = await host.open(open.dataset(VALUES, { schema_infer_max_records: 1 }));
  const error = await host.query(table).catch((failure) => failure);
  expect(error.message).toContain('Row 2 has');
  expect(error.message).toContain(message);
});

test.each([
  [1, ['a', 'list']],
  [2, ['b', 'list']],
  [9, ['c', 'list']],
])('unnests objects, but not lists, to depth %i', async (unnest_depth, names) => {
  serveValues(['{"a":{"b":{"c":1}},"list":[{"d":1}]}', 'null']);
  const table = await host.open(open.dataset(VALUES, { unnest_depth }));
  expect(Object.keys(typesOf(table))).toEqual(names);
  expect((await host.query(table))[1]).toEqual(Object.fromEntries(names.map((name) => [name, null])));
});

test('follows a pointer into a JSON scalar', async () => {
  serveValues(['{"a/b":[{"n":1},{"n":2}],"words":["x"]}']);
  const at = (key) => open.dataset(VALUES, { json_pointer: `/data/pets/nodes/0/v/${key}` });
  expect(await host.query(await host.open(at('a~1b')))).toEqual([{ n: 1n }, { n: 2n }]);
  await expect(host.open(at('words'))).rejects.toThrow('the values there are not objects');
});

test('refuses columns that differ only in case', async () => {
  pets = [dog];
  await expect(host.open(open.dataset(queryOf('... on Dog { barks Barks: barks }')))).rejects.toThrow('an alias');
});

test('reads a row above the usual size limit of the engine', async () => {
  serveValues(['"a"']);
  const table = await host.open(open.dataset(VALUES));
  serveValues([`"${'line\\n'.repeat(6_000_000)}"`]);
  expect(await host.query(table, 'SELECT length(v) AS n FROM rows')).toEqual([{ n: 30_000_000n }]);
});

test('prints any JSON with the digits that it was parsed from', () => {
  const number = fc.stringMatching(/^-?(0|[1-9]\d{0,30})(\.\d{1,30})?([eE][+-]?\d{1,3})?$/);
  const property = fc.property(fc.array(fc.oneof(number, fc.json())), (items) => {
    const text = `[${items.join(',')}]`;
    expect(printJson(parseJson(text))).toBe(text);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
