// MongoDB, moto's DynamoDB, and Apache Cassandra in ScyllaDB's place.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DynamoDB } from '@aws-sdk/client-dynamodb';
import cassandra from 'cassandra-driver';
import { Decimal128, Double, Long, MongoClient, ObjectId } from 'mongodb';
import pMap from 'p-map';
import { afterAll, describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { javaOptions } from '../../../scripts/maven.js';
import { UTF8 } from '../../../src/contracts/types.ts';
import { describeConnector } from '../../contract/connector.ts';
import { typesOf, useHost } from '../../files/support.ts';
import { restart, start } from '../../refresh/support.ts';
import { eventually } from '../../support/runtime.ts';
import { cachedProgram, emulatorPython, failureOf, freePorts, inRepository, useServer } from './support.ts';

const planOf = async (runtime, sql) => (await runtime.rows(`EXPLAIN ${sql}`)).map(({ plan }) => plan).join('\n');

describe('mongodb', () => {
  let [client, db] = [];
  const server = useServer(async ({ launch, port, folder }) => {
    const install = [
      'micromamba',
      'create',
      '-y',
      '-p',
      inRepository('.cache/conda/mongodb'),
      '-c',
      'conda-forge',
      'mongodb',
    ];
    await launch(await cachedProgram('conda/mongodb/bin/mongod', install), [
      '--dbpath',
      folder,
      '--port',
      port,
      '--bind_ip',
      '127.0.0.1',
      '--nounixsocket',
    ]);
    client = new MongoClient(`mongodb://127.0.0.1:${port}`);
    db = client.db('test');
  });
  afterAll(() => client?.close());
  const dataset = (name, params) => ({
    from: `mongodb:${name}`,
    params: {
      mongodb_host: '127.0.0.1',
      mongodb_port: server.port,
      mongodb_db: 'test',
      mongodb_sslmode: 'disabled',
      ...params,
    },
  });
  describeConnector('mongodb', {
    async create(name, rows) {
      await db
        .collection(name)
        .insertMany(rows.map((row) => ({ ...row, score: row.score === null ? null : new Double(row.score) })));
      return {
        ...dataset(name),
        damage: () => db.renameCollection(name, 'away'),
        repair: () => db.renameCollection('away', name),
      };
    },
    missing: () => dataset('nothing'),
    types: { born: UTF8 },
    ownColumns: ['_id'],
  });
  const host = useHost();

  test('reads each type exactly, and takes documents apart', async () => {
    const _id = new ObjectId('65f0a1b2c3d4e5f601234567');
    const values = {
      big: Long.fromString('9007199254740993'),
      price: Decimal128.fromString('19.99'),
      at: new Date(1500),
      tags: ['a', 'b'],
    };
    await db.collection('kinds').insertOne({ _id, ...values, home: { city: 'Oslo', geo: { x: 1 } } });
    expect(await host.text(await host.open(dataset('kinds')))).toEqual([
      [`${_id}`, '9007199254740993', '19.99', '1970-01-01 00:00:01.5+00', '[a, b]', '{"city":"Oslo","geo":{"x":1}}'],
    ]);
    expect(Object.keys(typesOf(await host.open(dataset('kinds', { mongodb_unnest_depth: 1 }))))).toEqual(
      expect.arrayContaining(['home.city', 'home.geo']),
    );
    const runtime = await start({ datasets: [{ name: 'kinds', ...dataset('kinds') }] });
    const sql = `SELECT count(*) AS n FROM kinds WHERE _id = '${_id}' AND big > 5`;
    expect(await runtime.rows(sql)).toEqual([{ n: 1 }]);
    expect(await planOf(runtime, sql)).toMatch(/\$in.*\$gt/s);
  });

  test('fails, and names the fix, on a value that the sample did not show', async () => {
    await db.collection('mixed').insertMany([{ n: 1 }, { n: 'two' }]);
    const table = await host.open(dataset('mixed', { mongodb_num_docs_to_infer_schema: 1 }));
    expect(await failureOf(host.query(table))).toContain('mongodb_num_docs_to_infer_schema');
    expect(await host.text(await host.open(dataset('mixed')), { columns: ['n'] })).toEqual([['1'], ['two']]);
  });
});

describe('dynamodb', () => {
  let client;
  const server = useServer(async ({ launch, port }) => {
    await launch(emulatorPython(), ['-m', 'moto.server', '-H', '127.0.0.1', '-p', port]);
    client = new DynamoDB({
      region: 'us-east-1',
      endpoint: `http://127.0.0.1:${port}`,
      credentials: { accessKeyId: 'test', secretAccessKey: 'throwaway' },
    });
  });
  const dataset = (name, params) => ({
    from: `dynamodb:${name}`,
    params: {
      ...{
        dynamodb_aws_region: 'us-east-1',
        dynamodb_aws_access_key_id: 'test',
        dynamodb_aws_secret_access_key: 'throwaway',
      },
      ...{ endpoint_url: `http://127.0.0.1:${server.port}`, ...params },
    },
  });
  const attributeOf = (value) =>
    value === null
      ? { NULL: true }
      : { string: { S: value }, number: { N: `${value}` }, boolean: { BOOL: value } }[typeof value];
  const itemOf = (row) => Object.fromEntries(Object.entries(row).map(([name, value]) => [name, attributeOf(value)]));
  async function create(TableName, rows, more) {
    const key = {
      KeySchema: [{ AttributeName: 'id', KeyType: 'HASH' }],
      AttributeDefinitions: [{ AttributeName: 'id', AttributeType: 'N' }],
    };
    await client.createTable({ TableName, BillingMode: 'PAY_PER_REQUEST', ...key, ...more });
    for (let at = 0; at < rows.length; at += 25)
      await client.batchWriteItem({
        RequestItems: { [TableName]: rows.slice(at, at + 25).map((row) => ({ PutRequest: { Item: itemOf(row) } })) },
      });
  }
  describeConnector('dynamodb', {
    async create(TableName, rows) {
      await create(TableName, rows);
      return {
        ...dataset(TableName, { scan_segments: 3 }),
        damage: () => client.deleteTable({ TableName }),
        repair: () => create(TableName, rows),
      };
    },
    missing: () => dataset('nothing'),
    types: { born: UTF8 },
    ownColumns: [],
  });

  test('follows the stream, also over a restart', async () => {
    const TableName = 'orders';
    await create(
      TableName,
      [
        { id: 1, state: 'new' },
        { id: 2, state: 'new' },
      ],
      { StreamSpecification: { StreamEnabled: true, StreamViewType: 'NEW_AND_OLD_IMAGES' } },
    );
    const acceleration = { engine: 'duckdb', mode: 'file', refresh_mode: 'changes' };
    let runtime = await start({ datasets: [{ name: TableName, ...dataset(TableName), acceleration }] });
    const expectRows = (text) =>
      eventually(async () =>
        expect(await runtime.rows("SELECT string_agg(id || state, ' ' ORDER BY id) AS text FROM orders")).toEqual([
          { text },
        ]),
      );
    const put = (id, state) => client.putItem({ TableName, Item: itemOf({ id, state }) });
    await expectRows('1new 2new');
    await put(1, 'paid');
    await put(3, 'new');
    await client.deleteItem({ TableName, Key: itemOf({ id: 2 }) });
    await expectRows('1paid 3new');
    await runtime.stop();
    await put(3, 'sent');
    await client.deleteItem({ TableName, Key: itemOf({ id: 1 }) });
    runtime = await restart(runtime.project);
    await expectRows('3sent');
  });

  test('asks for a stream that is missing, and queries by key', async () => {
    await create('plain', [{ id: 1 }, { id: 2 }]);
    const datasets = [
      { name: 'plain', ...dataset('plain') },
      { name: 'copy', ...dataset('plain'), acceleration: { refresh_mode: 'changes' } },
    ];
    const runtime = await start({ datasets }, {}, { ready: false });
    await eventually(() => expect(runtime.logs.join()).toContain('NEW_IMAGE'));
    expect(await planOf(runtime, 'SELECT * FROM plain WHERE id IN (2, 5)')).toContain('Query of 2 keys');
    expect(await runtime.rows('SELECT * FROM plain WHERE id IN (2, 5)')).toEqual([{ id: 2 }]);
  });
});

describe('scylladb', () => {
  let client;
  const server = useServer(async ({ launch, port, folder }) => {
    const [storage_port] = await freePorts(1);
    const seeds = [
      {
        class_name: 'org.apache.cassandra.locator.SimpleSeedProvider',
        parameters: [{ seeds: `127.0.0.1:${storage_port}` }],
      },
    ];
    writeFileSync(
      join(folder, 'cassandra.yaml'),
      stringify({
        ...{
          listen_address: '127.0.0.1',
          rpc_address: '127.0.0.1',
          native_transport_port: port,
          storage_port,
          seed_provider: seeds,
        },
        ...{
          partitioner: 'Murmur3Partitioner',
          endpoint_snitch: 'SimpleSnitch',
          commitlog_sync: 'periodic',
          commitlog_sync_period: '10s',
          auto_snapshot: false,
        },
      }),
    );
    const opened = [
      'java.io',
      'java.lang',
      'java.lang.reflect',
      'java.nio',
      'java.util',
      'java.util.concurrent',
      'java.util.concurrent.atomic',
      'sun.nio.ch',
      'jdk.internal.misc',
      'jdk.internal.ref',
    ];
    const properties = [
      `.config=file://${folder}/cassandra.yaml`,
      `.storagedir=${folder}`,
      '-foreground=yes',
      '.skip_wait_for_gossip_to_settle=0',
      '.unsafesystem=true',
    ];
    const options = await javaOptions('cassandra');
    await launch('java', [
      ...[
        ...options,
        '-Xmx768m',
        '-Djdk.attach.allowAttachSelf=true',
        `-javaagent:${options.at(-1).replace('*', 'jamm-0.4.0.jar')}`,
      ],
      ...opened.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`),
      ...properties.map((property) => `-Dcassandra${property}`),
      'org.apache.cassandra.service.CassandraDaemon',
    ]);
    client = new cassandra.Client({ contactPoints: [`127.0.0.1:${port}`], localDataCenter: 'datacenter1' });
    await client.execute(
      "CREATE KEYSPACE test WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}",
    );
  });
  afterAll(() => client?.shutdown());
  const dataset = (name) => ({
    from: `scylladb:${name}`,
    params: { scylladb_host: '127.0.0.1', scylladb_port: server.port, scylladb_keyspace: 'test' },
  });
  describeConnector('scylladb', {
    async create(name, rows) {
      async function repair() {
        await client.execute(
          `CREATE TABLE test.${name} (id bigint PRIMARY KEY, name text, score double, active boolean, born date)`,
        );
        await pMap(rows, (row) => client.execute(`INSERT INTO test.${name} JSON ?`, [JSON.stringify(row)]), {
          concurrency: 32,
        });
      }
      await repair();
      return { ...dataset(name), damage: () => client.execute(`DROP TABLE test.${name}`), repair };
    },
    missing: () => dataset('nothing'),
    ownColumns: [],
  });

  test('reads each type exactly, and finds rows by their keys', async () => {
    await client.execute(
      'CREATE TABLE test.kinds (k text, at timestamp, b blob, d decimal, l list<bigint>, m map<text, int>, t time, u tuple<int, text>, PRIMARY KEY (k, at))',
    );
    for (const at of [1000, 2000])
      await client.execute(
        `INSERT INTO test.kinds (k, at, b, d, l, m, t, u) VALUES ('it''s', ${at}, 0x00ff, 1.000000000000000000001, [9007199254740993], {'a': 1}, '01:02:03.123456789', (1, 'x'))`,
      );
    const runtime = await start({ datasets: [{ name: 'kinds', ...dataset('kinds') }] });
    const sql = `SELECT d, l[1]::TEXT AS l, m, t, u, b FROM kinds WHERE k = 'it''s' AND "at" > '1970-01-01T00:00:01Z'`;
    expect(await runtime.rows(sql)).toEqual([
      {
        d: '1.000000000000000000001',
        l: '9007199254740993',
        m: { a: 1 },
        t: '01:02:03.123456789',
        u: '[1, "x"]',
        b: '00ff',
      },
    ]);
    expect(await planOf(runtime, sql)).toContain(`"k" IN ('it''s') AND "at" >= 1000`);
  });
});
