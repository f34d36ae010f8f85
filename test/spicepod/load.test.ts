import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { loadSpicepod } from '../../src/spicepod/load.ts';
import { dataset, errorsOf, folderOf, HEADER, load, podText } from './support.ts';

const tables = (components) => components.map(({ name }) => name.table);

describe('the file', () => {
  it.each(['v1beta1', 'v1', 'v2', 'v2.0', 'v2.0.0-rc.1'])('may have version %s', async (version) => {
    const pod = await loadSpicepod(folderOf({ 'spicepod.yml': HEADER.replace('v1', version) }));
    expect(pod).toMatchObject({ name: 'test', datasets: [], views: [], catalogs: [], warnings: [] });
  });

  it('may be named directly, and have a byte order mark and Windows line ends', async () => {
    const directory = folderOf({ 'other.yaml': `\uFEFF${podText(dataset()).replaceAll('\n', '\r\n')}` });
    const pod = await loadSpicepod(join(directory, 'other.yaml'));
    expect(pod.directory).toBe(directory);
    expect(pod.datasets[0].locate('name')).toBe('other.yaml:6');
  });

  it('is missed with a hint', () =>
    expect(loadSpicepod(folderOf({}))).rejects.toThrow(/no spicepod\.yaml.*spice init/));

  it('may use anchors and merge keys', async () => {
    const { datasets } = await load(`datasets:
  - {from: 'file:a', name: a, params: &shared {x: 1, y: 2}}
  - {from: 'file:b', name: b, params: {y: 3, <<: *shared}}`);
    expect(datasets[1].params.values).toEqual({ x: '1', y: '3' });
    expect([datasets[1].params.locate('x'), datasets[1].params.locate('y')]).toEqual([
      'spicepod.yaml:5',
      'spicepod.yaml:6',
    ]);
  });
});

describe('runtime', () => {
  it("has Spice's defaults", async () => {
    expect((await load('runtime:\n')).runtime).toEqual({
      shutdownTimeout: 30_000,
      searchCache: { enabled: true, itemTtl: 1000, maxSize: 128 * 2 ** 20 },
      embeddingsCache: { enabled: true, itemTtl: 1000, maxSize: 128 * 2 ** 20 },
      readyState: 'on_load',
      verbose: false,
      query: { asyncResultTtl: 3_600_000, maxQueuedQueries: 1024 },
      allowedOrigins: [],
      taskHistory: expect.objectContaining({
        retentionPeriod: 8 * 3_600_000,
        capturesOutput: false,
        capturesPrompts: true,
      }),
      telemetry: { metricPrefix: '', properties: {}, switches: {} },
      resultsCache: {
        enabled: true,
        maxSize: 128 * 2 ** 20,
        itemTtl: 1000,
        staleWhileRevalidateTtl: 0,
        evictionPolicy: 'lru',
        keyType: 'plan',
        encoding: 'none',
      },
    });
  });

  it('reads the older spellings', async () => {
    const { runtime, directory, warnings } = await load({
      runtime: {
        memory_limit: '4GiB',
        temp_directory: 'spill',
        query: { timeout: '5s' },
        cpu: { cores: 'auto' },
        results_cache: { cache_max_size: '1MB', caching_policy: 'tiny_lfu' },
        caching: { sql_results: { item_ttl: '1m' }, embeddings_results: { enabled: false, cache_max_size: '1MB' } },
      },
    });
    expect(runtime.query).toMatchObject({
      memoryLimit: 2 ** 32,
      tempDirectory: join(directory, 'spill'),
      timeout: 5000,
    });
    expect(runtime.resultsCache).toMatchObject({ maxSize: 1e6, evictionPolicy: 'tiny_lfu', itemTtl: 60_000 });
    expect(runtime.cpuCores).toBeUndefined();
    expect(warnings).toEqual([]);
  });

  it('takes overrides in either spelling, the last one winning', async () => {
    const overrides = [
      'results_cache.enabled=false',
      'query.memory_limit=1GB',
      'cpu.cores=1',
      'cpu.cores=2',
      'query.timeout=',
    ];
    const caching = { sql_results: { enabled: true, item_ttl: '2s' } };
    const { runtime } = await load(
      { runtime: { memory_limit: '4GB', query: { timeout: '1s' }, caching } },
      { overrides },
    );
    expect(runtime).toMatchObject({ cpuCores: 2, resultsCache: { enabled: false, itemTtl: 2000 } });
    expect(runtime.query).toMatchObject({ memoryLimit: 1e9, timeout: undefined });
  });

  it('checks overrides like the file', async () => {
    expect(
      await errorsOf('', { overrides: ['query.timout=1s', 'cpu.cores=0', 'verbose', 'tls.enabled=true'] }),
    ).toEqual([
      "--set-runtime: Write 'verbose' as key.subkey=value, such as query.timeout=30s.",
      "--set-runtime: 'cores' must be a whole number, above zero, or 'auto', not '0'.",
      "--set-runtime: Unknown key 'timout' in 'runtime.query'. Did you mean 'timeout'?",
      "--set-runtime: 'runtime.tls' needs 'certificate' or 'certificate_file'.",
      "--set-runtime: 'runtime.tls' needs 'key' or 'key_file'.",
    ]);
  });
});

describe('datasets', () => {
  it.each([
    ['postgres:public.Orders', 'postgres', 'public.Orders'],
    ['S3://bucket/a:b/', 's3', 'bucket/a:b/'],
    ['file:/data/a.csv', 'file', '/data/a.csv'],
    ['file/a/datasets/b', 'file', 'a/datasets/b'],
    ['mysql/orders', 'mysql', 'orders'],
    ['graphql:https://example.com/graphql', 'graphql', 'https://example.com/graphql'],
    ['spice.ai/org/app/datasets/t', 'spice.ai', 'org/app/datasets/t'],
    ['spiceai:http://localhost:50051', 'spice.ai', 'http://localhost:50051'],
    ['org/app/datasets/t', 'spice.ai', 'org/app/datasets/t'],
    ['eth.blocks', 'spice.ai', 'eth.blocks'],
  ])('from: %s', async (from, connector, path) => {
    expect((await load(dataset({ from }))).datasets[0]).toMatchObject({ from, connector, path });
  });

  it('folds a name unless it is quoted', async () => {
    const { datasets } = await load(dataset({ name: 'Sales."Big.Orders"' }));
    expect(datasets[0].name).toEqual({ catalog: 'spice', schema: 'sales', table: 'Big.Orders' });
  });

  it('keeps parameters exactly as written', async () => {
    const params = '{a: 0123, b: 1.10, c: 18446744073709551615, d: null, e: , f: "", g: "\\t", h: True}';
    const { datasets } = await load(`datasets: [{from: 'file:a', name: a, params: ${params}}]`);
    expect(JSON.stringify(datasets[0].params.values)).toBe(
      '{"a":"0123","b":"1.10","c":"18446744073709551615","d":"null","f":"","g":"\\t","h":"True"}',
    );
  });

  it('carries the federation settings, in their older spellings too', async () => {
    const metadata = { _size: 'enabled', owner: { id: 7 } };
    const acceleration = { ready_state: 'on_schema_resolved', on_zero_results: 'use_source' };
    const pod = await load(dataset({ invalid_type_action: 'warn', mode: 'read', metadata, acceleration }));
    expect(pod.warnings).toEqual([]);
    expect(pod.datasets[0]).toMatchObject({
      unsupportedTypeAction: 'warn',
      readyState: 'on_schema_resolved',
      metadata,
      acceleration: { onZeroResults: 'use_source' },
    });
  });

  it.each([
    [{}, { engine: 'arrow', mode: 'memory', startFresh: false, refresh: { retryEnabled: true, jitterMax: 0 } }],
    [{ mode: 'file_create' }, { engine: 'duckdb', mode: 'file', startFresh: true }],
    [
      { refresh_check_interval: '10s', refresh_jitter_enabled: true },
      { refresh: { checkInterval: 1e4, jitterMax: 1e3 } },
    ],
    [{ refresh_cron: '*/5 * * * * *' }, { refresh: { cron: '*/5 * * * * *' } }],
  ])('acceleration: %j', async (acceleration, expected) => {
    expect((await load(dataset({ acceleration }))).datasets[0].acceleration).toMatchObject(expected);
  });

  it('warns of a setting that needs another', async () => {
    const acceleration = { refresh_jitter_max: '1s', refresh_retry_enabled: false, refresh_retry_max_attempts: 2 };
    expect((await load(dataset({ acceleration }))).warnings).toEqual([
      "spicepod.yaml:8: 'refresh_jitter_max' has no effect without 'refresh_jitter_enabled: true'.",
      "spicepod.yaml:10: 'refresh_retry_max_attempts' has no effect while 'refresh_retry_enabled' is false.",
    ]);
  });

  it('locates a key, or the nearest one around it', async () => {
    const [{ locate, acceleration }] = (await load(dataset({ acceleration: { engine: 'duckdb' } }))).datasets;
    const places = [
      locate(),
      locate('acceleration', 'engine'),
      locate('acceleration', 'mode'),
      acceleration.params.locate('x'),
    ];
    expect(places).toEqual([5, 8, 7, 7].map((line) => `spicepod.yaml:${line}`));
  });
});

describe('catalogs', () => {
  it('are carried with their filters and parameters', async () => {
    const { catalogs, warnings } = await load({
      catalogs: [
        { from: 'postgres', name: 'PG', include: ['public.*'], exclude: ['*.tmp'], params: { pg_port: 1 } },
        { from: 'mysql:shop', name: '"Shop"' },
      ],
    });
    expect(warnings).toEqual([]);
    expect(catalogs).toMatchObject([
      {
        name: 'pg',
        connector: 'postgres',
        path: '',
        include: ['public.*'],
        exclude: ['*.tmp'],
        params: { values: { pg_port: '1' } },
      },
      { name: 'Shop', connector: 'mysql', path: 'shop', include: [], exclude: [] },
    ]);
    expect(catalogs[0].params.locate('pg_port')).toBe('spicepod.yaml:12');
  });

  it('need a free name of one part', async () => {
    const catalogs = ['spice', 'a.b', 'pg', 'PG'].map((name) => ({ from: 'postgres', name }));
    expect(await errorsOf({ catalogs })).toEqual([
      "spicepod.yaml:6: The catalog 'spice' is reserved. Choose another name.",
      "spicepod.yaml:8: A catalog's 'name' must be one identifier, not 'a.b'.",
      "spicepod.yaml:12: The name 'PG' is already used at spicepod.yaml:10.",
    ]);
  });
});

describe('other files', () => {
  it('ref and sql_ref are followed', async () => {
    const pod = await load(
      {
        datasets: [{ ref: 'datasets/a' }, { ref: 'b.yml' }],
        views: [{ ref: 'views/v' }, { name: 'w', sql_ref: 'w.sql' }],
      },
      {
        files: {
          'datasets/a/dataset.yaml': 'from: file:a.csv\nname: a\ninvalid_type_action: ignore\n',
          'b.yml': 'from: file:b.csv\nname: b\n',
          'views/v/view.yml': 'name: v\nsql_ref: v.sql\n',
          'views/v/v.sql': 'SELECT 1',
          'w.sql': 'SELECT 2',
        },
      },
    );
    expect(tables(pod.datasets)).toEqual(['a', 'b']);
    expect(pod.datasets[0].unsupportedTypeAction).toBe('ignore');
    expect(pod.datasets[0].locate('name')).toBe('datasets/a/dataset.yaml:2');
    expect(pod.views.map(({ sql }) => sql)).toEqual(['SELECT 1', 'SELECT 2']);
    expect(pod.views[0].locate('sql')).toBe('views/v/view.yml:2');
  });

  it('their mistakes are reported with the rest', async () => {
    const body = {
      datasets: [{ ref: 'absent' }, { ref: 'a', name: 'x' }, { ref: 'loop' }],
      views: [{ name: 'v', sql_ref: 'absent.sql' }],
      dependencies: ['org/absent'],
    };
    const files = { 'a/dataset.yaml': 'from: file:a\nname: a\nparms: {}', 'loop/dataset.yaml': 'ref: loop' };
    const errors = await errorsOf(body, { files });
    expect(errors.filter((line) => !line.includes('is required'))).toEqual([
      "spicepod.yaml:5: 'ref' names no file. Expected absent/dataset.yaml.",
      "spicepod.yaml:7: 'name' cannot stand beside 'ref'. Move it into the file that 'ref' names.",
      "spicepod.yaml:11: 'sql_ref' names no file: absent.sql",
      expect.stringContaining(
        "spicepod.yaml:13: The dependency 'org/absent' has no spicepod.yaml in spicepods/org/absent.",
      ),
      expect.stringContaining("loop/dataset.yaml:1: Unknown key 'ref'"),
      "a/dataset.yaml:3: Unknown key 'parms' in 'datasets'. Did you mean 'params'?",
    ]);
  });

  it('dependencies load once each, after the spicepod that names them', async () => {
    const pod = await load(
      { dependencies: ['org/left', './right'], ...dataset() },
      {
        files: {
          'spicepods/org/left/spicepod.yaml': podText({
            runtime: {},
            dependencies: ['org/base'],
            datasets: [{ ref: 'd' }],
          }),
          'spicepods/org/left/d/dataset.yaml': 'from: file:l\nname: left',
          'right/spicepod.yaml': podText({ dependencies: ['org/base'], ...dataset({ name: 'right' }) }),
          'spicepods/org/base/spicepod.yaml': podText(dataset({ name: 'base' })),
        },
      },
    );
    expect(tables(pod.datasets)).toEqual(['a', 'left', 'base', 'right']);
    expect(pod.warnings).toEqual([
      expect.stringMatching(/^spicepods\/org\/left\/spicepod.yaml:4: 'runtime' has no effect/),
    ]);
  });

  it('a cycle is refused, through a link too', async () => {
    const files = { 'b/spicepod.yaml': podText({ dependencies: ['..'] }) };
    expect(await errorsOf({ dependencies: ['./b'] }, { files })).toEqual([
      'b/spicepod.yaml:5: Dependencies form a cycle: spicepod.yaml -> b/spicepod.yaml -> spicepod.yaml. Remove one of them.',
    ]);
    const directory = folderOf({ 'spicepod.yaml': podText({ dependencies: ['./again'] }) });
    symlinkSync('.', join(directory, 'again'));
    await expect(loadSpicepod(directory)).rejects.toThrow('form a cycle');
  });
});
