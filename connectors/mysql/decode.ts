import { isUtf8 } from 'node:buffer';
import type { Batch, Column } from '../../src/contracts/batch.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { arrowTypeName, type DataType, type Field, type Schema } from '../../src/contracts/types.ts';
import { bitmapBytes, setBit } from '../../src/encoding/layout.ts';
import { exactNumbers, floats } from './decode-numbers.ts';
import { dates, times, timestamps } from './decode-times.ts';
import { type Content, type Fields, TypeMismatch, takeFields, textAt } from './fields.ts';
import type { Page } from './statement.ts';

/** From here on, one native call is cheaper than a loop. */
const LONG_TEXT = 64;
const ONE = 0x31;

function booleans({ bytes, starts, lengths }: Fields): Content {
  const values = new Uint8Array(bitmapBytes(starts.length));
  for (let row = 0; row < starts.length; row++) {
    if ((lengths[row] as number) > 0 && bytes[starts[row] as number] === ONE) setBit(values, row);
  }
  return { values };
}

function byteStrings({ bytes, starts, lengths }: Fields): { offsets: Int32Array; values: Uint8Array } {
  const offsets = new Int32Array(starts.length + 1);
  for (let row = 0, end = 0; row < starts.length; row++) {
    end += Math.max(0, lengths[row] as number);
    offsets[row + 1] = end;
  }
  const values = new Uint8Array(offsets[starts.length] as number);
  for (let row = 0; row < starts.length; row++) {
    let from = starts[row] as number;
    let to = offsets[row] as number;
    const end = from + (lengths[row] as number);
    if (end - from >= LONG_TEXT) bytes.copy(values, to, from, end);
    else while (from < end) values[to++] = bytes[from++] as number;
  }
  return { offsets, values };
}

/** MySQL's own UTF-8 admits surrogates. */
function texts(fields: Fields): Content {
  const { offsets, values } = byteStrings(fields);
  if (isUtf8(values)) return { offsets, values };
  throw new TypeMismatch(fields.starts.findIndex((_, row) => !isUtf8(values.subarray(offsets[row], offsets[row + 1]))));
}

function contentOf(fields: Fields, type: DataType): Content {
  switch (type.kind) {
    case 'boolean':
      return booleans(fields);
    case 'int':
    case 'decimal':
      return exactNumbers(fields, type);
    case 'float':
      return floats(fields, type.bits);
    case 'utf8':
      return texts(fields);
    case 'binary':
      return byteStrings(fields);
    case 'date':
      return dates(fields);
    case 'time':
      return times(fields);
    case 'timestamp':
      return timestamps(fields);
    default:
      throw new SpiceError('invalid_query', `MySQL gives no values of the type ${arrowTypeName(type)}.`);
  }
}

/** Of kind `invalid_query`, since a computed value may fit when the engine works it out. */
function misfitError({ name, type }: Field, text: string): SpiceError {
  const fix = text.startsWith('0000-00-00')
    ? 'Set mysql_zero_date_behavior to null to read zero dates as NULL.'
    : "Choose another type for it with the dataset's columns[].type, such as text, or restart if its type has changed.";
  const message = `Column "${name}" holds '${text.slice(0, 70)}', which ${arrowTypeName(type)} cannot. ${fix}`;
  return new SpiceError('invalid_query', message);
}

export function decodeColumn(fields: Fields, field: Field): Column {
  const { lengths } = fields;
  const { length } = lengths;
  let nullCount = 0;
  for (let row = 0; row < length; row++) nullCount += (lengths[row] as number) >>> 31;
  const validity = nullCount > 0 ? new Uint8Array(bitmapBytes(length)) : undefined;
  if (validity) for (let row = 0; row < length; row++) if ((lengths[row] as number) >= 0) setBit(validity, row);
  try {
    return { length, nullCount, validity, ...contentOf(fields, field.type) };
  } catch (error) {
    throw error instanceof TypeMismatch ? misfitError(field, textAt(fields, error.row)) : error;
  }
}

/** Turns rows into columns of the schema's types. It uses up the page. */
export const decodePage = (page: Page, schema: Schema): Batch => ({
  length: page.rows.length,
  columns: schema.map((field) => decodeColumn(takeFields(page), field)),
});

export function textRows(page: Page, width: number): string[][] {
  const columns = Array.from({ length: width }, () => takeFields(page));
  return Array.from(page.rows, (_, row) => columns.map((fields) => textAt(fields, row)));
}
