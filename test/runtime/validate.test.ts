import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { validateSpicepod } from '../../src/runtime/validate.ts';
import { loadSpicepod } from '../../src/spicepod/load.ts';
import { createProject } from '../support/runtime.ts';

vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
const reached = [];
const server = createServer((socket) => reached.push(socket.destroy()));
await once(server.listen(0, '127.0.0.1'), 'listening');
afterAll(() => void server.close());
const { port } = server.address();
const host = `127.0.0.1:${port}`;
const url = `http://${host}`;

const s3 = { s3_endpoint: url, allow_http: true, s3_key: 'key-id', s3_secret: 'throwaway' };
const aws = (prefix) => ({
  [`${prefix}_aws_endpoint`]: url,
  [`${prefix}_aws_allow_http`]: true,
  [`${prefix}_aws_access_key_id`]: 'key-id',
  [`${prefix}_aws_secret_access_key`]: 'throwaway',
});
const kafka = { kafka_bootstrap_servers: host, kafka_security_protocol: 'plaintext' };

/** For each connector: a sound `from` and parameters, and then a mistake and what is said of it. */
const SOURCES = {
  abfs: [
    'abfs://box/a.csv',
    { abfs_account: 'me', abfs_endpoint: url, allow_http: true, abfs_skip_signature: true },
    { allow_http: false },
    'allow_http',
  ],
  clickhouse: [
    'clickhouse:db.t',
    { clickhouse_host: '127.0.0.1', clickhouse_http_port: port },
    { clickhouse_connection_string: 'nonsense' },
    'clickhouse_connection_string',
  ],
  databricks: [
    'databricks:a.b.c',
    { databricks_endpoint: url, databricks_cluster_id: 'c', databricks_use_ssl: false },
    { mode: 'sql_warehouse' },
    'not available',
  ],
  debezium: ['debezium:t', kafka, { kafka_security_protocol: 'sasl_plaintext' }, 'kafka_sasl'],
  delta_lake: ['delta_lake:s3://b/t', aws('delta_lake'), { delta_lake_version: -1 }, 'zero or more'],
  dremio: ['dremio:a.t', { dremio_endpoint: `grpc://${host}` }, { dremio_endpoint: 'ftp://x' }, 'dremio_endpoint'],
  duckdb: ['duckdb:t', { duckdb_open: 'absent.db' }, { duckdb_open: undefined }, 'duckdb_open'],
  dynamodb: [
    'dynamodb:t',
    {
      dynamodb_aws_region: 'us-east-1',
      endpoint_url: url,
      dynamodb_aws_access_key_id: 'key-id',
      dynamodb_aws_secret_access_key: 'throwaway',
    },
    { dynamodb_replication_initial_snapshot: 'disabled' },
    'not supported',
  ],
  file: ['file:absent.csv', {}, { csv_delimiter: 'ab' }, 'one character'],
  flightsql: [
    'flightsql:t',
    { flightsql_endpoint: `grpc://${host}` },
    { flightsql_endpoint: 'ftp://x' },
    'flightsql_endpoint',
  ],
  ftp: [`ftp://${host}/a.csv`, {}, { file_format: 'orc' }, 'not supported'],
  gcs: [
    'gcs://b/a.csv',
    { gcs_endpoint: url, allow_http: true, gcs_skip_signature: true },
    { allow_http: false },
    'no TLS',
  ],
  github: [
    'github:github.com/a/b/pulls',
    { github_endpoint: url, github_token: 'throwaway' },
    { github_include_comments: 'all' },
    'not supported',
  ],
  glue: [
    'glue:db.t',
    { glue_endpoint: url, glue_s3_endpoint: url, glue_key: 'key-id', glue_secret: 'throwaway' },
    { glue_secret: undefined },
    'needs glue_secret',
  ],
  graphql: [
    `graphql:${url}`,
    { graphql_query: '{ a { b } }', json_pointer: '/data/a' },
    { graphql_query: '{ a' },
    'graphql_query',
  ],
  http: [`${url}/a.json`, {}, { pagination_token_param: 'cursor' }, 'needs pagination_next_pointer'],
  hudi: ['hudi:s3://b/t', s3, { hudi_start_timestamp: '20240101000000' }, 'incremental'],
  iceberg: [
    `iceberg:${url}/v1/namespaces/a/tables/t`,
    { iceberg_token: 'throwaway' },
    { metadata_path: 'a.json' },
    'read by path',
  ],
  imap: [
    'imap:me@127.0.0.1',
    { imap_port: port, imap_password: 'throwaway' },
    { imap_password: undefined },
    'imap_password',
  ],
  kafka: ['kafka:t', kafka, { kafka_security_protocol: 'sasl_plaintext' }, 'kafka_sasl'],
  memory: ['memory:t', { memory_columns: 'id Int64' }, { memory_columns: undefined }, 'memory_columns'],
  mongodb: [
    'mongodb:t',
    { mongodb_host: '127.0.0.1', mongodb_port: port, mongodb_db: 'db' },
    { mongodb_time_zone: 'Asia/Tokyo' },
    'not supported',
  ],
  mysql: [
    'mysql:t',
    { mysql_host: '127.0.0.1', mysql_tcp_port: port, mysql_user: 'me', mysql_db: 'db' },
    { mysql_connection_string: 'nonsense' },
    'mysql_connection_string',
  ],
  postgres: [
    'postgres:t',
    { pg_host: '127.0.0.1', pg_port: port, pg_user: 'me' },
    { pg_connection_string: 'nonsense' },
    'pg_connection_string',
  ],
  s3: ['s3://b/a.csv', s3, { allow_http: false }, 'not encrypted'],
  scylladb: [
    'scylladb:k.t',
    { scylladb_host: '127.0.0.1', scylladb_port: port },
    { scylladb_host: undefined },
    'scylladb_host',
  ],
  sftp: [`sftp://me@${host}/a.csv`, {}, { file_encoding: 'klingon' }, 'file_encoding'],
  spark: ['spark:t', { spark_remote: `sc://${host}` }, { spark_remote: 'nonsense' }, 'spark_remote'],
  'spice.ai': ['spice.ai:a.b', { spiceai_endpoint: url }, { spiceai_endpoint: 'ftp://x' }, 'spiceai_endpoint'],
  sqlite: ['sqlite:t', { sqlite_open: 'absent.db' }, { schema_infer_max_records: -1 }, 'negative'],
};

async function errorsOf(pod) {
  const project = createProject(pod);
  onTestFinished(project.remove);
  return (await validateSpicepod(await loadSpicepod(project.directory))).errors;
}

test.each(Object.entries(SOURCES))(
  'finds a mistake of %s without connecting',
  async (_, [from, params, mistake, said]) => {
    reached.length = 0;
    const datasets = [params, { ...params, ...mistake }].map((each, at) => ({
      from,
      name: `t${at}`,
      params: each,
      acceleration: { enabled: true },
    }));
    const errors = await errorsOf({ datasets });
    await sleep(20);
    expect({ errors, reached: reached.length }).toEqual({ errors: [expect.stringContaining(said)], reached: 0 });
  },
);

test('checks catalogs without connecting', async () => {
  reached.length = 0;
  const catalogs = [
    ...['postgres', 'mysql', 'glue', 'flightsql'].map((from) => ({ from, name: from, params: SOURCES[from][1] })),
    { from: `iceberg:${url}/v1/namespaces`, name: 'ice' },
    { from: `unity_catalog:${url}/api/2.1/unity-catalog/catalogs/a`, name: 'unity' },
    { from: 'iceberg:folder', name: 'wrong' },
  ];
  expect(await errorsOf({ catalogs })).toEqual([expect.stringContaining('REST address')]);
  await sleep(20);
  expect(reached).toHaveLength(0);
});

test('leaves out only aliases, and connectors that have no driver or no source here', () => {
  expect(
    Object.keys(connectors)
      // Other test files add the scripted one.
      .filter((name) => !SOURCES[name] && name !== 'scripted')
      .join(' '),
  ).toBe('abfss gs https localpod odbc snowflake unity_catalog');
});

test.each([
  ['duckdb', 'duckdb_file'],
  ['sqlite', 'sqlite_file'],
  ['turso', 'turso_file'],
  ['cayenne', 'cayenne_file_path'],
])('refuses a file for %s in memory', async (engine, param) => {
  const acceleration = { engine, mode: 'memory', params: { [param]: 'a.db' } };
  const errors = await errorsOf({ datasets: [{ from: 'file:a.csv', name: 't', acceleration }] });
  expect(errors).toEqual([expect.stringContaining("Add 'mode: file'")]);
});

test.each([
  ['engine', { engine: 'cayenne', params: { cayenne_target_file_size_mb: 0 } }, 'at least 1'],
  ['engine', { engine: 'postgres', params: { pg_connection_string: 'nonsense' } }, 'pg_connection_string'],
  ['mode', { refresh_mode: 'changes' }, 'no stream of changes'],
  ['mode', { refresh_mode: 'caching' }, 'for HTTP APIs'],
  ['mode', { refresh_mode: 'append' }, 'time_column'],
  ['mode', { refresh_mode: 'snapshot', snapshots: 'bootstrap_only' }, 'top-level'],
])('refuses an acceleration whose %s cannot work: %j', async (_, acceleration, said) => {
  const [from, params] = SOURCES.sqlite;
  const errors = await errorsOf({ datasets: [{ from, name: 't', params, acceleration }] });
  expect(errors).toEqual([expect.stringContaining(said)]);
});

test.each([
  ['postgres', 'changes'],
  ['mysql', 'changes'],
  ['dynamodb', 'changes'],
  ['debezium', 'changes'],
  ['http', 'caching'],
  ['file', 'append'],
  ['kafka', 'append'],
])('accepts %s with refresh_mode %s', async (connector, mode) => {
  const [from, params] = SOURCES[connector];
  expect(await errorsOf({ datasets: [{ from, name: 't', params, acceleration: { refresh_mode: mode } }] })).toEqual([]);
});

const TASKS = 'SELECT input FROM runtime.task_history';
const withKeys = (...keys) => ({ runtime: { auth: { api_key: { keys } } } });
const stored = (sql) => ({ name: 'stored', sql, acceleration: { enabled: true } });

test.each([
  [{ views: [stored(TASKS)] }, 'read-only key'],
  [{ views: [stored(`SELECT (${TASKS} LIMIT 1) AS input`)] }, 'read-only key'],
  [{ views: [{ name: 'plain', sql: TASKS }, stored('SELECT * FROM plain')] }, 'read-only key'],
  [{ datasets: [{ from: 'localpod:runtime.task_history', name: 't' }] }, 'has no dataset'],
  [{ datasets: [{ from: 'file:a.csv', name: 't', acceleration: { refresh_sql: TASKS } }] }, 'no other table'],
])('refuses a copy of the task history that a read-only key could read: %j', async (pod, said) => {
  expect((await errorsOf({ ...withKeys('reader', 'writer:rw'), ...pod })).join()).toContain(said);
});

test('accepts a copy of the task history when every key may see all of it', async () => {
  expect(await errorsOf({ ...withKeys('writer:rw'), views: [stored(TASKS)] })).toEqual([]);
});
