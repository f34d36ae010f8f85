/* The body of a record batch. Its rows may come from several batches, whose values are then not copied to join them. */
import type { Batch, Column } from '../../contracts/batch.ts';
import type { DataType, Schema } from '../../contracts/types.ts';
import { sliceColumn } from '../batch-ops.ts';
import { bitmapBytes, bytesOf, childFields, childOf, offsetsOf, valuesOf, valueWidth } from '../layout.ts';
import { paddingAfter } from './ids.ts';

const PADDINGS = Array.from({ length: 8 }, (_, length) => new Uint8Array(length));

export const lengthOf = (pieces: readonly { readonly length: number }[]): number =>
  pieces.reduce((sum, { length }) => sum + length, 0);

const firstBytes = (bytes: Uint8Array, length: number): Uint8Array =>
  bytes.length === length ? bytes : bytes.subarray(0, length);

const endOf = (column: Column): number => offsetsOf(column)[column.length] as number;

/** A piece that has no bitmap counts as all ones. */
function joinedBits(pieces: readonly Column[], bitsOf: (piece: Column) => Uint8Array | undefined): Uint8Array {
  const size = bitmapBytes(lengthOf(pieces));
  const only = pieces.length === 1 ? bitsOf(pieces[0] as Column) : undefined;
  if (only) return firstBytes(only, size);
  const joined = new Uint8Array(size + 1);
  let start = 0;
  for (const piece of pieces) {
    const bits = bitsOf(piece);
    const shift = start & 7;
    for (let row = 0, at = start >> 3; row < piece.length; row += 8, at++) {
      const used = piece.length - row < 8 ? (1 << (piece.length - row)) - 1 : 0xff;
      const moved = ((bits ? (bits[row >> 3] as number) : 0xff) & used) << shift;
      joined[at] = (joined[at] as number) | moved;
      joined[at + 1] = moved >> 8;
    }
    start += piece.length;
  }
  return joined.subarray(0, size);
}

function appendOffsets(offsets: Int32Array, rows: number, joined: Int32Array, at: number): void {
  const base = joined[at] as number;
  for (let row = 1; row <= rows; row++) joined[(at + row) | 0] = (base + (offsets[row] as number)) | 0;
}

function joinedOffsets(pieces: readonly Column[]): Uint8Array {
  const length = lengthOf(pieces) + 1;
  if (pieces.length === 1) return firstBytes(bytesOf(offsetsOf(pieces[0] as Column)), length * 4);
  const joined = new Int32Array(length);
  let at = 0;
  for (const piece of pieces) {
    appendOffsets(offsetsOf(piece), piece.length, joined, at);
    at += piece.length;
  }
  return bytesOf(joined);
}

/** The rows of each child that a column's own rows cover. */
function childRows(type: DataType, column: Column): number {
  if (type.kind === 'list' || type.kind === 'map') return endOf(column);
  return type.kind === 'fixedList' ? column.length * type.size : column.length;
}

class BodyWriter {
  /** Each column's length and null count. */
  readonly nodes: number[] = [];
  /** Each buffer's start and length. */
  readonly buffers: number[] = [];
  readonly body: Uint8Array[] = [];
  bodyLength = 0;

  addColumn(type: DataType, pieces: readonly Column[]): void {
    const { kind } = type;
    const nullCount = kind === 'union' ? 0 : pieces.reduce((sum, piece) => sum + piece.nullCount, 0);
    this.nodes.push(lengthOf(pieces), nullCount);
    if (kind === 'null') return;
    if (kind !== 'union') this.#addBuffer(nullCount ? [joinedBits(pieces, ({ validity }) => validity)] : []);
    const hasBytes = kind === 'utf8' || kind === 'binary';
    const width = valueWidth(type);
    if (hasBytes || kind === 'list' || kind === 'map') this.#addBuffer([joinedOffsets(pieces)]);
    if (kind === 'boolean') this.#addBuffer([joinedBits(pieces, valuesOf)]);
    else if (hasBytes || width)
      this.#addBuffer(pieces.map((piece) => firstBytes(valuesOf(piece), width ? piece.length * width : endOf(piece))));
    for (const [index, child] of childFields(type).entries()) {
      const covered = (piece: Column) => sliceColumn(child.type, childOf(piece, index), 0, childRows(type, piece));
      this.addColumn(child.type, pieces.map(covered));
    }
  }

  #addBuffer(parts: readonly Uint8Array[]): void {
    const length = lengthOf(parts);
    const padding = paddingAfter(length);
    this.buffers.push(this.bodyLength, length);
    for (const part of parts) if (part.length > 0) this.body.push(part);
    if (padding) this.body.push(PADDINGS[padding] as Uint8Array);
    this.bodyLength += length + padding;
  }
}

export function bodyOf(schema: Schema, batches: readonly Batch[]): Omit<BodyWriter, 'addColumn'> {
  const writer = new BodyWriter();
  for (const [index, { type }] of schema.entries())
    writer.addColumn(
      type,
      batches.map(({ columns }) => columns[index] as Column),
    );
  return writer;
}
