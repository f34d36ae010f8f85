import type { Batch } from './batch.ts';
import type { DataType } from './types.ts';

/** A key with more rows than this is left to the engine. */
export const MAX_FOUND_ROWS = 256;

/** A signed 64-bit integer for an integer column, and well-formed text without NUL for a text column. */
export type KeyValue = bigint | string;

export const isKeyType = ({ kind }: DataType): boolean => kind === 'int' || kind === 'utf8';

export interface LookupRequest {
  /** Distinct columns of key types, each of which must equal a value. */
  readonly key: readonly string[];
  readonly columns: readonly string[];
}

/** Exactly the rows with these values, in the table's order. Undefined when the engine should answer instead. */
export type Finder = (values: readonly KeyValue[]) => Batch | undefined | Promise<Batch | undefined>;

/** Whether an index over `columns` serves a lookup by `key`. */
export const isSameKey = (columns: readonly string[], key: readonly string[]): boolean =>
  columns.length === key.length && columns.every((column) => key.includes(column));
