import fc from 'fast-check';
import { expect, it } from 'vitest';
import { INT32, INT64 } from '../../src/contracts/types.ts';
import { batchBytes, sliceBatch } from '../../src/encoding/batch-ops.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { gather, NO_ROW } from '../../src/encoding/gather.ts';
import { loadZstd } from '../../src/encoding/zstd.ts';
import { batchesOf, RUNS, tables } from './arbitraries.ts';
import { oneColumn, rowsOf } from './support.ts';

it('gives back the cells of a batch and of any slice of it', () => {
  const property = fc.property(tables, fc.nat(24), ({ schema, rows, cut }, length) => {
    const batch = batchFromRows(schema, rows);
    expect(rowsOf(schema, batch)).toEqual(rows);
    expect(rowsOf(schema, sliceBatch(schema, batch, cut, length))).toEqual(rows.slice(cut, cut + length));
  });
  fc.assert(property, RUNS);
});

it('gathers rows from several columns', () => {
  const property = fc.property(tables, fc.array(fc.nat(24)), (table, wanted) => {
    const { schema, rows, cut } = table;
    const picks = {
      rows: Int32Array.from(wanted, (row) => (row >= rows.length ? NO_ROW : row < cut ? row : row - cut)),
      sources: Int32Array.from(wanted, (row) => Number(row >= cut)),
    };
    const batches = batchesOf(table);
    const columns = schema.map(({ type }, at) => gather(type, [batches[0].columns[at], batches[1].columns[at]], picks));
    expect(rowsOf(schema, { length: wanted.length, columns })).toEqual(
      wanted.map((row) => rows[row] ?? schema.map(() => null)),
    );
  });
  fc.assert(property, RUNS);
});

it.each([
  [INT32, 2 ** 31],
  [INT32, 1.5],
  [INT64, 2n ** 63n],
  [{ kind: 'decimal', precision: 3, scale: 1 }, 1000n],
])('refuses a value that its type cannot hold (%#)', (type, value) => {
  const { schema, rows } = oneColumn(type, [value]);
  expect(() => batchFromRows(schema, rows)).toThrow(/Column "x": The value .* does not fit/);
});

it('counts the whole buffer that a slice keeps alive', () => {
  const { schema, rows } = oneColumn(INT64, Array(10_000).fill(1n));
  expect(batchBytes(sliceBatch(schema, batchFromRows(schema, rows), 5, 1))).toBeGreaterThan(80_000);
});

it('compresses frames that it and another zstd decoder read back', async () => {
  const [zstd, other] = await Promise.all([loadZstd(), import('fzstd')]);
  const large = Buffer.alloc(24 << 20, 'spice');
  const frame = zstd.compress(large);
  expect(frame.length).toBeLessThan(large.length / 100);
  expect(large.equals(zstd.decompress(frame))).toBe(true);
  const property = fc.property(fc.uint8Array({ maxLength: 2000, size: 'max' }), (bytes) => {
    expect(zstd.decompress(zstd.compress(bytes))).toEqual(bytes);
    expect(other.decompress(zstd.compress(bytes))).toEqual(bytes);
  });
  fc.assert(property, { ...RUNS, numRuns: 30 });
});
