// Readers for text and binary, and the offsets that lists share with them.
import { isUtf8 } from 'node:buffer';
import { type Column, isValid } from '../../contracts/batch.ts';
import { BINARY, type DataType } from '../../contracts/types.ts';
import { checkSize, copyBytes, gather } from '../gather.ts';
import { offsetsOf, valuesOf } from '../layout.ts';
import { atLeast, type Body, type ColumnReader } from './body.ts';
import { damaged } from './damage.ts';
import { dataViewOf, int64At } from './flat-table.ts';

export type OffsetWidth = 4 | 8;

const VIEW_BYTES = 16;
const LONGEST_INLINE = 12;

export function offsetReader(bytes: Uint8Array, width: OffsetWidth): (index: number) => number {
  const view = dataViewOf(bytes);
  return width === 4 ? (index) => view.getInt32(index * 4, true) : (index) => int64At(view, index * 8);
}

/** The next buffer as offsets from zero, and the span of bytes or items that they stood for. */
export function readOffsets(
  body: Body,
  length: number,
  width: OffsetWidth,
): { offsets: Int32Array; start: number; end: number } {
  const bytes = body.buffer();
  if (length === 0) return { offsets: new Int32Array(1), start: 0, end: 0 };
  const offsetAt = offsetReader(atLeast(bytes, (length + 1) * width), width);
  const offsets = new Int32Array(length + 1);
  const start = offsetAt(0);
  let end = 0;
  for (let index = 0; index <= length; index++) {
    const offset = offsetAt(index);
    if (offset < end) throw damaged('offsets run backwards');
    offsets[index] = offset - start;
    end = offset;
  }
  checkSize(end - start, body.limit);
  return { offsets, start, end };
}

function holdsUtf8(column: Column): boolean {
  const values = valuesOf(column);
  const splitsCharacter = (offset: number): boolean => offset < values.length && (values[offset] as number) >> 6 === 2;
  return isUtf8(values) && !offsetsOf(column).some(splitsCharacter);
}

/** The engine and the encoders take text on trust. */
function checked(type: DataType, column: Column): Column {
  if (type.kind !== 'utf8' || holdsUtf8(column)) return column;
  // The bytes behind a NULL may be anything.
  const compact = gather(type, [column], { rows: Int32Array.from({ length: column.length }, (_, row) => row) });
  if (!holdsUtf8(compact)) throw damaged('its text is not UTF-8');
  return compact;
}

export function stringReader(type: DataType, width: OffsetWidth): ColumnReader {
  return {
    type,
    read(body) {
      const rows = body.rows();
      const { offsets, start, end } = readOffsets(body, rows.length, width);
      return checked(type, { ...rows, offsets, values: atLeast(body.buffer(), end).subarray(start) });
    },
  };
}

export function fixedBinaryReader(width: number): ColumnReader {
  if (width < 0) throw damaged('a binary type has a negative width');
  return {
    type: BINARY,
    read(body) {
      const rows = body.rows();
      const values = atLeast(body.buffer(), checkSize(rows.length * width, body.limit));
      return { ...rows, offsets: new Int32Array(rows.length + 1).map((_, row) => row * width), values };
    },
  };
}

/** A view is a length, then either the bytes themselves or a prefix, a buffer's number and an offset. */
export function stringViewReader(type: DataType): ColumnReader {
  return {
    type,
    read(body) {
      const rows = body.rows();
      const views = atLeast(body.buffer(), rows.length * VIEW_BYTES);
      const buffers = body.variadicBuffers();
      const words = dataViewOf(views);
      const lengthAt = (row: number): number => (isValid(rows, row) ? words.getUint32(row * VIEW_BYTES, true) : 0);

      const offsets = new Int32Array(rows.length + 1);
      for (let row = 0; row < rows.length; row++) {
        offsets[row + 1] = checkSize((offsets[row] as number) + lengthAt(row), body.limit);
      }
      const values = new Uint8Array(offsets[rows.length] as number);
      for (let row = 0, at = 0; row < rows.length; row++, at += VIEW_BYTES) {
        const length = lengthAt(row);
        const inline = length <= LONGEST_INLINE;
        const source = inline ? views : buffers[words.getUint32(at + 8, true)];
        const start = inline ? at + 4 : words.getUint32(at + 12, true);
        if (!source || start + length > source.length) throw damaged('a view points outside its buffers');
        copyBytes(source, start, length, values, offsets[row] as number);
      }
      return checked(type, { ...rows, offsets, values });
    },
  };
}
