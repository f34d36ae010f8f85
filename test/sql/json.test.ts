import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { servePod } from '../support/runtime.ts';
import { answerOf, askRuntime } from '../support/typed-slt.ts';

const PRODUCTS = `id,name,properties
1,Hat,"{""color"": ""black"", ""stock"": 3}"
2,Cap,"{""color"": ""red""}"
3,Bag,not json
`;
const WITH_COLOR =
  "SELECT id, name, properties ->> 'color' as color, json_get_int(properties, 'stock') as stock_count FROM products";

let server;
beforeAll(async () => {
  const datasets = [{ name: 'products', from: 'file:products.csv', acceleration: { engine: 'sqlite' } }];
  server = await servePod(
    { datasets, views: [{ name: 'products_with_color', sql: WITH_COLOR }] },
    { 'products.csv': PRODUCTS },
  );
});
afterAll(() => server.stop());

async function ask(sql, names) {
  const outcome = await askRuntime(server, sql.startsWith('SELECT') ? sql : `SELECT ${sql}`);
  return outcome.message ?? (await answerOf(outcome, names)).replace(/^Union\(.*?\) /, '');
}
const withValues = (sql, ...parameters) =>
  server.rows(JSON.stringify({ sql, parameters }), { 'content-type': 'application/json' });

const JOHN = `'{"name": "John", "age": 30}'`;
const USER = `'{"user": {"name": "John", "age": 30}}'`;
const SCORES = `'{"user": {"name": "Alice", "scores": [95, 87]}}'`;
const PERSON = `'{"type": "object", "properties": {"name": {"type": "string", "description": "User name"}, "age": {"type": "integer"}}, "required": ["name"]}'`;
const IDENTITIES = `'{"type": "object", "additionalProperties": {"type": "object", "properties": {"id": {"type": "string"}, "primary": {"type": "boolean"}}}}'`;

test.each([
  [`json_contains('{"a": 1, "b": 2}', 'a')`, 'Boolean true'],
  [`json_get('{"a": 1, "b": 2}', 'a')`, '{int=1}'],
  [`json_get_str(${JOHN}, 'name')`, 'Utf8 John'],
  [`json_get_int(${JOHN}, 'age')`, 'Int64 30'],
  [`json_get_float('{"price": 19.99, "quantity": 2}', 'price')`, 'Float64 19.99'],
  [`json_get_bool('{"active": true, "visible": false}', 'active')`, 'Boolean true'],
  [`json_get_json(${USER}, 'user')`, 'Utf8 {"name": "John", "age": 30}'],
  [`json_get_array('{"numbers": [1, 2, 3, 4]}', 'numbers')`, 'List(Utf8) [1, 2, 3, 4]'],
  [`json_as_text('{"age": 30, "active": true}', 'age')`, 'Utf8 30'],
  [`json_length('{"a": 1, "b": 2, "c": 3}')`, 'UInt64 3'],
  [`json_length('[1, 2, 3, 4, 5]')`, 'UInt64 5'],
  [`json_object_keys('{"a": 1, "b": 2, "c": 3}')`, 'List(Utf8) [a, b, c]'],
  [`json_keys(${USER}, 'user')`, 'List(Utf8) [name, age]'],
  [`${USER} -> 'user' -> 'name'`, '{str=John}'],
  [`${USER} -> 'user' ->> 'age'`, 'Utf8 30'],
  [`${USER} ? 'user'`, 'Boolean true'],
  [`'{"inventory": {"stock": {"S": 12, "M": 20}}}' -> 'inventory' -> 'stock' ->> 'S' as size_s_stock`, 'Utf8 12'],
  [`'{"sizes": ["S", "M", "L", "XL"]}' -> 'sizes' ->> 0 as first_size`, 'Utf8 S'],
  [
    `name, properties ->> 'color' as color FROM products WHERE properties ? 'color' AND properties ->> 'color' IN ('black', 'white')`,
    'Utf8 Hat | Utf8 black',
  ],
  ['color, stock_count FROM products_with_color ORDER BY id', 'Utf8 black | Int64 3 ; red | NULL ; NULL | NULL'],
  [
    `path, value, type FROM flatten_json(${SCORES})`,
    'Utf8 user.name | Utf8 Alice | Utf8 string ; user.scores[0] | 95 | integer ; user.scores[1] | 87 | integer',
  ],
  [
    'rows.path, rows.value, rows.type FROM (SELECT UNNEST(flatten_json(properties)) AS rows FROM products WHERE id > 1)',
    'Utf8 color | Utf8 red | Utf8 string',
  ],
  [
    `path, type, required, description FROM flatten_json_properties(${PERSON})`,
    'Utf8 name | Utf8 string | Boolean true | Utf8 User name ; age | integer | false | NULL',
  ],
  [
    `path, type FROM flatten_json_properties(${IDENTITIES}, expand_maps => true)`,
    'Utf8 [*].id | Utf8 string ; [*].primary | boolean',
  ],
])("Spice's example %s", async (sql, expected) => expect(await ask(sql)).toBe(expected));

test.each([
  [
    `json_get_str(${JOHN}, 'age'), json_get_int(${JOHN}, 'name'), json_get_int('[1.5]', 0)`,
    'Utf8 NULL | Int64 NULL | Int64 NULL',
  ],
  [
    `'{"a": null}' ? 'a', '{"a": null}' ->> 'a', 'oops' ? 'a', NULL ->> 'a'`,
    'Boolean true | Utf8 NULL | Boolean false | Utf8 NULL',
  ],
  [`'{"0": 1}' ->> 0, '[1]' ->> '0', '[1]' ->> -1`, 'Utf8 NULL | Utf8 NULL | Utf8 NULL'],
  [
    `'[1.50, 12345678901234567890123, [1, 2]]' ->> i FROM range(3) t(i)`,
    'Utf8 1.50 ; 12345678901234567890123 ; [1, 2]',
  ],
  [`json_length('["é😀"]', 0), json_length('1')`, 'UInt64 2 | UInt64 NULL'],
  [
    `(${JOHN} -> 'age')::int + 1, ${JOHN} -> 'age' > 29, ${JOHN} -> 'name' = 'John'`,
    'Int64 31 | Boolean true | Boolean true',
  ],
  [
    `u ->> 'age', union_tag(u), union_extract(u, 'str') FROM (SELECT ${USER} -> 'user' AS u)`,
    'Utf8 30 | Utf8 object | Utf8 NULL',
  ],
  [`list_transform([${JOHN}], x -> x ->> 'name'), list_reduce([1, 2], (a, b) -> a + b)`, 'List(Utf8) [John] | Int64 3'],
  [
    'p.id, f.key FROM products p, flatten_json(p.properties) f ORDER BY 1, 2',
    'Int64 1 | Utf8 color ; 1 | stock ; 2 | color',
  ],
  [`flatten_json('{"a": 1}', max_dept => 1)`, "flatten_json has no option 'max_dept'. Did you mean 'max_depth'?"],
  [`flatten_json('{}', path_style => 'x')`, 'The option path_style of flatten_json must be dot or json-pointer.'],
  [
    `flatten_json(repeat('[', 70) || repeat(']', 70))`,
    expect.stringContaining('default max_depth of 64. Set max_depth'),
  ],
])('%s', async (sql, expected) => expect(await ask(sql)).toEqual(expected));

test('operators are named as written', async () => {
  expect(await ask(`${USER} -> 'user' ->> 'age', properties ? 'a' FROM products`, true)).toBe(
    `${USER} -> 'user' ->> 'age' | properties ? 'a'`,
  );
});

test('? is an operator after a value, and a parameter elsewhere', async () => {
  const sql =
    'SELECT ? AS a, ? ? ? AS b, properties ->> ? AS c FROM products WHERE properties ? ? AND id BETWEEN ? AND ? LIMIT ?';
  expect(await withValues(sql, 1, '{"k": 1}', 'k', 'color', 'stock', 1, 2, 5)).toEqual([{ a: 1, b: true, c: 'black' }]);
});

const NODE = `'{"$ref": "#/$defs/node", "$defs": {"node": {"allOf": [{"properties": {"id": {"type": ["null", "string"], "format": "uuid"}}, "required": ["id"]},
  {"properties": {"next": {"$ref": "#/$defs/node"}, "tags": {"items": {"properties": {"kind": {"enum": ["a", 1]}}}}, "m": {"additionalProperties": {"type": "integer"}}}}]}}}'`;

test.each([
  [`flatten_json(${SCORES}, path_style => 'json-pointer')`, ['/user/name', '/user/scores/0', '/user/scores/1']],
  [`flatten_json(${SCORES}, array_wildcard => true, max_rows => 2)`, ['user.name', 'user.scores[*]']],
  [`flatten_json(${SCORES}, include_internal => true, max_depth => 2)`, ['', 'user', 'user.name', 'user.scores']],
  [`flatten_json(${SCORES}, max_bytes => 10)`, []],
  [`flatten_json('{"2": {}, "a/~": [], "1": null}', path_style => 'json-pointer')`, ['/2', '/a~1~0', '/1']],
  [`flatten_json_properties(${NODE}, dialect => 'openapi')`, ['id', 'next', 'tags.kind', 'm']],
  [
    `flatten_json_properties(${NODE}, include_internal => true, expand_maps => true, map_wildcard => '*')`,
    ['id', 'next', 'tags', 'tags.kind', 'm', 'm.*'],
  ],
  [`flatten_json_properties(${NODE}, max_depth => 0, path_style => 'json-pointer')`, ['/id', '/next', '/tags', '/m']],
  [`flatten_json_properties(${NODE}, max_rows => 1)`, ['id']],
  [`flatten_json_properties(${NODE}, max_bytes => 1)`, []],
])('options, as a table and as a list: %s', async (call, paths) => {
  for (const sql of [`SELECT path FROM ${call}`, `SELECT r.path AS path FROM (SELECT unnest(${call}) AS r)`]) {
    expect((await server.rows(sql)).map(({ path }) => path)).toEqual(paths);
  }
});

test("a property's other columns", async () => {
  expect(
    await server.rows(`SELECT * FROM flatten_json_properties(${NODE}) WHERE name IN ('id', 'kind')`),
  ).toMatchObject([
    {
      parent_path: '',
      type: 'string',
      required: true,
      format: 'uuid',
      metadata: '{"type":["null","string"],"format":"uuid"}',
    },
    { parent_path: 'tags', required: false, enum_values: ['a', '1'] },
  ]);
});

test('any key of any document is found, and any text is safe to read', async () => {
  const keys = fc.oneof(
    fc.string({ unit: fc.constantFrom(...'a."\\*[]$é 0'), maxLength: 3 }),
    fc.string({ unit: 'grapheme', maxLength: 3 }).filter((key) => !key.includes('\0')),
  );
  await fc.assert(
    fc.asyncProperty(keys, fc.jsonValue({ maxDepth: 3 }), fc.nat(2), fc.nat(60), async (key, value, indent, cut) => {
      const document = JSON.stringify(
        Object.fromEntries([
          ['other key', 1],
          [key, value],
        ]),
        null,
        indent,
      );
      const sql =
        'SELECT json_get_json($1, $2) AS raw, $1 ->> $2 AS text, $1 ? $2 AS has, len(flatten_json($1)) AS n, flatten_json_properties($3) AS cut';
      const [row] = await withValues(sql, document, key, document.slice(0, cut).toWellFormed());
      expect(JSON.stringify(JSON.parse(row.raw))).toBe(JSON.stringify(value));
      expect([row.text, row.has]).toEqual([value === null || typeof value === 'string' ? value : row.raw, true]);
      const leaves = (each) =>
        each && typeof each === 'object' ? Object.values(each).reduce((sum, child) => sum + leaves(child), 0) || 1 : 1;
      expect(row.n).toBe(1 + leaves(value));
    }),
    { seed: 6, numRuns: 120 },
  );
});
