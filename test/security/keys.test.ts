import { Socket } from 'node:net';
import { status } from '@grpc/grpc-js';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { FLIGHT_METHODS } from '../../src/encoding/flight/flight.ts';
import { CommandStatementUpdate } from '../../src/encoding/flight/flight-sql.ts';
import { command, connect } from '../flight/client.ts';
import { restart, start } from '../refresh/support.ts';
import { createProject, servePod } from '../support/runtime.ts';
import { ALL_PORTS, AUTH, as, FILES, pgClient, podWith, READER, WRITER } from './support.ts';
import { send } from './web.ts';

const INSERT = "INSERT INTO notes (id) VALUES ('a')";
const REFRESH = '/v1/datasets/people/acceleration/refresh';

let server;
let flight;
beforeAll(async () => {
  server = await servePod(podWith({ auth: AUTH }), FILES, ALL_PORTS);
  flight = connect(server.flightAddress);
});
afterAll(() => {
  flight.close();
  return server.stop();
});

async function registeredRoutes() {
  const { paths } = await (await server.fetch('/v1/openapi.json', { headers: as(READER) })).json();
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ method: method.toUpperCase(), path, operation })),
  );
}

const call = ({ method, path }, headers) =>
  server.fetch(path.replace(/\{\w+\}/g, 'people'), { method, headers, body: method === 'GET' ? undefined : '{}' });

test('every route but the probes, and every RPC, refuses a request without a valid key', async () => {
  const routes = await registeredRoutes();
  expect(routes.length).toBeGreaterThan(20);
  const wrong = [
    {},
    as(''),
    as('wrong'),
    as(`${WRITER}:rw`),
    as(READER.slice(0, -1)),
    as(READER + READER),
    { authorization: 'Bearer x' },
  ];
  for (const headers of wrong) {
    const answered = [];
    for (const route of routes) if ((await call(route, headers)).status !== 401) answered.push(route.path);
    expect(answered).toEqual(['/health', '/v1/ready']);
    for (const name of Object.keys(FLIGHT_METHODS)) {
      await expect(flight.call(name, [{}], headers), name).rejects.toMatchObject({ code: status.UNAUTHENTICATED });
    }
  }
  expect((await server.fetch('/v1/datasets', { method: 'HEAD' })).status).toBe(401);
  await expect(pgClient(server, { password: 'wrong' })).rejects.toMatchObject({ code: '28P01' });
});

test('X-API-Key outranks a bearer token', async () => {
  const bearer = { authorization: `Bearer ${READER}` };
  expect(await server.rows('SELECT 1 AS n', bearer)).toEqual([{ n: 1 }]);
  expect((await server.sql('SELECT 1', { ...bearer, ...as('wrong') })).status).toBe(401);
});

test('a read-only key changes nothing on any protocol', async () => {
  const refused = [];
  for (const route of await registeredRoutes()) {
    const response = await call(route, as(READER));
    if (response.status !== 403) continue;
    expect(await response.json()).toEqual({ message: 'API key does not allow write access' });
    refused.push(route.path);
  }
  expect(refused.sort()).toEqual([
    '/v1/datasets/{name}/acceleration',
    '/v1/datasets/{name}/acceleration/refresh',
    '/v1/queries/{id}/cancel',
    '/v1/sql/active',
    '/v1/sql/{id}/cancel',
  ]);
  expect((await server.sql(INSERT, as(READER))).status).toBe(403);
  const submitted = await server.fetch('/v1/queries', {
    method: 'POST',
    headers: as(READER),
    body: JSON.stringify({ sql: INSERT }),
  });
  expect(submitted.status).toBe(403);
  const denied = { code: status.PERMISSION_DENIED };
  await expect(flight.fetch(INSERT, as(READER))).rejects.toMatchObject(denied);
  await expect(flight.get(INSERT, as(READER))).rejects.toMatchObject(denied);
  for (const flightDescriptor of [command(CommandStatementUpdate, { query: INSERT }), { type: 1, path: ['notes'] }])
    await expect(flight.call('doPut', [{ flightDescriptor }], as(READER))).rejects.toMatchObject(denied);
  await expect((await pgClient(server, { password: READER })).query(INSERT)).rejects.toMatchObject({ code: '25006' });

  expect(await server.rows('SELECT count(*) AS n FROM notes', as(READER))).toEqual([{ n: 0 }]);
  expect(await server.rows(INSERT, as(WRITER))).toEqual([{ count: 1 }]);
  expect((await (await pgClient(server, { password: WRITER })).query(INSERT)).rowCount).toBe(1);
});

test('a handshake gives a token with the rights of its key, and never the key', async () => {
  const { headers } = await flight.call('handshake', [{}], { authorization: `Basic ${btoa(`:${READER}`)}` });
  const { authorization } = headers;
  expect(authorization).toBe(`Bearer ${headers['x-session-id']}`);
  expect(authorization).not.toContain(READER);
  expect(await flight.rows('SELECT 1 AS n', { authorization })).toEqual([{ n: 1n }]);
  await expect(flight.fetch(INSERT, { authorization })).rejects.toMatchObject({ code: status.PERMISSION_DENIED });
  const forged = authorization.replace(/ ./, (start) => (start === ' 0' ? ' 1' : ' 0'));
  await expect(flight.fetch('SELECT 1', { authorization: forged })).rejects.toMatchObject({
    code: status.UNAUTHENTICATED,
  });
});

test('each key has its own cached results and submitted queries', async () => {
  const ask = async (key, sql, more) => {
    const response = await server.sql(sql, { ...as(key), ...more });
    return [
      response.headers.get('results-cache-status'),
      response.headers.get('results-cache-scope'),
      await response.text(),
    ];
  };
  const sql = 'SELECT name FROM people WHERE id = 1';
  expect((await ask(READER, sql)).slice(0, 2)).toEqual(['MISS', 'user']);
  expect([(await ask(READER, sql))[0], (await ask(WRITER, sql))[0]]).toEqual(['HIT', 'MISS']);
  await ask(READER, "SELECT 'planted' AS x", { 'spice-cache-key': 'k' });
  expect((await ask(WRITER, "SELECT 'own' AS x", { 'spice-cache-key': 'k' }))[2]).toBe('[{"x":"own"}]');

  const body = JSON.stringify({ sql });
  const { status_url: url } = await (
    await server.fetch('/v1/queries', { method: 'POST', headers: as(READER), body })
  ).json();
  expect((await server.fetch(url, { headers: as(READER) })).status).toBe(200);
  expect((await server.fetch(url, { headers: as(WRITER) })).status).toBe(404);
});

test('a key shows in no history, error or log', async () => {
  const failed = await (await server.sql(`SELECT CAST('${WRITER}' AS INT)`, as(WRITER))).text();
  const history = await (await server.sql('SELECT * FROM runtime.task_history', as(WRITER))).text();
  expect(history).toContain("CAST('***' AS INT)");
  expect(failed + history + server.logs.join()).not.toMatch(/(reader|writer)-key/);
});

test('a key never crosses the Postgres wire', async () => {
  const sent = [];
  const stream = new Socket();
  const write = stream.write.bind(stream);
  stream.on('connect', () => {
    stream.write = (bytes, ...rest) => sent.push(bytes) && write(bytes, ...rest);
  });
  const client = await pgClient(server, { password: WRITER, stream: () => stream });
  expect((await client.query(INSERT.replace("'a'", "'scram'"))).rowCount).toBe(1);
  expect(Buffer.concat(sent).toString()).toContain('SCRAM-SHA-256');
  expect(Buffer.concat(sent).toString()).not.toContain(WRITER);
});

test('a read-only key sees only its own tasks, by every route', async () => {
  const views = [{ name: 'inputs', sql: 'SELECT input FROM runtime.task_history' }];
  const project = createProject({ ...podWith({ auth: AUTH }), views }, FILES);
  onTestFinished(project.remove);
  const own = await restart(project, ALL_PORTS);
  const wire = await pgClient(own, { password: READER });
  const arrow = connect(own.flightAddress);
  onTestFinished(arrow.close);
  const bearer = (key) => ({ authorization: `Bearer ${key}` });
  const text = async (sql, key, headers) => (await own.sql(sql, { ...as(key), ...headers })).text();
  const HISTORY = 'SELECT input FROM runtime.task_history';

  await text("SELECT 'private'", WRITER);
  await text("SELECT 'mine' AS by_http", READER);
  await wire.query("SELECT 'mine' AS by_wire");
  await arrow.rows("SELECT 'private' AS other", bearer(WRITER));
  await arrow.rows("SELECT 'mine' AS by_flight", bearer(READER));
  expect(await text(HISTORY, WRITER)).toMatch(/private.*mine/s);
  for (const sql of [
    HISTORY,
    'SELECT input FROM inputs',
    `WITH t AS (${HISTORY}) SELECT (SELECT string_agg(input, '') FROM t)`,
  ]) {
    const seen = [
      await text(sql, READER),
      await text(sql, READER, { origin: 'https://other.test' }),
      JSON.stringify((await wire.query(sql)).rows),
      JSON.stringify(await arrow.rows(sql, bearer(READER))),
    ];
    for (const each of seen) expect(each).toMatch(/^(?!.*private)(?=.*by_http)(?=.*by_wire)(?=.*by_flight)/s);
  }

  project.writePod({ ...podWith({ auth: { api_key: { keys: [READER, WRITER] } } }), views });
  await own.runtime.reload();
  expect(await text(HISTORY, WRITER)).toMatch(/^(?!.*mine).*private/s);
});

describe('a web page', () => {
  const from = async ({ url }, origin, headers) => {
    const post = async (path, body) =>
      (await send(url + path, { method: 'POST', headers: { origin, ...headers } }, body)).status;
    return [await post('/v1/sql', INSERT), await post(REFRESH)];
  };
  const REFUSED = [403, 403];
  const ALLOWED = [200, 201];

  test('from another origin cannot write or refresh, even under a name that points here', async () => {
    const open = await start(podWith({ cors: { enabled: true } }), FILES);
    for (const origin of ['https://other.test', 'null', 'http://127.0.0.1:1'])
      expect(await from(open, origin)).toEqual(REFUSED);
    expect(await from(open, 'http://rebound.test:8090', { host: 'rebound.test:8090' })).toEqual(REFUSED);
    expect(await open.lines('SELECT count(*) FROM notes')).toEqual(['0']);
    expect(await from(open, open.url)).toEqual(ALLOWED);
  });

  test('reads and writes only from the origins that CORS names', async () => {
    const shared = await start(podWith({ cors: { enabled: true, allowed_origins: ['https://App.test/'] } }), FILES);
    const allowedBy = async (target, origin, method) =>
      (
        await send(
          `${target.url}/v1/sql`,
          { method, headers: { origin, 'access-control-request-headers': 'x-api-key' } },
          method === 'POST' ? 'SELECT 1' : '',
        )
      ).headers;
    expect(await allowedBy(shared, 'https://app.test', 'OPTIONS')).toMatchObject({
      'access-control-allow-origin': 'https://app.test',
      'access-control-allow-headers': 'x-api-key',
    });
    expect(await allowedBy(shared, 'https://app.test', 'POST')).toMatchObject({
      'access-control-allow-origin': 'https://app.test',
      'access-control-expose-headers': expect.stringContaining('results-cache-status'),
      'results-cache-status': 'MISS',
      vary: 'Origin',
    });
    for (const [target, origin] of [
      [shared, 'https://app.test.other.test'],
      [server, 'https://app.test'],
    ])
      for (const method of ['OPTIONS', 'POST'])
        expect(await allowedBy(target, origin, method)).not.toHaveProperty('access-control-allow-origin');
    expect(await from(shared, 'https://app.test')).toEqual(ALLOWED);
  });
});

test.each([
  [{ auth: { api_key: { keys: [] } } }, "has no 'keys'"],
  [{ auth: { api_key: { keys: [':rw'] } } }, 'printable ASCII'],
  [{ auth: { api_key: { keys: ['same-key', 'same-key:rw'] } } }, 'both with and without'],
  [{ cors: { enabled: true, allowed_origins: ['app.test'] } }, 'a scheme, host and port'],
])('refuses %j', (runtime, message) => expect(start(podWith(runtime), FILES)).rejects.toThrow(message));
