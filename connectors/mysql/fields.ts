import type { Column } from '../../src/contracts/batch.ts';
import type { Page } from './statement.ts';

/** One column's values, still as the server's text. */
export interface Fields {
  readonly bytes: Buffer;
  readonly starts: Int32Array;
  /** Negative for NULL. */
  readonly lengths: Int32Array;
}

export type Content = Pick<Column, 'offsets' | 'values'>;

/** A value that its column's type cannot hold. */
export class TypeMismatch extends Error {
  readonly row: number;

  constructor(row: number) {
    super();
    this.row = row;
  }
}

const NULL = 0xfb;

export const textAt = ({ bytes, starts, lengths }: Fields, row: number): string =>
  bytes.toString('utf8', starts[row], (starts[row] as number) + Math.max(0, lengths[row] as number));

/** Takes the next value of each row, and moves the rows' starts past it. */
export function takeFields({ bytes, rows }: Page): Fields {
  const starts = new Int32Array(rows.length);
  const lengths = new Int32Array(rows.length);
  for (let row = 0; row < rows.length; row++) {
    let at = rows[row] as number;
    let length = bytes[at++] as number;
    if (length > NULL) {
      const width = length === 0xfc ? 2 : length === 0xfd ? 3 : 8;
      length = bytes.readUIntLE(at, Math.min(width, 4));
      at += width;
    } else if (length === NULL) length = -1;
    starts[row] = at;
    lengths[row] = length;
    rows[row] = length < 0 ? at : at + length;
  }
  return { bytes, starts, lengths };
}
