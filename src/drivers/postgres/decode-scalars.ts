import { bitmapBytes, bytesOf, setBit } from '../../encoding/layout.ts';
import { type Content, type Fields, TypeMismatch } from './fields.ts';

/** Postgres counts from the year 2000. */
export const EPOCH_DAYS = 10_957;
export const EPOCH_MICROSECONDS = 946_684_800_000_000n;
const MAX_INT32 = 2 ** 31 - 1;
const MAX_INT64 = 2n ** 63n - 1n;
/** From here on, one native call is cheaper than a loop. */
const LONG_TEXT = 96;

export function booleans({ bytes, starts, lengths }: Fields): Content {
  const values = new Uint8Array(bitmapBytes(starts.length));
  for (let row = 0; row < starts.length; row++) {
    if ((lengths[row] as number) > 0 && bytes[starts[row] as number]) setBit(values, row);
  }
  return { values };
}

export function words16({ view, starts, lengths }: Fields): Content {
  const words = new Int16Array(starts.length);
  for (let row = 0; row < starts.length; row++) {
    if ((lengths[row] as number) > 0) words[row] = view.getInt16(starts[row] as number);
  }
  return { values: bytesOf(words) };
}

export function words32({ view, starts, lengths }: Fields): Content {
  const words = new Int32Array(starts.length);
  for (let row = 0; row < starts.length; row++) {
    if ((lengths[row] as number) > 0) words[row] = view.getInt32(starts[row] as number);
  }
  return { values: bytesOf(words) };
}

export function words64({ view, starts, lengths }: Fields): Content {
  const halves = new Int32Array(starts.length * 2);
  for (let row = 0; row < starts.length; row++) {
    if ((lengths[row] as number) < 0) continue;
    halves[row * 2] = view.getInt32((starts[row] as number) + 4);
    halves[row * 2 + 1] = view.getInt32(starts[row] as number);
  }
  return { values: bytesOf(halves) };
}

/** Both sides spell infinity as the largest integer. The engine spells minus infinity as its negation. */
export function dates({ view, starts, lengths }: Fields): Content {
  const days = new Int32Array(starts.length);
  for (let row = 0; row < starts.length; row++) {
    if ((lengths[row] as number) < 0) continue;
    const day = view.getInt32(starts[row] as number);
    days[row] = day === MAX_INT32 ? day : day < -MAX_INT32 ? -MAX_INT32 : day + EPOCH_DAYS;
  }
  return { values: bytesOf(days) };
}

export function timestamps({ view, starts, lengths }: Fields): Content {
  const instants = new BigInt64Array(starts.length);
  for (let row = 0; row < starts.length; row++) {
    if ((lengths[row] as number) < 0) continue;
    const at = starts[row] as number;
    if (Math.abs(view.getInt32(at)) < 2 ** 30)
      instants[row] = BigInt.asIntN(64, view.getBigInt64(at) + EPOCH_MICROSECONDS);
    else instants[row] = distantInstant(view.getBigInt64(at));
  }
  return { values: bytesOf(instants) };
}

function distantInstant(instant: bigint): bigint {
  if (instant === MAX_INT64) return instant;
  if (instant < -MAX_INT64) return -MAX_INT64;
  if (instant + EPOCH_MICROSECONDS >= MAX_INT64) throw new TypeMismatch('a timestamp after the year 294246');
  return instant + EPOCH_MICROSECONDS;
}

export function intervals({ view, starts, lengths }: Fields): Content {
  const wide = new BigInt64Array(starts.length * 2);
  const narrow = new Int32Array(wide.buffer);
  for (let row = 0; row < starts.length; row++) {
    if ((lengths[row] as number) < 0) continue;
    const at = starts[row] as number;
    const nanoseconds = view.getBigInt64(at) * 1000n;
    if (BigInt.asIntN(64, nanoseconds) !== nanoseconds) throw new TypeMismatch('an interval of over 2.5 million hours');
    narrow[row * 4] = view.getInt32(at + 12);
    narrow[row * 4 + 1] = view.getInt32(at + 8);
    wide[row * 2 + 1] = nanoseconds;
  }
  return { values: bytesOf(wide) };
}

export function byteStrings({ bytes, view, starts, lengths }: Fields): Content {
  const offsets = new Int32Array(starts.length + 1);
  for (let row = 0, end = 0; row < starts.length; row++) {
    end += Math.max(lengths[row] as number, 0);
    offsets[row + 1] = end;
  }
  const values = new Uint8Array(offsets[starts.length] as number);
  const target = new DataView(values.buffer);
  for (let row = 0; row < starts.length; row++) {
    let from = starts[row] as number;
    let to = offsets[row] as number;
    const end = offsets[row + 1] as number;
    if (end - to >= LONG_TEXT) {
      bytes.copy(values, to, from, from + end - to);
      continue;
    }
    for (; to + 4 <= end; to += 4, from += 4) target.setInt32(to, view.getInt32(from, true), true);
    while (to < end) values[to++] = bytes[from++] as number;
  }
  return { offsets, values };
}

/** Without the padding, as Postgres itself turns `char(n)` into text. */
export function paddedTexts(fields: Fields): Content {
  const lengths = fields.lengths.map((padded, row) => {
    let length = padded;
    while (length > 0 && fields.bytes[(fields.starts[row] as number) + length - 1] === 0x20) length--;
    return length;
  });
  return byteStrings({ ...fields, lengths });
}

/** The text follows a version byte. */
export const jsonbTexts = (fields: Fields): Content =>
  byteStrings({
    ...fields,
    starts: fields.starts.map((at) => at + 1),
    lengths: fields.lengths.map((size) => size - 1),
  });

export function uuidTexts({ bytes, starts, lengths }: Fields): Content {
  const offsets = new Int32Array(starts.length + 1);
  let text = '';
  for (const [row, at] of starts.entries()) {
    if ((lengths[row] as number) > 0)
      text += bytes.toString('hex', at, at + 16).replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
    offsets[row + 1] = text.length;
  }
  return { offsets, values: new TextEncoder().encode(text) };
}
