import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { NOT_BUILT } from '../../src/spicepod/not-built.ts';
import { spicepodShape } from '../../src/spicepod/schema/spicepod.ts';
import { childOf, fieldsOf, kindOf, notesOf } from '../../src/spicepod/shape.ts';
import { expandPath } from '../../src/spicepod/support.ts';
import { dataset, errorsOf, load } from './support.ts';

const SAMPLES = {
  string: ['x'],
  boolean: [true, false],
  integer: [7],
  duration: ['7s'],
  size: ['7MB'],
};

/** Each setting of the schema, as a path and the values to try. */
function* settingsOf(shape, path = []) {
  const kind = kindOf(shape);
  const { type } = notesOf(shape);
  if (kind === 'object') {
    for (const [key, field] of Object.entries(fieldsOf(shape))) yield* settingsOf(field, [...path, key]);
  } else if (kind === 'array') yield* settingsOf(childOf(shape), path);
  else if (kind === 'record') yield* settingsOf(childOf(shape), [...path, '*']);
  else yield { path, values: type ? (SAMPLES[type] ?? type) : ['x'], shape };
}

const ALSO_NEEDED = {
  views: { sql: 'SELECT 1' },
  functions: { from: 'sql', body: '1', signature: { returns: 'int64' } },
  signature: { returns: 'int64' },
  workers: { load_balance: { routing: [{ from: 'model' }] } },
  routing: { from: 'model' },
};

/** The least that sets `path` to `value`, required keys included. */
function bodyWith(shape, path, value, name = '') {
  if (kindOf(shape) === 'array') return [bodyWith(childOf(shape), path, value, name)];
  if (path.length === 0) return value;
  const [key, ...rest] = path;
  if (kindOf(shape) === 'record') return value === null ? {} : { key: bodyWith(childOf(shape), rest, value) };
  const required = (name === '' ? [] : (notesOf(shape).required ?? [])).map((needed) => [
    needed,
    needed === 'enabled' || 'env',
  ]);
  return {
    ...Object.fromEntries(required),
    ...(notesOf(shape).required && ALSO_NEEDED[name]),
    [key]: bodyWith(childOf(shape, key), rest, value, key),
  };
}

const outcomeOf = (path, value) =>
  load({
    ...(path[0] === 'functions' && { runtime: { functions: { enabled: true } } }),
    ...(path.includes('embeddings') && { embeddings: [{ from: 'env', name: 'env' }] }),
    ...(path[0] === 'workers' && { models: [{ from: 'env', name: 'model' }] }),
    ...bodyWith(spicepodShape, path, value),
  }).then(
    (pod) => JSON.stringify({ ...pod, directory: undefined }),
    (error) => error.message,
  );

const settings = [...settingsOf(spicepodShape)];

it('every row names a setting of the schema', () => {
  const paths = settings.map(({ path }) => `${path.join('.')}.`);
  const rows = NOT_BUILT.flatMap((row) => expandPath(row.path));
  expect(rows.filter((row) => !paths.some((path) => path.startsWith(`${row}.`)))).toEqual([]);
});

it('no setting is silently ignored: it changes the config, or is reported', async () => {
  const descriptive =
    /^(version|kind|name|.*\.description|(metadata|(views|catalogs|functions|models|embeddings|.*columns)\.metadata)\.\*|.*columns\.name|secrets\.name|workers\.type)$/;
  // These only tune a block that is off by default, or can only switch it off.
  const dormant = /^(runtime\.cors\.allowed_origins|runtime\.(telemetry|functions)\.enabled|snapshots\.enabled)$/;
  const ignored = [];
  for (const { path, values, shape } of settings) {
    const name = path.join('.');
    if (descriptive.test(name) || dormant.test(name)) continue;
    const unset = await outcomeOf(path, null);
    const outcomes = await Promise.all(values.map((value) => outcomeOf(path, value)));
    const silent = values.filter((_, n) => outcomes[n] === unset && !outcomes[n].includes('not supported yet'));
    // One value of a choice may be what leaving it out means.
    if (silent.length > (values.length > 1 || notesOf(shape).default ? 1 : 0)) ignored.push(`${name}: ${silent}`);
  }
  expect(ignored).toEqual([]);
});

describe.each(NOT_BUILT.map((row) => [row.path, row]))('%s', (_path, row) => {
  it(`is reported as ${row.severity}`, async () => {
    for (const target of expandPath(row.path)) {
      const { path, values } = settings.find((setting) => `${setting.path.join('.')}.`.startsWith(`${target}.`));
      const outcomes = await Promise.all((row.value ? [row.value] : values).map((value) => outcomeOf(path, value)));
      const reported = outcomes.find((outcome) => outcome.includes(row.advice));
      expect(reported, target).toMatch(row.severity === 'error' ? /^spicepod\.yaml:\d+: / : /^\{/);
    }
  });
});

it('a value that is not built falls back', async () => {
  const pod = await load({ datasets: [{ from: 'file:a', name: 'a', access: 'read_write_create' }] });
  expect(pod.warnings).toEqual([
    "spicepod.yaml:7: 'datasets.access' set to 'read_write_create' is not supported yet. Rows can be written, and no table created.",
  ]);
  expect(pod.datasets[0].writable).toBe(true);
});

it('a setting that is off, empty or at its default is not reported', async () => {
  const pod = await load({
    runtime: {
      tls: { enabled: false },
      auth: { api_key: { enabled: false, keys: ['k'] } },
      telemetry: { enabled: false },
    },
    models: [],
    ...dataset({ access: 'read', acceleration: { enabled: false, refresh_mode: 'append', primary_key: 'id' } }),
  });
  expect(pod.warnings).toEqual([]);
  expect(pod.datasets[0].acceleration).toBeUndefined();
});

it('other spellings are held to the same rows', async () => {
  const errors = await errorsOf(dataset({ acceleration: { columns: [{ name: 'body', nullable: false }] } }));
  expect(errors.map((line) => line.split("'")[1])).toEqual(['datasets.columns.nullable']);
});

it('the manual lists exactly the rows (update it with vitest -u)', async () => {
  const file = fileURLToPath(new URL('../../docs/spicepod.md', import.meta.url));
  const heading = '| Setting | Result | Note |\n|---|---|---|\n';
  const rows = NOT_BUILT.map(({ path, value, severity, advice }) => {
    const narrowing = value ? `: \`${value}\`` : '';
    return `| \`${path}\`${narrowing} | ${severity} | ${advice} |\n`;
  });
  const [before] = readFileSync(file, 'utf8').split(heading);
  await expect(before + heading + rows.join('')).toMatchFileSnapshot(file);
});
