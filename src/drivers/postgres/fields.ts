import type { Column } from '../../contracts/batch.ts';
import { bitmapBytes, setBit } from '../../encoding/layout.ts';

/** One column's values, still in Postgres's binary format. */
export interface Fields {
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly starts: Int32Array;
  /** Negative for NULL. */
  readonly lengths: Int32Array;
}

export type Content = Pick<Column, 'offsets' | 'values' | 'children'>;

/** A value that its column's type cannot hold. The message follows "holds". */
export class TypeMismatch extends Error {}

/** Takes the length-prefixed field at each cursor, and moves the cursor past it. A negative cursor gives NULL. */
export function takeFields({ bytes, view }: Pick<Fields, 'bytes' | 'view'>, cursors: Int32Array): Fields {
  const starts = new Int32Array(cursors.length);
  const lengths = new Int32Array(cursors.length);
  for (let row = 0; row < cursors.length; row++) {
    const at = cursors[row] as number;
    const length = at < 0 ? -1 : view.getInt32(at);
    starts[row] = at + 4;
    lengths[row] = length;
    if (at >= 0) cursors[row] = at + 4 + Math.max(length, 0);
  }
  return { bytes, view, starts, lengths };
}

export function columnOf({ lengths }: Fields, { offsets, values, children }: Content): Column {
  const { length } = lengths;
  let nullCount = 0;
  for (let row = 0; row < length; row++) nullCount += (lengths[row] as number) >>> 31;
  const validity = nullCount > 0 ? new Uint8Array(bitmapBytes(length)) : undefined;
  if (validity) for (let row = 0; row < length; row++) if ((lengths[row] as number) >= 0) setBit(validity, row);
  return { length, nullCount, validity, offsets, values, children };
}
