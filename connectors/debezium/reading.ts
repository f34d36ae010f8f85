import type { DataType } from '../../src/contracts/types.ts';
import type { Cell } from '../../src/encoding/cells.ts';
import type { Json } from '../../src/encoding/exact-json.ts';

/** How one of Debezium's types is read. `read` never gets NULL, and gives undefined for a value that does not fit. */
export interface Reading {
  readonly type: DataType;
  read(value: Json, exact: boolean): Cell | undefined;
}

export function bytesOf(value: Json): Buffer | undefined {
  if (typeof value !== 'string') return undefined;
  const bytes = Buffer.from(value, 'base64');
  // The decoder passes over what is not base64.
  const padding = value.endsWith('==') ? 2 : Number(value.endsWith('='));
  return bytes.length === (value.length / 4) * 3 - padding ? bytes : undefined;
}

/** Jackson writes these as strings. */
export const isNonFinite = (value: Json | undefined): boolean =>
  value === 'NaN' || value === 'Infinity' || value === '-Infinity';
