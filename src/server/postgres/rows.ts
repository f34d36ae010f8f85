import type { Batch, Column } from '../../contracts/batch.ts';
import type { ResultFormat } from '../../contracts/format.ts';
import type { DataType, Schema } from '../../contracts/types.ts';
import { bySchema } from '../../encoding/by-schema.ts';
import { bitAt, offsetsOf, valuesOf } from '../../encoding/layout.ts';
import { page } from '../../encoding/print/page.ts';
import { Source } from '../../encoding/print/source.ts';
import { pgBinaryReader } from './binary-values.ts';
import { protocolViolation } from './errors.ts';
import { isPrinted, pgTextReader, printPgScalar } from './text-values.ts';
import { modifierOf, pgTypeOf } from './types.ts';
import { int16, int32, message } from './wire.ts';

const DATA_ROW = 0x44;
const NULL_LENGTH = -1;
const OUTPUT_BYTES = 256 * 1024;
/** Below this, a loop beats the fixed cost of a native copy. */
const LOOP_COPY_BYTES = 64;

/** Format codes as a client gives them: none for text, one for all, or one for each. 1 is binary. */
export type Codes = readonly number[];

export function codeAt(codes: Codes, index: number, count: number): number {
  const code = (codes.length > 1 ? codes[index] : codes[0]) ?? 0;
  if (code > 1 || (codes.length > 1 && codes.length !== count)) throw protocolViolation('The format codes do not fit.');
  return code;
}

/** Bytes that grow as they are written. Printing never waits, so every result uses the one `output`. */
class Output {
  bytes: Buffer = Buffer.allocUnsafeSlow(OUTPUT_BYTES);
  at = 0;

  /** Returns where the reserved bytes start. */
  reserve(length: number): number {
    if (this.at + length > this.bytes.length) this.bytes = Buffer.concat([this.bytes], 2 * (this.at + length));
    this.at += length;
    return this.at - length;
  }

  setInt32(at: number, value: number): void {
    const { bytes } = this;
    bytes[at] = value >> 24;
    bytes[at + 1] = value >> 16;
    bytes[at + 2] = value >> 8;
    bytes[at + 3] = value;
  }

  /** A length of -1 writes NULL. Returns where the value's bytes go. */
  open(length: number): number {
    const start = this.reserve(length < 0 ? 4 : 4 + length);
    this.setInt32(start, length);
    return start + 4;
  }

  copy(source: Uint8Array, from: number, to: number): void {
    const start = this.open(to - from) - from;
    const { bytes } = this;
    if (to - from > LOOP_COPY_BYTES) bytes.set(source.subarray(from, to), start + from);
    else for (let at = from; at < to; at++) bytes[start + at] = source[at] as number;
  }

  /** What has been written, which starts it afresh. */
  take(): Buffer {
    const { bytes, at } = this;
    this.at = 0;
    if (bytes.length > OUTPUT_BYTES) {
      this.bytes = Buffer.allocUnsafeSlow(OUTPUT_BYTES);
      return bytes.subarray(0, at);
    }
    const taken = Buffer.allocUnsafe(at);
    bytes.copy(taken, 0, 0, at);
    return taken;
  }
}

const output = new Output();

/** Writes a value that is not NULL. */
type CellWriter = (row: number) => void;

function cellWriter(type: DataType, column: Column, binary: boolean): CellWriter {
  const values = valuesOf(column);
  if (type.kind === 'utf8') {
    const offsets = offsetsOf(column);
    return (row) => output.copy(values, offsets[row] as number, offsets[row + 1] as number);
  }
  if (!binary && isPrinted(type)) {
    const source = new Source(type, column);
    return (row) => output.copy(page, 0, printPgScalar(source, row));
  }
  if (type.kind === 'float' || (type.kind === 'int' && type.signed && type.bits > 8)) {
    // These have the same bytes in Postgres, in the other order.
    const width = type.bits / 8;
    return (row) => {
      const end = output.open(width) + width - 1;
      for (let at = 0; at < width; at++) output.bytes[end - at] = values[row * width + at] as number;
    };
  }
  const read = binary ? pgBinaryReader(type, column) : pgTextReader(type, column);
  return (row) => {
    const cell = read(row);
    const bytes = typeof cell === 'string' ? Buffer.from(cell) : cell;
    if (bytes) output.copy(bytes, 0, bytes.length);
    else output.open(NULL_LENGTH);
  };
}

function dataRows(schema: Schema, codes: Codes, { length, columns }: Batch): Uint8Array[] {
  if (length === 0) return [];
  const count = schema.length;
  const writers = schema.map(({ type }, at) => cellWriter(type, columns[at] as Column, codeAt(codes, at, count) === 1));
  output.at = 0;
  for (let row = 0; row < length; row++) {
    const start = output.reserve(7);
    for (let at = 0; at < count; at++) {
      const { validity } = columns[at] as Column;
      if (validity && !bitAt(validity, row)) output.open(NULL_LENGTH);
      else (writers[at] as CellWriter)(row);
    }
    output.bytes[start] = DATA_ROW;
    output.setInt32(start + 1, output.at - start - 1);
    output.bytes[start + 5] = count >> 8;
    output.bytes[start + 6] = count;
  }
  return [output.take()];
}

const formatOf = (codes: Codes, name: string): ResultFormat => ({
  name,
  framed: true,
  createEncoder: (schema) => ({ push: (batch) => dataRows(schema, codes, batch), finish: () => [] }),
});

const TEXT_FORMAT = formatOf([], 'postgres');

const isAllText = (codes: Codes): boolean => codes.length === 0 || (codes.length === 1 && codes[0] === 0);

/** A result as DataRow messages. No part ends inside one. */
export const rowsFormat = (codes: Codes): ResultFormat =>
  isAllText(codes) ? TEXT_FORMAT : formatOf(codes, `postgres ${codes.join('')}`);

const textDescription = bySchema((schema) => describeRows(schema, []));

export const rowDescription = (schema: Schema, codes: Codes): Buffer =>
  isAllText(codes) ? textDescription(schema) : describeRows(schema, codes);

function describeRows(schema: Schema, codes: Codes): Buffer {
  const columns = schema.flatMap(({ name, type }, at) => {
    const { oid, size } = pgTypeOf(type);
    return [
      name,
      int32(0),
      int16(0),
      int32(oid),
      int16(size),
      int32(modifierOf(type)),
      int16(codeAt(codes, at, schema.length)),
    ];
  });
  return message('T', int16(schema.length), ...columns);
}
