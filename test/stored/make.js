// Saves what a build stores for ./project.js, with its answers: node test/stored/make.js <built checkout> <name>
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync, constants } from 'node:zlib';
import duckdb from '@duckdb/node-bindings';
import { stringify } from 'yaml';
import { freeAddresses } from '../../scripts/free-addresses.js';
import { startPostgresServer } from '../../scripts/postgres-server.js';
import { deltaAdd, EDITS, ENGINES, EVENTS, envOf, podOf, QUERIES, runIn, startApi } from './project.js';

const [build, name] = process.argv.slice(2);
if (!name) throw new Error('Usage: node test/stored/make.js <built checkout> <name>');
const folder = fs.mkdtempSync(join(tmpdir(), 'spice-stored-'));

function write(path, content) {
  fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
  fs.writeFileSync(join(folder, path), content);
}

async function writeSources() {
  write('sources/types.arrow', fs.readFileSync(new URL('../encoding/data/types.arrow', import.meta.url)));
  write('sources/logs/a.csv', 'id,word\n1,one\n2,two\n');
  write('sources/notes.csv', 'id,body\n1,An apple a day\n2,Birch and cedar\n3,Apples and more apples\n');
  for (const day of ['2024-01-01', '2024-01-02']) write(`sources/days/day=${day}/a.csv`, 'id\n1\n2\n');
  const lake = join(folder, 'sources/lake');
  fs.mkdirSync(lake);
  const connection = await duckdb.connect(await duckdb.open());
  // The test commits the second file.
  for (const id of [1, 2]) await duckdb.query(connection, `COPY (SELECT ${id} AS id) TO '${lake}/${id}.parquet'`);
  const fields = [{ name: 'id', type: 'integer', nullable: true, metadata: {} }];
  const schemaString = JSON.stringify({ type: 'struct', fields });
  const metaData = {
    id: 'lake',
    format: { provider: 'parquet' },
    schemaString,
    partitionColumns: [],
    configuration: {},
  };
  const actions = [
    JSON.stringify({ protocol: { minReaderVersion: 1, minWriterVersion: 2 } }),
    JSON.stringify({ metaData }),
    deltaAdd('1.parquet', fs.statSync(`${lake}/1.parquet`).size),
  ];
  write(`sources/lake/_delta_log/${'0'.repeat(20)}.json`, actions.join('\n'));
}

/** The packaged server comes without pg_dump. */
const DUMP = `
  SELECT c.relname AS name, concat_ws(';',
    format('CREATE TABLE %I (%s)', c.relname, (
      SELECT string_agg(concat_ws(' ', quote_ident(attname), format_type(atttypid, atttypmod),
        'COLLATE ' || nullif(attcollation, 0)::regcollation, CASE WHEN attnotnull THEN 'NOT NULL' END,
        'DEFAULT ' || pg_get_expr(adbin, adrelid)), ', ' ORDER BY attnum)
      FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
      WHERE attrelid = c.oid AND attnum > 0)),
    format('COMMENT ON TABLE %I IS %L', c.relname, obj_description(c.oid, 'pg_class')),
    (SELECT string_agg(pg_get_indexdef(indexrelid), ';') FROM pg_index WHERE indrelid = c.oid)) AS definition
  FROM pg_class c WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace`;

async function dump(postgres) {
  const statements = [];
  for (const table of await runIn(postgres, 'postgres', DUMP)) {
    const quoted = `"${table.name}"`;
    const rows = await runIn(postgres, 'postgres', `SELECT quote_literal(t::text) AS text FROM ${quoted} t`);
    statements.push(table.definition, ...rows.map(({ text }) => `INSERT INTO ${quoted} SELECT (${text}::${quoted}).*`));
  }
  return statements.join(';\n');
}

async function until(what, check) {
  for (const deadline = Date.now() + 120_000; !(await check().catch(() => false)); await sleep(100))
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}.`);
}

async function loadAndQuery(postgres, address) {
  const post = (path, body) => fetch(`http://${address}/v1/${path}`, { method: 'POST', body });
  async function answer(sql) {
    const response = await post('sql', sql);
    if (!response.ok) throw new Error(`${sql}: ${await response.text()}`);
    return response.text();
  }
  await until('the first loads', async () => (await fetch(`http://${address}/v1/ready`)).ok);
  await runIn(postgres, 'source', EDITS);
  write('sources/logs/b.csv', 'id,word\n3,three\n');
  for (const engine of ENGINES) {
    for (const mode of ['files', 'time']) await post(`datasets/${engine}_${mode}/acceleration/refresh`);
    for (const [mode, id] of Object.entries({ files: 3, time: 5, changes: 5 }))
      await until(`${engine}_${mode}`, async () => (await answer(`FROM ${engine}_${mode} WHERE id = ${id}`)) !== '[]');
  }
  const saved = async () => fs.readdirSync(join(folder, 'snapshots'), { recursive: true });
  await until('the snapshot', async () => (await saved()).some((path) => path.endsWith('.json')));
  const answers = {};
  for (const sql of QUERIES) answers[sql] = await answer(sql);
  return answers;
}

const postgres = await startPostgresServer({ settings: { wal_level: 'logical' } });
const api = await startApi();
try {
  await runIn(postgres, 'postgres', 'CREATE DATABASE source');
  await runIn(postgres, 'source', EVENTS);
  await writeSources();
  write('spicepod.yaml', stringify(podOf(postgres), { aliasDuplicateObjects: false }));
  write('.env', envOf(postgres));
  const [http, flight] = await freeAddresses(2);
  const args = [resolve(build, 'bin/spiced.js'), '--http', http, '--flight', flight];
  const runtime = spawn(process.execPath, args, { cwd: folder, stdio: 'inherit' });
  const closed = once(runtime, 'close');
  const answers = await loadAndQuery(postgres, http).finally(() => {
    runtime.kill();
    return closed;
  });
  const files = fs
    .readdirSync(folder, { recursive: true })
    .filter((path) => dirname(path) !== '.' && fs.statSync(join(folder, path)).isFile())
    .map((path) => [path, fs.readFileSync(join(folder, path), 'base64')]);
  const content = JSON.stringify({ answers, postgres: await dump(postgres), files: Object.fromEntries(files) });
  const params = { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 };
  fs.writeFileSync(new URL(`copies/${name}.json.br`, import.meta.url), brotliCompressSync(content, { params }));
} finally {
  api.stop();
  await postgres.stop();
  fs.rmSync(folder, { recursive: true });
}
