import { type Batch, type Column, isValid } from '../../contracts/batch.ts';
import type { ResultFormat } from '../../contracts/format.ts';
import type { DataType, Schema } from '../../contracts/types.ts';
import { offsetsOf, valuesOf } from '../../encoding/layout.ts';
import { page } from '../../encoding/print/page.ts';
import { printScalar, Source } from '../../encoding/print/source.ts';
import { pgBinaryReader } from './binary-values.ts';
import { protocolViolation } from './errors.ts';
import { pgTextReader } from './text-values.ts';
import { modifierOf, pgTypeOf } from './types.ts';
import { int16, int32, message } from './wire.ts';

const DATA_ROW = 0x44;
const NULL_LENGTH = -1;
/** Below this, a loop beats the fixed cost of a native copy. */
const LOOP_COPY_BYTES = 64;

/** Format codes as a client gives them: none for text, one for all, or one for each. 1 is binary. */
export type Codes = readonly number[];

export function codeAt(codes: Codes, index: number, count: number): number {
  const code = (codes.length > 1 ? codes[index] : codes[0]) ?? 0;
  if (code > 1 || (codes.length > 1 && codes.length !== count)) throw protocolViolation('The format codes do not fit.');
  return code;
}

/** Bytes that grow as they are written. */
class Output {
  bytes: Buffer;
  at = 0;

  constructor(size: number) {
    this.bytes = Buffer.allocUnsafe(size);
  }

  /** Returns where the reserved bytes start. */
  reserve(length: number): number {
    if (this.at + length > this.bytes.length) this.bytes = Buffer.concat([this.bytes], 2 * (this.at + length));
    this.at += length;
    return this.at - length;
  }

  /** A length of -1 writes NULL. Returns where the value's bytes go. */
  open(length: number): number {
    const start = this.reserve(4 + Math.max(length, 0));
    return this.bytes.writeInt32BE(length, start);
  }

  copy(source: Uint8Array, from: number, to: number): void {
    const start = this.open(to - from) - from;
    const { bytes } = this;
    if (to - from > LOOP_COPY_BYTES) bytes.set(source.subarray(from, to), start + from);
    else for (let at = from; at < to; at++) bytes[start + at] = source[at] as number;
  }
}

type CellWriter = (output: Output, row: number) => unknown;

function cellWriter(type: DataType, column: Column, binary: boolean): CellWriter {
  if (type.kind === 'utf8') {
    const [values, offsets] = [valuesOf(column), offsetsOf(column)];
    return (output, row) =>
      isValid(column, row)
        ? output.copy(values, offsets[row] as number, offsets[row + 1] as number)
        : output.open(NULL_LENGTH);
  }
  if (binary) {
    const read = pgBinaryReader(type, column);
    return (output, row) => {
      const bytes = read(row);
      return bytes ? output.copy(bytes, 0, bytes.length) : output.open(NULL_LENGTH);
    };
  }
  if (type.kind === 'int' || type.kind === 'decimal') {
    const source = new Source(type, column);
    return (output, row) =>
      isValid(column, row) ? output.copy(page, 0, printScalar(0, source, row)) : output.open(NULL_LENGTH);
  }
  const read = pgTextReader(type, column);
  return (output, row) => {
    const text = read(row);
    const start = output.open(text === null ? NULL_LENGTH : Buffer.byteLength(text));
    return text === null || output.bytes.write(text, start);
  };
}

function dataRows(schema: Schema, codes: Codes, { length, columns }: Batch): Uint8Array[] {
  if (length === 0) return [];
  const writers = schema.map(({ type }, at) =>
    cellWriter(type, columns[at] as Column, codeAt(codes, at, schema.length) === 1),
  );
  const output = new Output(length * (8 + 16 * schema.length));
  for (let row = 0; row < length; row++) {
    const start = output.reserve(7);
    for (const write of writers) write(output, row);
    output.bytes[start] = DATA_ROW;
    output.bytes.writeUInt16BE(schema.length, output.bytes.writeInt32BE(output.at - start - 1, start + 1));
  }
  return [output.bytes.subarray(0, output.at)];
}

/** A result as DataRow messages. No part ends inside one. */
export const rowsFormat = (codes: Codes): ResultFormat => ({
  name: `postgres ${codes.includes(1) ? codes.join('') : ''}`,
  framed: true,
  createEncoder: (schema) => ({ push: (batch) => dataRows(schema, codes, batch), finish: () => [] }),
});

export function rowDescription(schema: Schema, codes: Codes): Buffer {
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
