import type { DataType } from '../../contracts/types.ts';
import type { SqliteValue } from './protocol.ts';

// Where a type has an order, its stored form is chosen so that SQLite compares it as the engine does.

/** SQLite would turn a NaN into NULL. As text it equals itself and sorts after every number. */
export const STORED_NAN = 'NaN';

const INT64_MAX = 2n ** 63n - 1n;
const DECIMAL_BIAS = 2n ** 127n;

export const isWideDecimal = (type: DataType): boolean => type.kind === 'decimal' && type.precision > 18;

/** The declared type of a column. Floats have none, since a REAL column drops the sign of -0.0. */
export function declaredType(type: DataType): string {
  switch (type.kind) {
    case 'null':
    case 'boolean':
    case 'int':
    case 'date':
    case 'time':
    case 'timestamp':
      return 'INTEGER';
    case 'decimal':
      return isWideDecimal(type) ? 'BLOB' : 'INTEGER';
    case 'float':
      return '';
    case 'binary':
      return 'BLOB';
    case 'utf8':
    case 'interval':
    case 'list':
    case 'fixedList':
    case 'struct':
    case 'map':
    case 'union':
      return 'TEXT';
  }
}

const bigEndian = (value: bigint, bytes: number): Uint8Array =>
  Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');

/**
 * The stored form of a whole number or an unscaled decimal. Blobs sort bytewise and after all numbers,
 * so what an INTEGER cannot hold keeps its order as big-endian bytes.
 */
export function storeInteger(type: DataType, value: bigint): SqliteValue {
  if (isWideDecimal(type)) return bigEndian(value + DECIMAL_BIAS, 16);
  return value > INT64_MAX ? bigEndian(value, 8) : value;
}

export function loadInteger(type: DataType, stored: Exclude<SqliteValue, null>): bigint {
  if (typeof stored !== 'object') return BigInt(stored);
  const unsigned = BigInt(`0x${Buffer.from(stored).toString('hex')}`);
  return isWideDecimal(type) ? unsigned - DECIMAL_BIAS : unsigned;
}
