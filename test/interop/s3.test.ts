import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CreateBucketCommand, PutBucketVersioningCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import pMap from 'p-map';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { s3Params } from '../../connectors/s3/params.ts';
import { S3Store } from '../../connectors/s3/store.ts';
import { pythonEnvironment } from '../../scripts/python-env.js';
import { startSeaweed } from '../../scripts/seaweed/start.js';
import { ObjectChanged } from '../../src/contracts/object-store.ts';
import { never } from '../contract/connector-host.ts';
import { useHost } from '../files/support.ts';
import { describeS3Contract } from '../object-stores/contract.ts';
import { untilUnpacked } from '../object-stores/support.ts';
import { servePod } from '../support/runtime.ts';
import { BUCKET, bucketAt } from '../support/s3.ts';

const INSTALL_TIME = 600_000;
const host = useHost();
const bucket = {};
let seaweed;

beforeAll(async () => {
  seaweed = await startSeaweed(BUCKET);
  Object.assign(bucket, bucketAt(seaweed.endpoint, seaweed.credentials));
}, INSTALL_TIME);
afterAll(() => seaweed?.stop());

for (const extension of ['parquet', 'csv']) describeS3Contract(bucket, extension);

test('reads a folder of over a thousand objects, whatever their names', async () => {
  const names = ['a&b', "it's", '<c>', 'd+e f', '50%', 'é😀', 'g?h#i', ...Array(1050).keys()];
  await pMap(names, (name) => bucket.put(`many/${name}.csv`, 'id\n1\n'), { concurrency: 8 });
  const table = await host.open(bucket.dataset('many'));
  expect(await host.query(table, 'SELECT sum(id)::INT AS n FROM rows')).toEqual([{ n: names.length }]);
}, 300_000);

test.each([
  [{ s3_secret: 'guess' }, 'SignatureDoesNotMatch'],
  [{ s3_key: 'stranger' }, 'InvalidAccessKeyId'],
  [{ s3_auth: 'public' }, 'AccessDenied. Set s3_auth'],
])('is refused with %j', (params, message) =>
  expect(host.open(bucket.dataset('a.csv', params))).rejects.toThrow(message),
);

test('a replaced object is read in its first version with s3_versioning, and otherwise not at all', async () => {
  const Bucket = 'versioned';
  await bucket.client.send(new CreateBucketCommand({ Bucket }));
  await bucket.client.send(new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: 'Enabled' } }));
  const put = (Body) => bucket.client.send(new PutObjectCommand({ Bucket, Key: 'a', Body }));
  async function readAfterReplacing(s3_versioning) {
    const defaults = {
      client_timeout: 30_000,
      max_retries: 0,
      s3_iam_role_source: s3Params.s3_iam_role_source.default,
    };
    const store = await S3Store.open(
      Bucket,
      { ...defaults, ...bucket.dataset('').params, s3_versioning },
      () => {},
      never(),
    );
    await put('first');
    const object = await store.head('a', never());
    await put('later');
    let text = '';
    for await (const chunk of store.read(object, { offset: 1, length: 3 }, never())) text += chunk;
    return text;
  }
  expect(await readAfterReplacing('enabled')).toBe('irs');
  await expect(readAfterReplacing('disabled')).rejects.toBeInstanceOf(ObjectChanged);
});

describe("pyarrow's Parquet", () => {
  const LAYOUTS = ['default', 'indexed', 'spark', 'bare'];
  const CONDITIONS = [
    'true',
    'id = 999 OR id = 5000',
    'unsigned > 3500000000',
    'money < -20',
    'ratio = 400',
    'label IS NULL',
    "label > 'é'",
    "moment <= '1969-12-31 23:16:40'",
    "zoned = '1969-12-31 23:59:59.9999Z'",
    "zoned <= '1970-01-01 00:00:00.000099Z'",
  ];
  let server;

  beforeAll(async () => {
    const python = pythonEnvironment(join(import.meta.dirname, 'requirements.txt'));
    execFileSync(python, [join(import.meta.dirname, 's3_parquet.py'), host.directory]);
    const datasets = [];
    for (const name of LAYOUTS) {
      const path = host.path(`${name}.parquet`);
      await bucket.put(`${name}.parquet`, readFileSync(path));
      datasets.push({ name: `remote_${name}`, ...bucket.dataset(`${name}.parquet`) });
      datasets.push({ name: `local_${name}`, from: `file:${path}` });
    }
    server = await servePod({ datasets });
  }, INSTALL_TIME);
  afterAll(() => server?.stop());

  test.each(LAYOUTS)('in the %s layout gives the answers of the local file', async (name) => {
    for (const condition of CONDITIONS) {
      const rows = (table) =>
        server.rows(`SELECT id, nested, money, zoned FROM ${table} WHERE ${condition} ORDER BY id`);
      const expected = await rows(`local_${name}`);
      expect(expected.length, condition).toBeGreaterThan(0);
      expect(await rows(`remote_${name}`), condition).toEqual(expected);
    }
    const plan = await server.rows(`EXPLAIN SELECT id FROM remote_${name} WHERE money < -20`);
    expect(plan.at(-2).plan).toContain(`${name === 'bare' ? 6 : 1} of 6 row groups`);
  });

  test.each(['default', 'indexed', 'spark'])('in the %s layout has the same rows once it is unpacked', async (name) => {
    const table = await host.open(bucket.dataset(`${name}.parquet`));
    const sql = 'SELECT rows::VARCHAR AS row FROM rows';
    const expected = await host.query(await host.open({ from: `file:${name}.parquet` }), sql);
    await untilUnpacked(host, table);
    expect(await host.query(table, sql)).toEqual(expected);
  });

  test('NaN passes a filter above the greatest number, wherever the file lies', async () => {
    for (const table of ['local_bare', 'local_default', 'remote_default']) {
      expect(await server.rows(`SELECT id FROM ${table} WHERE ratio > 1000`), table).toEqual([{ id: 10 }]);
    }
  });
});
