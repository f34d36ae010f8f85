/*
 * Most files hold only the plainest spellings. One pattern for a whole row proves that at a fraction of the cost of the
 * engine's check, which is left for the files that fail this.
 */
import { isUtf8 } from 'node:buffer';
import { readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { matcherFor, REJECTED, ROW_START, type RowMachine } from './row-machine.ts';

export interface LineRange {
  readonly path: string;
  readonly row: RowMachine;
  /** The range runs from the first line that starts after `from` through the one that holds `to`. */
  readonly from: number;
  readonly to: number;
}

/** Small enough to stay in the processor's cache between reading and matching. */
const PIECE_BYTES = 512 * 1024;
const LINE_FEED = 10;

type Read = (buffer: Buffer, position: number) => number | Promise<number>;

async function matches(read: Read, { row, from, to }: LineRange): Promise<boolean> {
  const pieceBytes = Math.min(PIECE_BYTES, to + 1024);
  const buffer = Buffer.allocUnsafeSlow(pieceBytes + 2);
  const match = matcherFor(row, buffer);
  let state = ROW_START;
  // `position` is at or before the line feed that ends the last line checked.
  for (let position = from; position < to; ) {
    const count = await read(buffer.subarray(0, pieceBytes), position);
    const isEnd = count < pieceBytes;
    const ending = isEnd && buffer[count - 1] !== LINE_FEED ? buffer.write(row.newline, count) : 0;
    const bytes = buffer.subarray(0, count + ending);
    const first = bytes.indexOf(LINE_FEED) + 1;
    const last = bytes.indexOf(LINE_FEED, to - position) + 1 || bytes.lastIndexOf(LINE_FEED) + 1;
    const lines = bytes.subarray(first, last);
    state = match(first, last, state);
    if (first === 0 || state === REJECTED || !isUtf8(lines)) return false;
    if (isEnd || position + last > to) break;
    if (lines.length === 0) return false;
    position += last - 1;
  }
  return state === ROW_START;
}

/** Without a signal it blocks its thread, which is faster. */
export async function isPlainRange(range: LineRange, signal?: AbortSignal): Promise<boolean> {
  const file = await open(range.path);
  const read: Read = (buffer, position) => {
    if (!signal) return readSync(file.fd, buffer, { position });
    signal.throwIfAborted();
    return file.read({ buffer, position }).then(({ bytesRead }) => bytesRead);
  };
  return matches(read, range).finally(() => file.close());
}
