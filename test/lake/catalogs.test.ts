/* The catalogs here are stand-ins, for logins, paging and failures. Iceberg's real one is in test/interop. */
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { parseJson, printJson } from '../../src/encoding/exact-json.ts';
import { withSnapshot } from '../../src/lake/iceberg/metadata.ts';
import { startS3, watchedServer } from '../support/s3.ts';
import { failureOf } from './compare.ts';
import { start } from './serve.ts';
import { icebergMetadata, useTables } from './tables.ts';

const tables = useTables();

/** `answer(url, request, body)` gives a status and a body, or only a body. */
async function jsonServer(answer) {
  const server = await watchedServer(async (request, response) => {
    const reply = answer(new URL(request.url, server.url), request, await text(request));
    const [status, body] = Array.isArray(reply) ? reply : [200, reply];
    response.writeHead(status, { 'content-type': 'application/json' }).end(printJson(body));
  });
  onTestFinished(server.stop);
  return server;
}

/** One table, `a.b.t`, under the prefix `p`. `onCommit` may give the status of a commit that was made. */
async function restCatalog({ location = tables.newFolder(), config, admits = () => true, onCommit } = {}) {
  let metadata = icebergMetadata(location, { n: 'int' });
  const server = await jsonServer(({ pathname, searchParams }, request, body) => {
    const refusal = admits(request, body);
    if (refusal !== true) return refusal;
    if (pathname === '/v1/config') return { overrides: { prefix: searchParams.get('warehouse') ?? 'p' } };
    if (pathname === '/v1/p/namespaces')
      return { namespaces: { '': [['a']], a: [['a', 'b']] }[searchParams.get('parent') ?? ''] ?? [] };
    if (pathname === '/v1/p/namespaces/a/tables') return { identifiers: [] };
    if (pathname === '/v1/p/namespaces/a%1Fb/tables')
      return searchParams.has('pageToken')
        ? { identifiers: [{ name: 't' }] }
        : { identifiers: [{ name: 'gone' }], 'next-page-token': 'x' };
    if (pathname !== '/v1/p/namespaces/a%1Fb/tables/t') return [404, { error: { message: 'No such table' } }];
    if (!body) return { metadata, config };
    const { requirements, updates } = parseJson(body);
    if (requirements.at(-1)['snapshot-id'] !== (metadata['current-snapshot-id'] ?? null)) return [409, {}];
    metadata = withSnapshot({ metadata, location }, updates[0].snapshot);
    return [onCommit?.() ?? 200, {}];
  });
  return Object.assign(server, {
    table: { from: `iceberg:${server.url}/v1/namespaces/a%1Fb/tables/t`, name: 't', access: 'read_write' },
  });
}

test('a catalog is listed page by page, and a table is opened by its first query', async () => {
  const rest = await restCatalog();
  const views = [{ name: 'v', sql: 'SELECT count(*) AS n FROM ice."a.b".t' }];
  const catalogs = [{ from: `iceberg:${rest.url}/v1/namespaces`, name: 'ice' }];
  const server = await start({ catalogs });
  const loads = () => rest.requests.filter(({ url }) => url.includes('/tables/'));
  const names = "SELECT table_name FROM information_schema.tables WHERE table_catalog = 'ice' ORDER BY 1";
  expect(await server.column(names)).toEqual(['gone', 't']);
  expect(loads()).toEqual([]);
  expect(await server.column('DESCRIBE ice."a.b".t')).toEqual(['n']);
  expect(loads()).toHaveLength(1);
  await expect(server.rows('FROM ice."a.b".gone')).rejects.toThrow(/cannot be opened.*404\. No such table/);
  await expect(server.rows('INSERT INTO ice."a.b".t VALUES (1)')).rejects.toThrow(
    "its dataset or catalog 'access: read_write'",
  );
  expect(await (await start({ catalogs, views })).column('FROM v')).toEqual([0]);
});

test('a request is repeated when the catalog closes the connection', async () => {
  const rest = await restCatalog();
  rest.intercept = (request, _, proceed) => (rest.requests.length % 2 ? request.socket.end() : proceed());
  const server = await start({ datasets: [rest.table] });
  expect(await server.column('SELECT count(*) FROM t')).toEqual([0]);
  expect(server.logs.join()).not.toContain('the server');
});

test('a commit whose reply is lost is not made twice', async () => {
  const server = await start({ datasets: [(await restCatalog({ onCommit: () => 502 })).table] });
  for (const n of [1, 2]) expect(await server.rows(`INSERT INTO t VALUES (${n})`)).toEqual([{ count: 1 }]);
  expect(await server.column('FROM t ORDER BY n')).toEqual([1, 2]);
});

test('gets a token, renews one that is refused, and never shows the secret', async () => {
  let valid = 'first';
  const rest = await restCatalog({
    admits({ url, headers }, body) {
      if (url !== '/v1/oauth/tokens')
        return headers.authorization === `Bearer ${valid}` || [401, { error: { message: headers.authorization } }];
      const expected = 'grant_type=client_credentials&scope=catalog&client_id=me&client_secret=open%3Asesame';
      return body === expected ? { access_token: valid } : [400, { message: body }];
    },
  });
  const server = await start({
    datasets: [{ ...rest.table, params: { iceberg_oauth2_credential: 'me:open:sesame' } }],
  });
  valid = 'second';
  expect(await server.rows('FROM t')).toEqual([]);
  for (const params of [
    { iceberg_oauth2_credential: 'me:hush hush' },
    { iceberg_token: 'hush' },
    { iceberg_token: 'hush\nhush' },
  ]) {
    const message = await failureOf({ ...rest.table, params });
    expect(message).toMatch(/Check iceberg_/);
    expect(message).not.toContain('hush');
  }
});

test('signs its requests, and uses the storage credentials that the catalog gives', async () => {
  const s3 = await startS3();
  onTestFinished(s3.remove);
  const config = { 's3.endpoint': s3.url, 's3.access-key-id': 'S3RVER', 's3.secret-access-key': 'S3RVER' };
  const rest = await restCatalog({ location: 's3://lake/t', config });
  const server = await start({ datasets: [rest.table] });
  await server.rows('INSERT INTO t VALUES (4)');
  expect(await server.column('FROM t')).toEqual([4]);
  expect(s3.requests.at(-1).headers.authorization).toContain('Credential=S3RVER/');

  const params = {
    iceberg_sigv4_enabled: true,
    iceberg_signing_region: 'eu-west-1',
    iceberg_s3_access_key_id: 'S3RVER',
    iceberg_s3_secret_access_key: 'S3RVER',
  };
  await start({ datasets: [{ ...rest.table, params }] });
  expect(rest.requests.at(-1).headers.authorization).toMatch(
    /^AWS4-HMAC-SHA256 Credential=S3RVER\/\d+\/eu-west-1\/glue\//,
  );
});

test('Unity Catalog and Databricks give Delta tables, and refuse one with a row filter', async () => {
  const table = tables.delta({ n: 'long' });
  table.commit(await table.file('SELECT 7::BIGINT AS n'));
  const delta = { data_source_format: 'DELTA', storage_location: `file://${table.folder}` };
  const all = [{ name: 't', ...delta }, { name: 'hidden', ...delta, row_filter: {} }, { name: 'a_view' }];
  const unity = await jsonServer(({ pathname, searchParams }, { headers }) => {
    const path = pathname.replace('/api/2.1/unity-catalog/', '');
    if (headers.authorization !== 'Bearer key') return [401, {}];
    if (path === 'schemas') return { schemas: [{ name: 's' }] };
    const page = Number(searchParams.get('page_token'));
    if (path === 'tables') return { tables: [all[page]], next_page_token: page < 2 ? String(page + 1) : null };
    return all.find(({ name }) => path === `tables/main.s.${name}`);
  });
  const params = { mode: 'delta_lake', databricks_endpoint: unity.url, databricks_token: 'key' };
  const server = await start({
    datasets: [{ from: 'databricks:main.s.t', name: 't', params }],
    catalogs: [
      {
        from: `unity_catalog:${unity.url}/api/2.1/unity-catalog/catalogs/main`,
        name: 'uc',
        params: { unity_catalog_token: 'key' },
      },
      { from: 'databricks:main', name: 'db', params, include: ['s.t'] },
    ],
  });
  expect(await server.column('FROM t UNION ALL FROM uc.s.t UNION ALL FROM db.s.t')).toEqual([7, 7, 7]);
  expect(
    await server.column("SELECT table_name FROM information_schema.tables WHERE table_schema = 's' ORDER BY 1"),
  ).toEqual(['hidden', 't', 't']);
  await expect(server.rows('FROM uc.s.hidden')).rejects.toThrow('has a row filter');
  expect(await failureOf({ from: 'databricks:main.s.t', params: { ...params, mode: 'spark_connect' } })).toContain(
    "or 'mode: delta_lake'",
  );
});

test("the runtime's own Iceberg routes list namespaces and tables, with Iceberg's errors", async () => {
  const server = await start({ datasets: [{ from: 'file:t.csv', name: 'sales.t' }] }, { 't.csv': 'n\n1\n' });
  const get = async (path) => (await server.fetch(`/v1/${path}`)).json();
  expect(await get('config')).toMatchObject({
    overrides: {},
    defaults: {},
    endpoints: expect.arrayContaining(['GET /v1/{prefix}/namespaces']),
  });
  expect(await get('namespaces')).toEqual({ namespaces: [['spice']] });
  expect((await get('namespaces?parent=spice')).namespaces).toContainEqual(['spice', 'sales']);
  expect(await get('namespaces/spice%1Fsales/tables')).toEqual({
    identifiers: [{ namespace: ['spice', 'sales'], name: 't' }],
  });
  const { metadata } = await get('namespaces/spice%1Fsales/tables/t');
  expect(metadata.schemas[0].fields).toEqual([{ id: 1, name: 'n', type: 'long', required: false }]);
  expect(await get('namespaces/nothing')).toEqual({
    error: { message: expect.any(String), type: 'NoSuchNamespaceException', code: 404 },
  });
  expect((await get('namespaces/spice%1Fsales/tables/u')).error.type).toBe('NoSuchTableException');
  const head = async (path) => (await server.fetch(`/v1/namespaces/${path}`, { method: 'HEAD' })).status;
  expect([await head('spice%1Fsales'), await head('spice%1Fsales/tables/t'), await head('spice%1Fx')]).toEqual([
    200, 200, 404,
  ]);
});
