import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { RoaringBitmap32, roaringLibraryInitialize } from 'roaring-wasm';
import { expect, onTestFinished, test } from 'vitest';
import { describeConnector } from '../contract/connector.ts';
import { contractFile } from '../files/support.ts';
import { startS3 } from '../support/s3.ts';
import { failureOf } from './compare.ts';
import { start } from './serve.ts';
import { upload, useTables } from './tables.ts';

const tables = useTables();
const numbers = (from, to) => `SELECT range AS n FROM range(${from}, ${to})`;
const serve = (table, more) => start({ datasets: [{ from: table.from, name: 't', ...more }] });

describeConnector('delta_lake', {
  missing: () => ({ from: 'delta_lake:absent' }),
  async create(_name, _rows, host) {
    const table = tables.delta({ id: 'long', name: 'string', score: 'double', active: 'boolean', born: 'date' });
    const path = `${table.folder}/a.parquet`;
    const content = await contractFile(host.engine, 'parquet');
    tables.write(path, content);
    table.commit({ add: { path: 'a.parquet', size: content.length, modificationTime: 0 } });
    return {
      from: table.from,
      damage: () => writeFileSync(path, content.subarray(0, -9)),
      repair: () => writeFileSync(path, content),
    };
  },
});

async function inlineVector(positions) {
  await roaringLibraryInitialize();
  const head = Buffer.from('d1d33964010000000000000000000000', 'hex');
  const bytes = Buffer.concat([head, new RoaringBitmap32(positions).serialize(true)]);
  const digits = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';
  const padded = Buffer.concat([bytes], Math.ceil(bytes.length / 4) * 4);
  let text = '';
  for (let at = 0; at < padded.length; at += 4)
    for (const power of [4, 3, 2, 1, 0]) text += digits[Math.floor(padded.readUInt32BE(at) / 85 ** power) % 85];
  return { storageType: 'i', pathOrInlineDv: text, sizeInBytes: bytes.length, cardinality: positions.length };
}

test('a deletion vector finds its rows when only some row groups of a remote file are fetched', async () => {
  const table = tables.delta({ n: 'long', text: 'string' });
  const deletionVector = await inlineVector([0, 70_001, 70_002, 99_999]);
  table.commit(
    await table.file(
      'SELECT range AS n, md5(range::VARCHAR) AS text FROM range(100000)',
      { deletionVector },
      ', ROW_GROUP_SIZE 10240',
    ),
  );
  const s3 = await startS3();
  onTestFinished(s3.remove);
  await upload(s3, table.folder, 't');
  const params = {
    delta_lake_aws_endpoint: s3.url,
    delta_lake_aws_access_key_id: 'S3RVER',
    delta_lake_aws_secret_access_key: 'S3RVER',
  };
  const dataset = { from: 'delta_lake:s3://lake/t', params: { ...params, delta_lake_aws_allow_http: true } };
  const server = await start({ datasets: [{ ...dataset, name: 't' }] });
  expect(await server.column('SELECT n FROM t WHERE n BETWEEN 70000 AND 70003 ORDER BY n')).toEqual([70_000, 70_003]);
  expect(s3.requests.filter(({ method, url }) => method === 'GET' && url.includes('.parquet'))).toHaveLength(2);
  expect(await server.column('SELECT count(*) FROM (FROM t LIMIT 99998)')).toEqual([99_996]);
  expect(await failureOf({ ...dataset, params })).toMatch(
    /delta_lake_aws_endpoint is not encrypted.*delta_lake_aws_allow_http/,
  );
});

test('each query sees the latest commit, also of a table that was made anew', async () => {
  let table = tables.delta({ n: 'long' });
  const server = await serve(table);
  expect(await server.rows('FROM t')).toEqual([]);
  const first = await table.file(numbers(0, 2));
  table.commit(first);
  expect(await server.column('FROM t')).toEqual([0, 1]);
  table.commit({ remove: first.add }, await table.file(numbers(5, 6)));
  expect(await server.column('FROM t')).toEqual([5]);
  rmSync(table.folder, { recursive: true });
  table = tables.delta({ n: 'long' }, { folder: table.folder });
  table.commit(await table.file(numbers(7, 8)));
  expect(await server.column('FROM t')).toEqual([7]);
  table.commit(table.metaData({ m: 'long' }));
  await expect(server.rows('FROM t')).rejects.toThrow(/column 'n' has been dropped or renamed.*restart/);
});

test('skips files by partition and statistics, which may be cut short', async () => {
  const table = tables.delta({ n: 'long', at: 'timestamp', text: 'string', p: 'integer' }, { partitionColumns: ['p'] });
  const long = 'x'.repeat(32);
  for (const p of [1, 2, 3]) {
    const bounds = `{"n":900719925474099${p},"at":"2024-01-0${p}T01:00:00.000+01:00","text":"${long}"}`;
    const stats = `{"numRecords":1,"minValues":${bounds},"maxValues":${bounds},"nullCount":{"n":0}}`;
    const row = `SELECT 900719925474099${p} AS n, TIMESTAMPTZ '2024-01-0${p} 00:00:00.000999Z' AS at, '${long}😀' AS text`;
    table.commit(await table.file(row, { stats, partitionValues: { p: p < 3 ? String(p) : null } }));
  }
  const server = await serve(table);
  for (const [where, files] of [
    ['p = 2', 1],
    ['p IS NULL', 1],
    ['n = 9007199254740993', 1],
    ['n IS NULL', 0],
    ["at > '2024-01-03 00:00:00.0005Z'", 1],
    [`text = '${long}😀'`, 3],
  ]) {
    expect(await server.plan(`FROM t WHERE ${where}`), where).toContain(`version 3: ${files} of 3 files`);
    expect(await server.column(`SELECT count(*) FROM t WHERE ${where}`)).toEqual([files]);
  }
});

test.each([
  [{ n: 'long' }, { minReaderVersion: 3, readerFeatures: ['catalogManaged'] }, 'the Delta feature catalogManaged'],
  [{ n: 'long' }, { minReaderVersion: 4 }, 'reader version 4'],
  [{ v: 'variant' }, { minReaderVersion: 3, readerFeatures: ['variantType'] }, "the type variant in the column 'v'"],
])('refuses by name what it cannot read', async (columns, protocol, message) => {
  expect(await failureOf({ from: tables.delta(columns, { protocol }).from })).toContain(message);
});

test('a damaged log, a missing file and a wrong setting each say what is wrong', async () => {
  const table = tables.delta({ n: 'long' });
  const file = await table.file(numbers(0, 1));
  table.commit(file);
  table.commit({});
  const { from, folder } = table;
  expect(await failureOf({ from, params: { delta_lake_version: 9 } })).toContain('no version 9. Its latest is 2');
  expect(await failureOf({ from, params: { delta_lake_timestamp: 'yesterday' } })).toContain('must be a time such as');
  expect(await failureOf({ from, params: { delta_lake_timestamp: '2001-01-01' } })).toContain('no commit as old as');
  expect(await failureOf({ from: 'delta_lake:gs://bucket/t' })).toContain('cannot be read from gs:');
  rmSync(`${folder}/${file.add.path}`);
  await expect((await serve(table)).rows('FROM t')).rejects.toThrow(
    /\.parquet': the table's metadata names it, but it is missing/,
  );
  const commit = `${folder}/_delta_log/${'1'.padStart(20, '0')}.json`;
  writeFileSync(commit, readFileSync(commit).subarray(0, 20));
  expect(await failureOf({ from })).toMatch(/1\.json': it is truncated/);
  rmSync(commit);
  expect(await failureOf({ from })).toContain('needs the commit 1');
});

test("a table in a bucket cannot name the runtime's own files", async () => {
  const table = tables.delta({ n: 'long' });
  const s3 = await startS3();
  onTestFinished(s3.remove);
  const { add } = await table.file(numbers(0, 1));
  table.commit({ add: { ...add, path: `file://${table.folder}/${add.path}` } });
  expect(await (await serve(table)).column('FROM t')).toEqual([0]);
  await upload(s3, table.folder, 't');
  const server = await start({ datasets: [{ ...s3.dataset('t', { file_format: 'delta' }), name: 't' }] });
  await expect(server.rows('FROM t')).rejects.toThrow('cannot name a local file');
});

test.each(['full', 'append'])(
  'refresh_mode %s reads only new files, and a compaction doubles nothing',
  async (refresh_mode) => {
    const table = tables.delta({ n: 'long' });
    const s3 = await startS3();
    onTestFinished(s3.remove);
    const files = [await table.file(numbers(0, 2)), await table.file(numbers(2, 3)), await table.file(numbers(0, 3))];
    const commit = (...actions) => table.commit(...actions) ?? upload(s3, table.folder, 't');
    await commit(files[0]);
    const acceleration = { engine: 'duckdb', refresh_mode };
    const server = await start({
      datasets: [{ ...s3.dataset('t', { file_format: 'delta' }), name: 't', acceleration }],
    });
    async function filesRead() {
      s3.requests.length = 0;
      expect(await server.refresh('t')).toMatchObject({ status: 'Ready' });
      return [...new Set(s3.requests.flatMap(({ url }) => /[\w-]+\.parquet/.exec(url) ?? []))];
    }
    expect(await filesRead()).toEqual([]);
    await commit(files[1]);
    expect(await filesRead()).toEqual([files[1].add.path]);
    await commit({ remove: files[0].add }, { remove: files[1].add }, files[2]);
    expect(await filesRead()).toEqual([files[2].add.path]);
    expect(await filesRead()).toEqual([]);
    expect(await server.column('FROM t ORDER BY n')).toEqual([0, 1, 2]);
  },
);
