import { readFileSync } from 'node:fs';
import { brotliDecompressSync, gunzipSync, inflateSync } from 'node:zlib';
import { Validator } from '@seriousme/openapi-schema-validator';
import Ajv from 'ajv';
import { tableFromIPC } from 'apache-arrow';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { spicepodJsonSchema } from '../../src/runtime/json-schema.ts';
import { checkout } from '../cli/launch.ts';
import { failingQuery, servePeople } from '../flight/pod.ts';
import { send } from '../security/web.ts';

let server;
beforeAll(async () => {
  server = await servePeople();
});
afterAll(() => server.stop());

const json = async (path) => (await server.fetch(path)).json();

test('the OpenAPI document is valid', async () => {
  expect(await new Validator().validate(await json('/v1/openapi.json'))).toEqual({ valid: true });
});

test('the list routes', async () => {
  expect(await json('/v1/spicepods')).toEqual([
    { name: 'test', version: 'v1', datasets_count: 2, models_count: 0, dependencies_count: 0 },
  ]);
  expect(await (await server.fetch('/v1/spicepods?format=csv')).text()).toContain('\ntest,v1,2,0,0');
  expect([await json('/v1/models'), await json('/v1/functions')]).toEqual([{ object: 'list', data: [] }, []]);
});

test('a result as an Arrow stream', async () => {
  const response = await server.sql('FROM range(300000)', { accept: 'application/vnd.apache.arrow.stream' });
  expect(tableFromIPC(await response.arrayBuffer()).numRows).toBe(300_000);
});

describe('compression', () => {
  const ask = (sql, coding) =>
    send(`${server.url}/v1/sql`, { method: 'POST', headers: { 'accept-encoding': coding } }, sql);

  test.each([
    ['gzip', 'gzip', gunzipSync],
    ['deflate', 'deflate', inflateSync],
    ['gzip;q=0.5, br', 'br', brotliDecompressSync],
  ])('%s, for a whole, a streamed and a cached result', async (accepted, coding, expand) => {
    for (const rows of [2000, 400_000, 2000, 400_000]) {
      const sql = `SELECT i, '${coding}' AS c FROM range(${rows}) t(i)`;
      const { headers, bytes } = await ask(sql, accepted);
      expect(headers).toMatchObject({ 'content-encoding': coding, vary: 'Accept-Encoding' });
      expect(expand(bytes).equals((await ask(sql, 'identity')).bytes)).toBe(true);
    }
  });

  test.each([
    ['SELECT 1', 'gzip'],
    ['FROM range(2000)', 'gzip;q=0'],
    ['FROM range(2000)', 'gzip, deflate'],
  ])('%s is not compressed for %s on loopback', async (sql, accepted) => {
    expect((await ask(sql, accepted)).headers).not.toHaveProperty('content-encoding');
  });

  test('a late failure still breaks the connection', () =>
    expect(ask(failingQuery(900_000, 890_000), 'gzip')).rejects.toThrow());

  test('other routes compress too', async () => {
    const { bytes } = await send(`${server.url}/v1/openapi.json`, { headers: { 'accept-encoding': 'gzip' } });
    expect(JSON.parse(gunzipSync(bytes)).openapi).toBe('3.1.0');
  });
});

describe("the spicepod's JSON Schema", async () => {
  const isValid = new Ajv({ strictTypes: false }).compile(JSON.parse(JSON.stringify(await spicepodJsonSchema())));
  const header = { version: 'v1', kind: 'Spicepod', name: 'x' };
  const dataset = (more) => ({ datasets: [{ from: 'postgres:t', name: 't', ...more }] });

  test('accepts the spicepods in the manual, and other spellings', () => {
    const pages = [
      'README.md',
      ...[
        'spicepod',
        'acceleration',
        'snapshots',
        'kafka',
        'lakehouse',
        'views',
        'postgres',
        'http-apis',
        'security',
        'functions',
        'observability',
        'search',
        'models',
      ].map((name) => `docs/${name}.md`),
    ];
    const examples = pages
      .flatMap((page) => [...readFileSync(checkout + page, 'utf8').matchAll(/```yaml\n(.*?)```/gs)])
      .map(([, text]) => parse(text))
      .filter((pod) => pod.datasets || pod.runtime || pod.secrets || pod.models || pod.workers || pod.tools);
    expect(examples.length).toBeGreaterThan(10);
    const others = [
      { runtime: { results_cache: { cache_max_size: '1MiB' } } },
      dataset({ mode: 'read', params: { pg_port: '${env:PORT}' }, acceleration: { time_column: 'x' } }),
    ];
    for (const pod of [...examples, ...others])
      expect(isValid({ ...header, ...pod }), JSON.stringify([pod, isValid.errors])).toBe(true);
  });

  test.each([
    dataset({ acceleration: { engin: 'duckdb' } }),
    dataset({ acceleration: { engine: 'cayenne', params: { cayenne_target_file_size_mb: 'large' } } }),
    dataset({ params: { pg_sslmode: 'sometimes' } }),
    { datasets: [{ name: 'no_source' }] },
    { runtime: { shutdown_timeout: 'soon' } },
  ])('refuses %j', (pod) => expect(isValid({ ...header, ...pod })).toBe(false));
});
