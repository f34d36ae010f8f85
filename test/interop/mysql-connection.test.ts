import { once } from 'node:events';
import { copyFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { fullScan } from '../../src/contracts/table.ts';
import { createConnectorHost, never } from '../contract/connector-host.ts';
import { start } from '../refresh/support.ts';
import { startMariaDb } from '../support/mariadb.ts';
import { startMySql } from '../support/mysql.ts';
import { eventually, servePod } from '../support/runtime.ts';

const VIEWS = `CREATE VIEW one AS SELECT 1 AS v;
  CREATE VIEW asleep AS SELECT sleep(600) AS v;
  CREATE VIEW endless AS SELECT seq, repeat('x', 100) AS filler FROM seq_1_to_10000000000;
  CREATE VIEW me AS SELECT connection_id() AS id, variable_value <> '' AS tls
    FROM information_schema.session_status WHERE variable_name = 'SSL_CIPHER'`;

let host;
let plain;
let secure;
beforeAll(async () => {
  host = await createConnectorHost();
  const certificate = (name) =>
    generate([{ name: 'commonName', value: name }], {
      keyType: 'ec',
      algorithm: 'sha256',
      extensions: [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }],
    });
  const [own, other] = await Promise.all(['own', 'other'].map(certificate));
  for (const [name, pem] of Object.entries({ own: own.cert, key: own.private, other: other.cert })) {
    writeFileSync(host.path(`${name}.pem`), pem);
  }
  plain = await startMariaDb();
  secure = await startMariaDb({
    serverArguments: [`--ssl-cert=${host.path('own.pem')}`, `--ssl-key=${host.path('key.pem')}`],
  });
  for (const db of [plain, secure]) await db.query(VIEWS);
}, 600_000);
afterEach(async () => {
  await host.closeTables();
  host.warnings.length = 0;
});
afterAll(() => Promise.all([host?.remove(), plain?.stop(), secure?.stop()]));

const open = (db, table, params, signal) =>
  host.open({ from: `mysql:${table}`, params: { ...db.params, ...params } }, signal);
const sessionOf = async (table) => (await host.query(table, 'SELECT id::INT AS id, tls = 1 AS tls FROM rows'))[0];
const running = (db, table) =>
  db.query(`SELECT id FROM information_schema.processlist WHERE info LIKE 'SELECT t.%${table}%'`);
const expectRunning = (db, table, count) =>
  eventually(async () => expect(await running(db, table)).toHaveLength(count));

describe('TLS', () => {
  test.each([
    [{ mysql_sslmode: 'required', mysql_sslrootcert: 'own.pem' }, true],
    [{ mysql_sslmode: 'preferred' }, true],
    [{ mysql_sslmode: 'disabled' }, false],
  ])('%j', async (params, tls) => expect(await sessionOf(await open(secure, 'me', params))).toMatchObject({ tls }));

  test.each([
    [{}, /self-signed certificate.*mysql_sslrootcert/],
    [{ mysql_sslrootcert: 'other.pem' }, /self-signed certificate/],
    [{ mysql_sslrootcert: 'own.pem', mysql_host: 'localhost' }, /does not match/],
    [{ mysql_sslrootcert: 'absent.pem' }, /Cannot read mysql_sslrootcert/],
  ])('by default, %j is refused', async (changes, message) => {
    const { mysql_sslmode, ...params } = secure.params;
    await expect(open({ params }, 'me', changes)).rejects.toThrow(message);
  });

  test('only preferred goes on without it, and says so', async () => {
    await expect(open(plain, 'me', { mysql_sslmode: 'required' })).rejects.toThrow('Turn on TLS at the server');
    expect(await sessionOf(await open(plain, 'me', { mysql_sslmode: 'preferred' }))).toMatchObject({ tls: false });
    expect(host.warnings).toEqual([expect.stringContaining('not encrypted')]);
  });
});

describe("MySQL's generated certificate", () => {
  let db;
  beforeAll(async () => {
    db = await startMySql();
    await db.query('CREATE TABLE shifts (id INT, starts TIME); INSERT INTO shifts VALUES (1, 090000), (2, 130000)');
    copyFileSync(join(db.dataFolder, 'ca.pem'), host.path('ca.pem'));
  }, 600_000);
  afterAll(() => db?.stop());

  function openWith(mode, roots) {
    const address = `spice:${encodeURIComponent(db.params.mysql_pass)}@127.0.0.1:${db.port}`;
    const mysql_connection_string = `mysql://${address}/shop?ssl-mode=${mode}`;
    return open({ params: {} }, 'shifts', { mysql_connection_string, ...(roots && { mysql_sslrootcert: roots }) });
  }

  test('REQUIRED only encrypts, and VERIFY_CA ignores the host name', async () => {
    await db.query('SET GLOBAL require_secure_transport = ON');
    onTestFinished(() => db.query('SET GLOBAL require_secure_transport = OFF'));
    const byParameter = open(db, 'shifts', { mysql_sslmode: 'verify_ca', mysql_sslrootcert: 'ca.pem' });
    for (const table of await Promise.all([openWith('REQUIRED'), openWith('VERIFY_CA', 'ca.pem'), byParameter])) {
      expect(await host.query(table)).toHaveLength(2);
    }
  });

  test.each([
    ['VERIFY_CA', undefined, /self-signed/],
    ['VERIFY_CA', 'other.pem', /self-signed/],
    ['REQUIRED', 'other.pem', /self-signed/],
    ['VERIFY_IDENTITY', 'ca.pem', /does not match.*verify_ca/],
  ])('%s with the issuers %s is refused', (mode, roots, message) =>
    expect(openWith(mode, roots)).rejects.toThrow(message),
  );

  test.each([{}, { acceleration: { enabled: true } }])('a TIME column meets TIME values, with %j', async (more) => {
    const server = await start({ datasets: [{ from: 'mysql:shifts', name: 'shifts', params: db.params, ...more }] });
    for (const test of [
      "starts > TIME '12:00:00'",
      "starts > '12:00:00'",
      "TIME '13:00:00' = starts",
      "starts BETWEEN TIME '12:00:00' AND TIME '14:00:00'",
      "starts IN (TIME '13:00:00', TIME '14:00:00')",
      "greatest(starts, TIME '10:00:00') = starts",
      "coalesce(starts, TIME '10:00:00') > TIME '12:00:00'",
      "CASE WHEN id = 1 THEN TIME '01:00:00' ELSE starts END > TIME '12:00:00'",
    ]) {
      expect.soft(await server.lines(`SELECT id FROM shifts WHERE ${test}`).catch(String), test).toEqual(['2']);
    }
  });
});

describe('settings', () => {
  const withString = (text) => open({ params: {} }, 'one', { mysql_connection_string: text });

  test('a connection string names a host or a socket', async () => {
    const start = `mysql://spice:${encodeURIComponent(plain.params.mysql_pass)}`;
    for (const rest of [`127.0.0.1:${plain.port}/shop?`, `localhost/shop?socket=${plain.socket}&`]) {
      expect(await host.query(await withString(`${start}@${rest}ssl-mode=DISABLED`))).toEqual([{ v: 1 }]);
    }
  });

  test.each([
    'host=hunter2',
    'mysql://u:1/hunter2@h/db',
    'mysql://u:hunter2%@h/db',
    'mysql://u:hunter2@h/db?verify_ca=0',
  ])('the string %s is refused, and not quoted', (text) =>
    expect(withString(text)).rejects.toMatchObject({
      kind: 'configuration',
      message: expect.not.stringContaining('hunter2'),
    }),
  );

  test.each([
    [{ mysql_pass: 'wrong' }, 'source', /Access denied.*Check mysql_user and mysql_pass/],
    [{ mysql_db: 'absent' }, 'source', /Unknown database.*Check mysql_db/],
    [{ mysql_db: '' }, 'configuration', /Set mysql_db/],
    [{ mysql_user: '' }, 'configuration', /Set mysql_user/],
    [{ mysql_tcp_port: 70_000 }, 'configuration', /mysql_tcp_port must be/],
    [{ mysql_pool_min: 6 }, 'configuration', /mysql_pool_min must be/],
  ])('%j is refused', (params, kind, message) =>
    expect(open(plain, 'one', params)).rejects.toMatchObject({ kind, message: expect.stringMatching(message) }),
  );
});

test('datasets share a pool, which keeps to its size and replaces a killed connection', async () => {
  const tables = await Promise.all([1, 2, 3].map(() => open(plain, 'me', { mysql_pool_max: 2 })));
  const ids = new Set((await Promise.all([...tables, ...tables, ...tables].map(sessionOf))).map(({ id }) => id));
  expect(ids.size).toBeLessThanOrEqual(2);
  await plain.query([...ids].map((id) => `KILL ${id}`).join(';'));
  expect(ids).not.toContain((await sessionOf(tables[0])).id);
});

test.each(['plain', 'secure'])(
  'cancelling stops the statement at the %s server, and frees its connection',
  async (name) => {
    const db = { plain, secure }[name];
    const params = { mysql_pool_max: 1, mysql_sslmode: 'preferred' };
    const asleep = await open(db, 'asleep', params);
    const one = await open(db, 'one', params);
    const query = new AbortController();
    const outcome = host.query(asleep, undefined, {}, query.signal).catch((error) => error);
    await expectRunning(db, 'asleep', 1);
    query.abort();
    expect(await outcome).toMatchObject({ kind: 'cancelled' });
    await expectRunning(db, 'asleep', 0);
    expect(await host.query(one)).toEqual([{ v: 1 }]);
  },
);

test.each(['plain', 'secure'])('the %s server waits for a slow reader, and stops when it leaves', async (name) => {
  const db = { plain, secure }[name];
  const table = await open(db, 'endless', { mysql_sslmode: 'preferred' });
  const { batches } = await table.scan(fullScan(table.schema), never());
  await batches.next();
  const sent = async () => Number((await db.query("SHOW GLOBAL STATUS LIKE 'Bytes_sent'"))[0].Value);
  await eventually(async () => {
    const before = await sent();
    await db.query('DO sleep(0.3)');
    expect((await sent()) - before).toBeLessThan(10_000);
  });
  for (let page = 0; page < 100; page++) expect((await batches.next()).done).toBe(false);
  await batches.return();
  await expectRunning(db, 'endless', 0);
});

test.each(['KILL', 'KILL QUERY'])('after %s, a stream fails and does not end short', async (kill) => {
  const table = await open(plain, 'endless');
  const { batches } = await table.scan(fullScan(table.schema), never());
  await batches.next();
  await plain.query(`${kill} ${(await running(plain, 'endless'))[0].id}`);
  const drain = async () => {
    for await (const _ of batches);
  };
  await expect(drain()).rejects.toMatchObject({ kind: 'source' });
  await expectRunning(plain, 'endless', 0);
});

test('a server that never answers is given up on', async ({ onTestFinished }) => {
  const silent = createServer((socket) => socket.resume()).listen(0, '127.0.0.1');
  await once(silent, 'listening');
  onTestFinished(() => silent.close());
  const params = { mysql_tcp_port: silent.address().port };
  await expect(open(plain, 'one', params, AbortSignal.timeout(50))).rejects.toMatchObject({ kind: 'cancelled' });
  await expect(open(plain, 'one', params)).rejects.toThrow('did not answer within 10 seconds');
});

test('a runtime names the dataset while the server is down, and recovers', async ({ onTestFinished }) => {
  await plain.halt();
  const pod = {
    runtime: { caching: { sql_results: { enabled: false } } },
    datasets: [{ name: 'first', from: 'mysql:one', params: plain.params }],
  };
  const server = await servePod(pod, {}, { ready: false });
  onTestFinished(() => server.stop());
  const ask = () => server.rows('SELECT v FROM first');
  const down = /'first'.*Cannot connect to MySQL at 127\.0\.0\.1.*ECONNREFUSED/;
  await eventually(() => expect(ask()).rejects.toThrow(down));
  await plain.restart();
  expect(await eventually(ask)).toEqual([{ v: 1 }]);
  await plain.halt();
  await expect(ask()).rejects.toThrow(down);
  await plain.restart();
  expect(await ask()).toEqual([{ v: 1 }]);
  expect(server.logs.join('\n')).not.toContain(plain.params.mysql_pass);
});
