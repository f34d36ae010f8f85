// Plain JSON values as cells of an inferred type.

import { arrowTypeName, type DataType, type Schema } from '../../src/contracts/types.ts';
import type { Cell } from '../../src/encoding/cells.ts';
import { isObject, type Json, type JsonObject, numberText, printJson } from '../../src/encoding/exact-json.ts';
import { fitsFloat, fitsInteger } from '../../src/files/formats/json-observe.ts';
import { NEEDS_DIGITS } from './json.ts';
import { Malformed } from './reports.ts';

/** `exact` says that the value was parsed with its digits kept. */
export type ValueReader = (value: Json, exact: boolean) => Cell;

/** A value that its column cannot hold. */
export class TypeMismatch extends Malformed {
  /** The column and the value are both numbers, so the sample is more likely at fault than the message. */
  readonly isNumeric: boolean;

  constructor(column: string, type: DataType, value?: Json) {
    super(`a value does not fit the column '${column}', which is ${arrowTypeName(type)}`);
    this.isNumeric = (type.kind === 'int' || type.kind === 'float') && numberText(value ?? null) !== undefined;
  }
}

/** Undefined for anything but a whole number of up to 64 bits. */
export function integerOf(value: Json, exact: boolean): number | bigint | undefined {
  if (Number.isSafeInteger(value)) return value as number;
  if (typeof value === 'number' && !exact) throw NEEDS_DIGITS;
  const text = numberText(value)?.replace(/\.0+$/, '');
  return text !== undefined && fitsInteger(text) ? BigInt(text) : undefined;
}

/** Strings as they are, and anything else as JSON. */
export function textOfValue(value: Json, exact: boolean): string {
  if (typeof value === 'string') return exact ? (numberText(value) ?? value) : value;
  if (!exact && typeof value !== 'boolean') throw NEEDS_DIGITS;
  return printJson(value);
}

function floatOf(value: Json, exact: boolean): number | undefined {
  if (typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  if (typeof value === 'number' && !exact) throw NEEDS_DIGITS;
  const text = numberText(value);
  if (text === undefined) return undefined;
  // A fraction is rounded, as any reader of JSON does. A long integer may be an id, and is not.
  return fitsFloat(text) || (/[.e]/i.test(text) && Number.isFinite(Number(text))) ? Number(text) : undefined;
}

/** Turns a reader that gives undefined for a misfit into one that throws, and lets NULL through. */
export function checked(
  column: string,
  type: DataType,
  read: (value: Json, exact: boolean) => Cell | undefined,
): ValueReader {
  return (value, exact) => {
    const cell = value === null ? null : read(value, exact);
    if (cell === undefined) throw new TypeMismatch(column, type, value);
    return cell;
  };
}

/** Hears of a key that has a value but no column. */
export type OnNewKey = (column: string) => void;

export function valueReader(type: DataType, column: string, onNewKey: OnNewKey): ValueReader {
  switch (type.kind) {
    case 'boolean':
      return checked(column, type, (value) => (typeof value === 'boolean' ? value : undefined));
    case 'int':
      return checked(column, type, integerOf);
    case 'float':
      return checked(column, type, floatOf);
    case 'list': {
      const item = valueReader(type.item, column, onNewKey);
      return checked(column, type, (value, exact) =>
        Array.isArray(value) ? value.map((each) => item(each, exact)) : undefined,
      );
    }
    case 'struct': {
      const read = recordReader(type.fields, `${column}.`, onNewKey);
      return checked(column, type, (value, exact) => (isObject(value) ? read(value, exact) : undefined));
    }
    default:
      return checked(column, type, textOfValue);
  }
}

export function recordReader(
  fields: Schema,
  prefix: string,
  onNewKey: OnNewKey,
): (object: JsonObject, exact: boolean) => Cell[] {
  const places = new Map(fields.map(({ name }, at) => [name, at]));
  const readers = fields.map(({ name, type }) => valueReader(type, prefix + name, onNewKey));
  const nulls: Cell[] = fields.map(() => null);
  return (object, exact) => {
    const cells = nulls.slice();
    for (const key in object) {
      const at = places.get(key);
      const value = object[key] as Json;
      if (at !== undefined) cells[at] = (readers[at] as ValueReader)(value, exact);
      else if (value !== null) onNewKey(prefix + key);
    }
    return cells;
  };
}
