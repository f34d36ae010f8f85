import type { Schema } from './types.ts';

/**
 * One column in Arrow's memory layout, little-endian and starting at offset zero. The type lives in
 * the schema.
 *
 * | Type | `values` | `offsets` | `children` |
 * |---|---|---|---|
 * | null | | | |
 * | boolean | one bit a row | | |
 * | fixed width | Arrow's width a row, aligned for a typed view (up to 8 bytes) | | |
 * | utf8, binary | the bytes | length + 1, from 0 | |
 * | list | | length + 1, from 0 | the items |
 * | fixedList | | | the items, `size` a row |
 * | struct | | | one a field |
 * | map | | length + 1, from 0 | one struct of key and value |
 * | union | one type id a row | | one a member, each of full length |
 *
 * The bytes behind a NULL are unspecified. Buffers are never changed once a batch is handed on.
 */
export interface Column {
  readonly length: number;
  readonly nullCount: number;
  /** One bit a row, set when valid. Absent when no row is NULL, and for null and union columns. */
  readonly validity?: Uint8Array | undefined;
  readonly offsets?: Int32Array | undefined;
  readonly values?: Uint8Array | undefined;
  readonly children?: readonly Column[] | undefined;
}

export interface Batch {
  readonly length: number;
  readonly columns: readonly Column[];
}

export type Batches = AsyncIterable<Batch> | Iterable<Batch>;

/** A running query. It holds resources until it is drained, fails or is closed. */
export interface BatchStream {
  readonly schema: Schema;
  /** The next batch, or undefined after the last. A failure always rejects: it never looks like the end. */
  next(): Promise<Batch | undefined>;
  /** Stops the work. Safe to call at any time, more than once. */
  close(): void;
}

export async function* batchesOf(stream: BatchStream): AsyncGenerator<Batch> {
  try {
    for (let batch = await stream.next(); batch; batch = await stream.next()) yield batch;
  } finally {
    stream.close();
  }
}

export const isValid = (column: Column, row: number): boolean =>
  column.validity ? ((column.validity[row >> 3] as number) & (1 << (row & 7))) !== 0 : column.nullCount === 0;
