// The project whose stored copies are kept in ./copies: its spicepod, its sources, and the queries that read it whole.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import pg from 'pg';
import { SUPERUSER } from '../../scripts/postgres-server.js';

export const ENGINES = ['duckdb', 'sqlite', 'turso', 'cayenne', 'postgres'];
/** A copy is kept only while the address of its source or model stays the same, so this one is fixed. */
const API_PORT = 28431;
const API = `http://127.0.0.1:${API_PORT}/v1`;

export const urlOf = ({ host, port }, database) =>
  `postgres://${SUPERUSER.user}:${SUPERUSER.password}@${host}:${port}/${database}?sslmode=disable`;

/** Gives the rows of the last statement. */
export async function runIn(server, database, sql) {
  const client = new pg.Client(urlOf(server, database));
  await client.connect();
  const results = await client.query(sql).finally(() => client.end());
  return [results].flat().at(-1).rows;
}

/** Secrets from the environment do not count as a dataset's settings, so the port of Postgres may differ. */
export const envOf = (server) => `PG_CONNECTION_STRING=${urlOf(server, 'source')}\n`;

export function podOf(server) {
  const stored = (engine, more) => ({
    engine,
    mode: 'file',
    ...(engine === 'postgres' && { params: { pg_connection_string: urlOf(server, 'postgres') } }),
    ...more,
  });
  const keyed = { primary_key: 'id', on_conflict: { id: 'upsert' }, indexes: { label: 'enabled' } };
  const ofEngine = (engine) => [
    { name: `${engine}_full`, from: 'file:sources/types.arrow', acceleration: stored(engine) },
    { name: `${engine}_files`, from: 'file:sources/logs/', acceleration: stored(engine, { refresh_mode: 'append' }) },
    {
      name: `${engine}_time`,
      from: 'postgres:events',
      time_column: 'happened',
      acceleration: stored(engine, { refresh_mode: 'append', ...keyed }),
    },
    { name: `${engine}_changes`, from: 'postgres:events', acceleration: stored(engine, { refresh_mode: 'changes' }) },
  ];
  const searched = { name: 'body', full_text_search: 'enabled', embeddings: [{ from: 'small', vector_size: 8 }] };
  return {
    version: 'v1',
    kind: 'Spicepod',
    name: 'stored',
    runtime: { caching: { sql_results: { enabled: false } } },
    snapshots: { location: 'snapshots' },
    embeddings: [{ name: 'small', from: 'openai:embed', params: { endpoint: API, openai_api_key: 'sk-test' } }],
    datasets: [
      ...ENGINES.flatMap(ofEngine),
      { name: 'lake', from: 'delta_lake:sources/lake', acceleration: stored('duckdb') },
      { name: 'notes', from: 'file:sources/notes.csv', columns: [searched], acceleration: stored('duckdb') },
      { name: 'saved', from: 'file:sources/types.arrow', acceleration: { snapshots: 'enabled' } },
      {
        name: 'days',
        from: 'file:sources/days/',
        ready_state: 'on_registration',
        params: { hive_partitioning_enabled: true },
      },
      {
        name: 'answers',
        from: API,
        params: { file_format: 'json', allowed_request_paths: '/*' },
        acceleration: stored('duckdb', { refresh_mode: 'caching', params: { caching_ttl: '36500d' } }),
      },
    ],
    views: [
      {
        name: 'daily',
        sql: 'SELECT day, count(*) AS n FROM days GROUP BY day',
        acceleration: stored('duckdb', { partition_by: ['day'] }),
      },
    ],
  };
}

export const QUERIES = [
  ...ENGINES.flatMap((engine) => [
    `SELECT * FROM ${engine}_full`,
    `DESCRIBE ${engine}_full`,
    `DESCRIBE ${engine}_time`,
    `SELECT * FROM ${engine}_time WHERE label = 'edited'`,
    ...['files', 'time', 'changes'].map((mode) => `SELECT * FROM ${engine}_${mode} ORDER BY id`),
  ]),
  'SELECT * FROM lake ORDER BY id',
  'SELECT * FROM notes ORDER BY id',
  "SELECT id, score FROM text_search(notes, 'apples') ORDER BY id",
  'SELECT * FROM saved',
  'SELECT * FROM daily ORDER BY day',
  "SELECT content FROM answers WHERE request_path = '/first'",
];

export const EVENTS = `
  CREATE TYPE pair AS (n int, word text);
  CREATE TABLE events (
    id int PRIMARY KEY, happened timestamptz, label text, flag bool, small int2, big int8, single float4, wide float8,
    price numeric(12, 2), huge numeric(38, 10), bytes bytea, day date, clock time, stamp timestamp, span interval,
    uid uuid, tags text[], grid int[][], couple pair, spot point);
  INSERT INTO events VALUES
    (1, '2024-01-01 00:00:00.000001Z', 'é😀 "quoted"', true, -32768, -9223372036854775808, 1.5, 'NaN', -12.34,
      1234567890123456789012345678.0123456789, '\\x00ff', '0001-01-01', '23:59:59.999999', '1969-12-31 23:59:59.5',
      '1 mon -2 days 3.000004 s', '00000000-0000-4000-8000-000000000001', '{a,NULL,""}', '{{1,2},{3,4}}', (1, 'x'), '(1.5,-2)'),
    (2, '2024-01-02Z', E'\\x01', false, 32767, 9223372036854775807, '-Infinity', 1e308, 0, -0.0000000001, '', '9999-12-31',
      '00:00', '2262-04-12', '0', NULL, '{}', NULL, (NULL, NULL), NULL);
  INSERT INTO events (id, happened) VALUES (3, '2024-01-03Z'), (4, NULL)`;

/** Made while the copies are open, so that they hold removed rows as well. */
export const EDITS = `
  UPDATE events SET label = 'edited', happened = '2024-01-05Z' WHERE id = 3;
  INSERT INTO events (id, happened) VALUES (5, '2024-01-05Z')`;

export const deltaAdd = (path, size) =>
  JSON.stringify({ add: { path, size, partitionValues: {}, modificationTime: 0, dataChange: true } });

/** Embeds texts as OpenAI does, and answers a GET with its path. `embedded` lists the texts. */
export async function startApi() {
  const embedded = [];
  const server = createServer(async (request, response) => {
    const input = request.method === 'POST' ? (await json(request)).input : undefined;
    embedded.push(...(input ?? []));
    const data = input?.map((text, index) => {
      const vector = Float32Array.from(createHash('sha256').update(text).digest().subarray(0, 8), (byte) => byte - 128);
      return { index, embedding: Buffer.from(vector.buffer).toString('base64') };
    });
    response.setHeader('content-type', 'application/json');
    response.end(JSON.stringify(data ? { data } : { data: [], path: request.url }));
  });
  await once(server.listen(API_PORT, '127.0.0.1'), 'listening');
  return { embedded, stop: () => server.close().closeAllConnections() };
}
