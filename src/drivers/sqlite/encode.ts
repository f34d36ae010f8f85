import { type Column, isValid } from '../../contracts/batch.ts';
import type { DataType } from '../../contracts/types.ts';
import { cellReader } from '../../encoding/cells.ts';
import { viewOf } from '../../encoding/layout.ts';
import { cellToJson } from './json-cells.ts';
import type { SqliteValue } from './protocol.ts';
import { isWideDecimal, STORED_NAN, storeInteger } from './stored-form.ts';

type StoredReader = (row: number) => SqliteValue;

/** A high word within this bound leaves the whole value exact as a double. */
const SAFE_HIGH_WORD = 2 ** 21;

/** Reads a column's values in the form that SQLite stores. */
export function storedValueReader(type: DataType, column: Column): StoredReader {
  const cell = cellReader(type, column);
  switch (type.kind) {
    case 'null':
    case 'utf8':
    case 'binary':
    case 'date':
      return cell as StoredReader;
    case 'boolean':
      return (row) => (isValid(column, row) ? Number(cell(row)) : null);
    case 'float':
      return (row) => {
        const value = cell(row) as number | null;
        return Number.isNaN(value) ? STORED_NAN : value;
      };
    case 'int':
    case 'time':
    case 'timestamp':
    case 'decimal': {
      if (type.kind === 'int' && type.bits < 64) return cell as StoredReader;
      const exact: StoredReader = (row) => (isValid(column, row) ? storeInteger(type, cell(row) as bigint) : null);
      return isWideDecimal(type) ? exact : preferringNumbers(type, column, exact);
    }
    case 'interval':
    case 'list':
    case 'fixedList':
    case 'struct':
    case 'map':
    case 'union':
      return (row) => {
        const value = cell(row);
        return value === null ? null : JSON.stringify(cellToJson(value));
      };
  }
}

/** Most 64-bit values fit a double, which needs no bigint, and which an INTEGER column stores as an integer. */
function preferringNumbers(type: DataType, column: Column, exact: StoredReader): StoredReader {
  const words = viewOf(column, Int32Array);
  const stride = type.kind === 'decimal' ? 4 : 2;
  const least = type.kind === 'int' && !type.signed ? 0 : -SAFE_HIGH_WORD;
  return (row) => {
    const high = words[row * stride + 1] as number;
    if (high < least || high >= SAFE_HIGH_WORD || !isValid(column, row)) return exact(row);
    return high * 2 ** 32 + ((words[row * stride] as number) >>> 0);
  };
}
