import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { useHost } from '../files/support.ts';
import { bytesOfScan, codecsOfScan, SMALL_GROUPS, untilUnpacked, useS3 } from './support.ts';

const host = useHost();
const s3 = useS3();

/** `noise` alone is large enough to be unpacked. */
const rowsOf = (
  seed = 0,
) => `SELECT i AS id, repeat(md5(i || ' ${seed}'), 2) || sha256(i || 'a') || sha256(i || 'b') AS noise,
  ['-0.0', '0.0', 'NaN', NULL][i % 4 + 1]::DOUBLE AS zero, 'word ' || i % 7 AS word, NULL::INT AS nothing,
  {'a': range(i % 3), 'b': MAP {i: ${seed}}} AS nested, (i / 100)::DECIMAL(20, 2) AS money FROM range(20000) t(i)`;
const OTHERS = ['id', 'zero', 'word', 'nothing', 'nested', 'money'];
/** In the order of the rows. */
const digestOf = (columns) =>
  `SELECT sum(hash(text))::VARCHAR AS digest FROM (SELECT (${columns}, row_number() OVER ())::VARCHAR AS text FROM rows)`;
const expected = (columns, seed) => host.engine.rows(`WITH rows AS (${rowsOf(seed)}) ${digestOf(columns)}`);

async function opened(options, params, change = (content) => content) {
  const content = await host.encode(rowsOf(), `${SMALL_GROUPS}, ${options}`);
  await s3.put('rows.parquet', change(content));
  return host.open(s3.dataset('rows.parquet', params));
}

test.each(['COMPRESSION snappy', 'COMPRESSION gzip', 'COMPRESSION zstd, PARQUET_VERSION v2'])(
  'columns with %s are unpacked as they are asked for, and keep their values',
  async (options) => {
    const table = await opened(options);
    const sameRows = fc.asyncProperty(fc.subarray(OTHERS), async (others) => {
      const columns = ['noise', ...others];
      const packed = await host.query(table, digestOf(columns), { columns });
      await untilUnpacked(host, table, { columns });
      expect(await host.query(table, digestOf(columns), { columns })).toEqual(packed);
      expect(await bytesOfScan(table, { columns })).toBe(0);
    });
    await fc.assert(sameRows, { seed: 1, numRuns: 5, examples: [[[]], [['nested']], [['zero']], [OTHERS]] });
  },
);

test('a replaced object is not read from its unpacked copy', async () => {
  const table = await opened('COMPRESSION snappy');
  await untilUnpacked(host, table);
  await s3.put('rows.parquet', await host.encode(rowsOf(1), SMALL_GROUPS));
  expect(await host.query(table, digestOf(['noise', 'nested']))).toEqual(await expected(['noise', 'nested'], 1));
});

async function staysAs(table, codec) {
  for (let scans = 0; scans < 8; scans++) {
    expect(await codecsOfScan(host, table)).toEqual([codec]);
    await sleep(60);
  }
}

test('a cache without room to spare keeps only what was fetched', async () => {
  await staysAs(await opened('COMPRESSION snappy', { range_cache_size: '10MiB' }), 'SNAPPY');
});

test('other codecs are left to the engine', async () => {
  const table = await opened('COMPRESSION lz4');
  await staysAs(table, 'LZ4_RAW');
  expect(await host.query(table, digestOf(['noise']))).toEqual(await expected(['noise']));
});

test('a damaged page stays damaged, and the other columns stay readable', async () => {
  const table = await opened('COMPRESSION gzip', {}, (content) => content.fill(0x55, 100_000, 100_200));
  await staysAs(table, 'GZIP');
  await expect(host.query(table, digestOf(['noise']))).rejects.toThrow();
  expect(await host.query(table, digestOf(['word']), { columns: ['word'] })).toEqual(await expected(['word']));
});
