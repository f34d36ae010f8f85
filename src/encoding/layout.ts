import type { Column } from '../contracts/batch.ts';
import type { DataType, Schema } from '../contracts/types.ts';

const NO_BYTES = new Uint8Array(0);
const NO_OFFSETS = new Int32Array(1);

/** The bytes a row in `Column.values`, or 0 where rows have no fixed number of whole bytes. */
export function valueWidth(type: DataType): number {
  switch (type.kind) {
    case 'int':
    case 'float':
      return type.bits / 8;
    case 'decimal':
      return type.precision > 38 ? 32 : 16;
    case 'union':
      return 1;
    case 'date':
      return 4;
    case 'time':
    case 'timestamp':
      return 8;
    case 'interval':
      return 16;
    default:
      return 0;
  }
}

/** The fields that `Column.children` holds, under Arrow's usual names. */
export function childFields(type: DataType): Schema {
  switch (type.kind) {
    case 'list':
    case 'fixedList':
      return [{ name: 'item', type: type.item }];
    case 'struct':
      return type.fields;
    case 'union':
      return type.members;
    case 'map': {
      const fields = [
        { name: 'key', type: type.key },
        { name: 'value', type: type.value },
      ];
      return [{ name: 'entries', type: { kind: 'struct', fields } }];
    }
    default:
      return [];
  }
}

export const bitmapBytes = (rows: number): number => (rows + 7) >> 3;

export const bitAt = (bits: Uint8Array, index: number): boolean =>
  ((bits[index >> 3] as number) & (1 << (index & 7))) !== 0;

export function setBit(bits: Uint8Array, index: number): void {
  bits[index >> 3] = (bits[index >> 3] as number) | (1 << (index & 7));
}

export function countNulls(bits: Uint8Array, length: number): number {
  let nulls = 0;
  for (let at = 0; at < length >> 3; at++)
    for (let unset = ~(bits[at] as number) & 255; unset; unset &= unset - 1) nulls++;
  for (let row = length & ~7; row < length; row++) if (!bitAt(bits, row)) nulls++;
  return nulls;
}

export const valuesOf = (column: Column): Uint8Array => column.values ?? NO_BYTES;

export const offsetsOf = (column: Column): Int32Array => column.offsets ?? NO_OFFSETS;

export const childOf = (column: Column, index: number): Column => column.children?.[index] as Column;

export const bytesOf = (view: ArrayBufferView): Uint8Array =>
  new Uint8Array(view.buffer, view.byteOffset, view.byteLength);

export const bufferOf = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);

export interface ViewClass<View> {
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): View;
  readonly BYTES_PER_ELEMENT: number;
}

/** The column's values as typed elements, without a copy. */
export function viewOf<View>(column: Column, viewClass: ViewClass<View>): View {
  const { buffer, byteOffset, length } = valuesOf(column);
  return new viewClass(buffer, length ? byteOffset : 0, Math.floor(length / viewClass.BYTES_PER_ELEMENT));
}

type SmallIntegers = Int8Array | Int16Array | Int32Array | Uint8Array | Uint16Array | Uint32Array;

export function smallIntegerClass(bits: 8 | 16 | 32, signed: boolean): ViewClass<SmallIntegers> {
  if (bits === 8) return signed ? Int8Array : Uint8Array;
  if (bits === 16) return signed ? Int16Array : Uint16Array;
  return signed ? Int32Array : Uint32Array;
}
