import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { loadSpicepod } from '../../src/spicepod/load.ts';
import { dataset, errorsOf, folderOf, podText } from './support.ts';

const whole = (text) => errorsOf('', { files: { 'spicepod.yaml': text } });

it('every mistake is reported at once, in reading order', async () => {
  expect(
    await errorsOf(`runtime:
  memory_limit: lots
  results_cache: {enabled: true}
  caching: {sql_results: {enabled: false}}
datasets:
  - from: file:a.csv
    name: a
    acceleraton: {}
    refresh_sql: SELECT 1
    acceleration:
      engine: duckbd
      refresh_check_interval: 0s
      refresh_cron: 61 * * * *
      name: b
  - name: A
    params: [x]
  - just text
views:
  - name: a.b.c.d
    name: v
catalogs: {}
`),
  ).toEqual([
    "spicepod.yaml:5: 'memory_limit' must be a size such as 128MiB or 4GB, above zero, not 'lots'.",
    "spicepod.yaml:6: 'results_cache' is another spelling of 'caching.sql_results', and spicepod.yaml:7 sets it differently. Keep one.",
    "spicepod.yaml:11: Unknown key 'acceleraton' in 'datasets'. Did you mean 'acceleration'?",
    "spicepod.yaml:12: Unknown key 'refresh_sql' in 'datasets'. It belongs under 'acceleration'.",
    "spicepod.yaml:14: 'engine' must be one of arrow, duckdb, sqlite, cayenne, turso, postgres, not 'duckbd'. Did you mean 'duckdb'?",
    "spicepod.yaml:15: 'refresh_check_interval' must be a duration such as 500ms, 30s, 5m, 8h or 7d, above zero, not '0s'.",
    "spicepod.yaml:16: Set either 'refresh_cron' or 'refresh_check_interval', not both.",
    "spicepod.yaml:16: 'refresh_cron' must be a cron schedule that comes due, such as '0 */6 * * *', not '61 * * * *'.",
    "spicepod.yaml:17: Unknown key 'name' in 'datasets.acceleration'. It belongs one level up.",
    "spicepod.yaml:18: 'from' is required in 'datasets'.",
    "spicepod.yaml:18: The name 'A' is already used at spicepod.yaml:10.",
    "spicepod.yaml:19: 'params' must be a mapping of 'key: value' lines, but is a list.",
    "spicepod.yaml:20: Each entry of 'datasets' must be a mapping of 'key: value' lines.",
    "spicepod.yaml:22: A view needs 'sql' or 'sql_ref'.",
    "spicepod.yaml:23: 'name' is already set on line 22.",
    "spicepod.yaml:24: 'catalogs' must be a list, with '- ' before each entry, but is a mapping.",
  ]);
});

it.each([
  ['', /^spicepod.yaml:1: A spicepod must be a mapping.*empty/],
  ['version: v3\nkind: Spicepod\nname: x', /:1: 'version' must be v1, v2 or v1beta1, not 'v3'/],
  ['version: v1\nkind: Pod\nname: x', /:2: 'kind' must be 'Spicepod'/],
  ['version: v1\nkind: Spicepod\nname: ""', /:3: 'name' is required/],
  [podText('dataset: []'), /:4: Unknown key 'dataset' in the spicepod. Did you mean 'datasets'/],
  [podText('metadata: {__proto__: 1}'), /:4: '__proto__' cannot be a key/],
  [podText('constructor: 1'), /:4: Unknown key 'constructor'.*Valid keys: version, /],
  [podText('runtime:\n\tparams: {}'), /:5: Invalid YAML. Indent with spaces/],
  [podText('---\nname: y'), /:4: Invalid YAML.*more than one document/],
  [podText('metadata: &a {b: *a}'), /:4: .*earlier anchor/],
  [podText(dataset({ name: 'a.b.c.d' })), /:6: 'name' must be table, schema.table or/],
  [podText(dataset({ name: 'information_schema.tables' })), /:6: .*reserved/],
  [podText(dataset({ acceleration: { refresh_cron: '0 0 31 2 *' } })), /:8: .*comes due/],
  [podText({ views: [{ name: 'v', sql: 'SELECT 1', sql_ref: 'v.sql' }] }), /:7: Set either 'sql' or 'sql_ref'/],
  [podText({ views: [{ name: 'v', sql: ' ' }] }), /:6: 'sql' holds no query/],
  [Buffer.from(podText('')).fill(0xff, 0, 1), /not UTF-8/],
])('%j gets one clear line', async (text, message) => {
  expect(await whole(text)).toEqual([expect.stringMatching(message)]);
});

describe('input that would exhaust the process', () => {
  const levels = (first, next) =>
    `metadata:\n  l0: &l0 ${first}\n${Array.from({ length: 70 }, (_, n) => `  l${n + 1}: &l${n + 1} ${next(`*l${n}`)}\n`).join('')}`;

  it.each([
    ['nested aliases', levels('[x]', (alias) => `[${Array(9).fill(alias)}]`), /too many values/],
    ['nested merges', levels('{x: 1}', (alias) => `{<<: [${Array(9).fill(alias)}]}`), /too many values/],
    [
      'a long text used often',
      `metadata: {a: &a ${'x'.repeat(1e5)}, b: [${Array(1000).fill('*a')}]}`,
      /too many values/,
    ],
    ['depth through aliases', levels('[x]', (alias) => `[${alias}]`), /nested more than 64/],
    ['depth in brackets', `metadata: ${'['.repeat(900_000)}`, /nested more than 64/],
    ['depth in dashes', `metadata:\n${'- '.repeat(400_000)}`, /nested more than 64/],
    ['endless syntax errors', `metadata:\n${']\n'.repeat(400_000)}`, /Invalid YAML/],
    ['endless commas', `metadata: [${','.repeat(50_000)}]`, /Invalid YAML/],
    ['an oversize file', `#${'x'.repeat(2 ** 20)}`, /larger than the limit of 1 MiB/],
  ])('%s', async (_name, body, message) => {
    expect(await errorsOf(body)).toEqual([expect.stringMatching(message)]);
  });

  it('one file named many times', async () => {
    const views = Array.from({ length: 100 }, (_, n) => ({ name: `v${n}`, sql_ref: 'big.sql' }));
    const errors = await errorsOf({ views }, { files: { 'big.sql': 'x'.repeat(1e6) } });
    expect(errors).toEqual([expect.stringContaining('too large together')]);
  });

  it('thousands of mistakes', async () => {
    const errors = await errorsOf(Array.from({ length: 5000 }, (_, n) => `key${n}: 1\n`).join(''));
    expect(errors.slice(100)).toEqual(['There are more errors than these 100.']);
  });
});

it('a damaged spicepod loads, or fails with places and without its password', async () => {
  const file = join(folderOf({}), 'spicepod.yaml');
  const text = podText({
    runtime: { results_cache: { item_ttl: '1s' } },
    secrets: [{ from: 'env', name: 'env' }],
    ...dataset({ params: { pg_user: '${env:U}', pg_pass: 'hunter2' }, acceleration: { indexes: { a: 'enabled' } } }),
    views: [{ name: 'v', sql: 'SELECT 1' }],
  });
  const edit = fc.tuple(fc.nat(text.length), fc.nat(3), fc.constantFrom('', ...' :-[]{}"\'*&!|>#?,\t\\'));
  await fc.assert(
    fc.asyncProperty(fc.array(edit, { minLength: 1, maxLength: 3 }), async (edits) => {
      writeFileSync(
        file,
        edits.reduce((old, [at, cut, put]) => old.slice(0, at) + put + old.slice(at + cut), text),
      );
      const lines = await loadSpicepod(file, { env: { U: 'someone' } }).then(
        (pod) => pod.warnings,
        (error) => error.message.split('\n'),
      );
      for (const line of lines) expect(line).toMatch(/^spicepod\.yaml:\d+: (?!.*(hunter2|someone))/);
    }),
    { seed: 2, numRuns: 600 },
  );
});
