import { writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import fc from 'fast-check';
import { generate } from 'selfsigned';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseConnectionString } from '../../src/drivers/postgres/connection-string.ts';
import { createConnectorHost } from '../contract/connector-host.ts';
import { startPostgres } from '../support/postgres.ts';
import { eventually } from '../support/runtime.ts';

const PASSWORD = "p@ss w:rd/'\\%";
const RULES = `
  hostssl all holder 127.0.0.1/32 cert
  hostssl all cleartext 127.0.0.1/32 reject
  host all all 127.0.0.1/32 scram-sha-256`;

let host;
let secure;
let plain;
let certificates;

const certificateFor = (name) =>
  generate([{ name: 'commonName', value: name }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames: [{ type: 2, value: name }] }],
  });

beforeAll(async () => {
  const [server, holder] = await Promise.all(['localhost', 'holder'].map(certificateFor));
  certificates = { server, holder };
  const files = {
    'server.crt': server.cert,
    'server.key': server.private,
    'ca.crt': holder.cert,
    'pg_hba.conf': RULES,
  };
  [host, plain, secure] = await Promise.all([
    createConnectorHost(),
    startPostgres({ settings: { unix_socket_directories: tmpdir() } }),
    startPostgres({ settings: { ssl: 'on', ssl_ca_file: 'ca.crt' }, files }),
  ]);
  for (const [name, text] of Object.entries({ root: server.cert, other: holder.cert, key: holder.private })) {
    writeFileSync(host.path(`${name}.pem`), text);
  }
  for (const postgres of [plain, secure]) {
    await postgres.query(`
      CREATE VIEW session AS SELECT ssl, current_user AS who FROM pg_stat_ssl WHERE pid = pg_backend_pid();
      CREATE VIEW slow AS SELECT 1 AS id FROM pg_sleep(60);
      CREATE ROLE awkward SUPERUSER LOGIN PASSWORD $$${PASSWORD}$$;
      CREATE ROLE cleartext SUPERUSER LOGIN PASSWORD '${postgres.params.pg_pass}';
      CREATE ROLE holder SUPERUSER LOGIN`);
  }
});
afterAll(() => Promise.all([host?.remove(), plain?.stop(), secure?.stop()]));

const session = async (params) => (await host.query(await host.open({ from: 'postgres:session', params })))[0];

describe('TLS', () => {
  const over = (postgres, params) => {
    const { pg_sslmode, ...rest } = postgres.params;
    return session({ ...rest, ...params });
  };

  test.each([
    [{ pg_host: 'localhost', pg_sslrootcert: 'root.pem' }, true],
    [{ pg_sslmode: 'verify-ca', pg_sslrootcert: 'root.pem' }, true],
    [{ pg_sslmode: 'require' }, true],
    [{ pg_sslmode: 'prefer' }, true],
    [{ pg_sslmode: 'prefer', pg_user: 'cleartext' }, false],
    [{ pg_sslmode: 'disable' }, false],
    [{ pg_connection_string: 'sslmode=require channel_binding=require' }, true],
    [{ pg_connection_string: 'sslmode=disable', pg_sslmode: 'require' }, true],
  ])('%j connects, encrypted: %s', async (params, ssl) => expect(await over(secure, params)).toMatchObject({ ssl }));

  test.each([
    [{ pg_host: 'localhost' }, /self-signed certificate. Set pg_sslrootcert/],
    [{ pg_sslrootcert: 'root.pem' }, /does not match.*verify-ca/],
    [{ pg_sslmode: 'verify-ca', pg_sslrootcert: 'other.pem' }, /self-signed certificate/],
    [{ pg_sslrootcert: 'missing.pem' }, /certificate file cannot be read.*missing.pem/],
    [{ pg_connection_string: 'sslmode=disable channel_binding=require' }, /channel_binding is required/],
  ])('%j is refused', (params, message) => expect(over(secure, params)).rejects.toThrow(message));

  test('the root certificate may be given as text', async () => {
    const params = { pg_host: 'localhost', pg_sslrootcert: certificates.server.cert };
    expect(await over(secure, params)).toMatchObject({ ssl: true });
  });

  test('a client certificate logs in', async () => {
    const params = { pg_user: 'holder', pg_connection_string: 'sslmode=require sslcert=other.pem sslkey=key.pem' };
    expect(await over(secure, params)).toEqual({ ssl: true, who: 'holder' });
  });

  test('only prefer goes on without it', async () => {
    expect(await over(plain, { pg_sslmode: 'prefer' })).toMatchObject({ ssl: false });
    for (const params of [{}, { pg_sslmode: 'require' }]) {
      await expect(over(plain, params)).rejects.toThrow(/does not support SSL.*pg_sslmode/);
    }
  });

  test('a cancelled scan stops at the server', async () => {
    const table = await host.open({ from: 'postgres:slow', params: { ...secure.params, pg_sslmode: 'require' } });
    const sleepers = () => secure.query("SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
    const stop = new AbortController();
    const failure = host.query(table, 'FROM rows', {}, stop.signal).catch((error) => error);
    await eventually(async () => expect(await sleepers()).toHaveLength(1));
    stop.abort();
    expect(await failure).toMatchObject({ kind: 'cancelled' });
    await eventually(async () => expect(await sleepers()).toEqual([]));
  });
});

test('a Unix socket needs no TLS', async () => {
  expect(await session({ ...plain.params, pg_host: tmpdir(), pg_sslmode: 'require' })).toMatchObject({ ssl: false });
});

describe('connection strings', () => {
  const quoted = (text) => `'${text.replace(/['\\]/g, '\\$&')}'`;

  test('both forms log in', async () => {
    for (const text of [
      `postgresql://awkward:${encodeURIComponent(PASSWORD)}@127.0.0.1:${plain.port}/postgres?sslmode=disable`,
      `host=127.0.0.1 port = ${plain.port} dbname=postgres user=awkward password=${quoted(PASSWORD)} sslmode=disable`,
    ]) {
      expect(await session({ pg_connection_string: text })).toEqual({ ssl: false, who: 'awkward' });
    }
  });

  test('a parameter that the string overrides is reported', async () => {
    expect(await session({ ...plain.params, pg_connection_string: 'user=cleartext' })).toMatchObject({
      who: 'cleartext',
    });
    expect(host.warnings).toContain('pg_user has no effect: pg_connection_string sets user.');
  });

  test('any password survives either form', () => {
    const survives = (password) => {
      const url = `postgres://u:${encodeURIComponent(password)}@[::1]:5/d`;
      expect(parseConnectionString(url)).toEqual({ user: 'u', password, host: '::1', port: '5', dbname: 'd' });
      expect(parseConnectionString(`password=${quoted(password)} user=u`)).toEqual({ user: 'u', password });
    };
    fc.assert(fc.property(fc.string({ minLength: 1 }), survives), { seed: 1 });
  });

  test.each([
    'password=hunter2 hunter2',
    "password='hunter2",
    'password=a hunter2=b',
    'postgres://u:hunter2/x@localhost/d',
    'postgres://u:hunter2%@localhost/d',
    'sslmode=hunter2',
    'port=hunter2',
  ])('%s is refused without being quoted', async (text) => {
    const error = await session({ pg_connection_string: text }).catch((failure) => failure);
    expect(error.kind).toBe('configuration');
    expect(error.message).not.toContain('hunter2');
  });
});

test.each([
  [{ pg_pass: 'wrong' }, /password authentication failed.*Check pg_user and pg_pass/],
  [{ pg_pass: '' }, /wants a password. Set pg_pass/],
  [{ pg_db: 'absent' }, /"absent" does not exist. Check pg_db/],
  [{ pg_port: 70000 }, /pg_port must be a whole number from 1 to 65535/],
  [{ connection_pool_size: 0 }, /connection_pool_size must be/],
  [{ pg_connection_pool_min_idle: 6 }, /pg_connection_pool_min_idle must be a whole number from 0 to 5/],
])('%j names its fix', (params, message) => expect(session({ ...plain.params, ...params })).rejects.toThrow(message));

describe('table names', () => {
  const open = (path) => host.open({ from: `postgres:${path}`, params: plain.params });

  beforeAll(() =>
    plain.query(`
      CREATE SCHEMA sales;
      CREATE TABLE sales."Orders" AS SELECT 'mixed' AS "OrderID";
      CREATE TABLE twin AS SELECT 'lower' AS "OrderID";
      CREATE TABLE "Twin" AS SELECT 'upper' AS "OrderID";
      CREATE MATERIALIZED VIEW "a.b""; --" AS SELECT 'odd' AS "OrderID";
      CREATE TABLE clash (a int, "A" int)`),
  );

  test.each([
    ['Sales.Orders', 'mixed'],
    ['postgres.sales."Orders"', 'mixed'],
    ['Twin', 'lower'],
    ['"Twin"', 'upper'],
    ['"a.b""; --"', 'odd'],
  ])('%s is found', async (path, OrderID) => expect(await host.query(await open(path))).toEqual([{ OrderID }]));

  test.each([
    ['twin; DROP TABLE twin', /was not found in database 'postgres'/],
    ['other.public.twin', /cross-database/],
    ['a.b.c.d', /is not a table name/],
    ['clash', /"a" and "A" differ only in case/],
  ])('%s is refused', (path, message) => expect(open(path)).rejects.toThrow(message));
});
