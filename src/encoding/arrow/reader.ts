import type { Batch, BatchStream } from '../../contracts/batch.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { ByteRange } from '../../contracts/object-store.ts';
import type { Schema } from '../../contracts/types.ts';
import { ByteQueue } from './byte-queue.ts';
import { damaged, reportingDamage } from './damage.ts';
import { IpcDecoder, withoutPrefix } from './decoder.ts';
import { FlatTable, int64At } from './flat-table.ts';
import { CONTINUATION, MessageKind } from './ids.ts';

export { decodeSchema, IpcDecoder } from './decoder.ts';

/** Bytes that can be read from any position, such as an object in a store. */
export interface RangedBytes {
  readonly size: number;
  read(range: ByteRange): AsyncIterable<Uint8Array>;
}

const MAGIC = 'ARROW1';
const MAGIC_WORD = Buffer.from(MAGIC).readInt32LE();
/** The footer's length, then the magic. */
const TRAILER_BYTES = 4 + MAGIC.length;
const LARGEST_HEADER = 64 * 1024 * 1024;
/** A gap between batches up to this size is read through, to save a request. */
const LARGEST_GAP = 1024 * 1024;

const notArrow = (): SpiceError => new SpiceError('source', 'The data is not an Arrow IPC file or stream.');
const noFooter = (): SpiceError => damaged('the file is cut short, or still being written');
/** The JavaScript Arrow library writes such files. */
const footerOnly = (): SpiceError =>
  new SpiceError(
    'source',
    'This Arrow file has its schema only at its end, so it cannot be streamed. Store it uncompressed, or in the stream format.',
  );

function outline(header: Uint8Array): { kind: number; bodyLength: number } {
  const message = FlatTable.root(header);
  return { kind: message.byte(1), bodyLength: message.long(3) };
}

/** Yields the schema, then the batches. */
type Contents = AsyncGenerator<Schema | Batch, void>;

/** Returns the length of the first header. */
async function skipFileMagic(queue: ByteQueue): Promise<number> {
  if ((await queue.take(4)).toString('latin1', 0, 2) !== MAGIC.slice(4)) throw notArrow();
  let word = 0;
  // Some writers pad the magic to 64 bytes.
  while (word === 0 && queue.position <= 64) word = await queue.int32();
  return word;
}

async function expectTrailer(queue: ByteQueue): Promise<void> {
  let tail = Buffer.alloc(0);
  while (!(await queue.isEmpty())) tail = Buffer.concat([tail, await queue.some(LARGEST_GAP)]).subarray(-MAGIC.length);
  if (tail.toString('latin1') !== MAGIC) throw noFooter();
}

/** A file holds a stream between its magic and its footer, so both formats can be read front to back. */
async function* sequentialContents(bytes: AsyncIterable<Uint8Array>): Contents {
  const queue = new ByteQueue(bytes);
  const decoder = new IpcDecoder();
  let announced: Schema | undefined;
  try {
    if (await queue.isEmpty()) throw notArrow();
    let word = await queue.int32();
    const isFile = word === MAGIC_WORD;
    if (isFile) word = await skipFileMagic(queue);
    for (;;) {
      const length = word === CONTINUATION ? await queue.int32() : word;
      if (length === 0) break;
      const isFirst = !announced;
      if (length < 0 || length > LARGEST_HEADER) throw isFirst ? notArrow() : damaged('a header has a false length');
      const header = await queue.take(length);
      const { kind, bodyLength } = reportingDamage(() => outline(header));
      if (isFile && isFirst && kind !== MessageKind.schema) throw footerOnly();
      const batch = decoder.push(header, await queue.take(bodyLength));
      announced = decoder.schema as Schema;
      if (isFirst) yield announced;
      if (batch) yield batch;
      // A stream may end without its end mark.
      if (await queue.isEmpty()) break;
      word = await queue.int32();
    }
    if (!announced) throw isFile ? footerOnly() : notArrow();
    if (isFile) await expectTrailer(queue);
    else if (!(await queue.isEmpty())) throw damaged('more bytes follow the end of the stream');
  } finally {
    queue.close();
  }
}

async function readRange(source: RangedBytes, offset: number, length: number): Promise<Buffer> {
  const queue = new ByteQueue(source.read({ offset, length }));
  try {
    return await queue.take(length);
  } finally {
    queue.close();
  }
}

const blockAt = (view: DataView, at: number) => ({
  offset: int64At(view, at),
  headerLength: view.getInt32(at + 8, true),
  bodyLength: int64At(view, at + 16),
});

/** Goes by the footer, which alone says what a file holds, and which shows at once that the file is whole. */
async function* fileContents(source: RangedBytes): Contents {
  const trailer = await readRange(source, source.size - TRAILER_BYTES, TRAILER_BYTES);
  const footerLength = trailer.readInt32LE();
  const footerStart = source.size - TRAILER_BYTES - footerLength;
  if (trailer.toString('latin1', 4) !== MAGIC || footerLength <= 0 || footerStart < 0) throw noFooter();
  const footerBytes = await readRange(source, footerStart, footerLength);
  const decoder = new IpcDecoder();
  const { schema, blocks } = reportingDamage(() => {
    const footer = FlatTable.root(footerBytes);
    const fields = footer.table(1);
    if (!fields) throw damaged('the footer has no schema');
    // Dictionaries come first.
    return { schema: decoder.useSchema(fields), blocks: [2, 3].flatMap((slot) => footer.structs(slot, 24, blockAt)) };
  });
  yield schema;

  let queue: ByteQueue | undefined;
  let start = 0;
  try {
    for (const { offset, headerLength, bodyLength } of blocks) {
      if (offset < 0 || offset >= footerStart) throw damaged('a batch lies outside the file');
      const gap = offset - start - (queue?.position ?? 0);
      if (queue && gap >= 0 && gap <= LARGEST_GAP) {
        await queue.take(gap);
      } else {
        queue?.close();
        queue = new ByteQueue(source.read({ offset, length: footerStart - offset }));
        start = offset;
      }
      const header = await queue.take(headerLength);
      const body = await queue.take(bodyLength);
      const batch = reportingDamage(() => decoder.push(withoutPrefix(header), body));
      if (batch) yield batch;
    }
  } finally {
    queue?.close();
  }
}

async function contentsOf(source: AsyncIterable<Uint8Array> | RangedBytes): Promise<Contents> {
  if (Symbol.asyncIterator in source) return sequentialContents(source);
  if (source.size < TRAILER_BYTES) throw notArrow();
  const isFile = (await readRange(source, 0, MAGIC.length)).toString('latin1') === MAGIC;
  return isFile ? fileContents(source) : sequentialContents(source.read({ offset: 0, length: source.size }));
}

/**
 * Opens an Arrow IPC file (Feather 2) or stream, and holds one of its batches at a time. Give ranges
 * where there is a choice: not every file can be read front to back.
 */
export async function readIpc(source: AsyncIterable<Uint8Array> | RangedBytes): Promise<BatchStream> {
  const contents = await contentsOf(source);
  const schema = (await contents.next()).value as Schema;
  let failure: unknown;
  return {
    schema,
    async next() {
      try {
        const { value } = await contents.next();
        // A generator that has failed or been closed looks finished.
        if (failure) throw failure;
        return value as Batch | undefined;
      } catch (error) {
        failure = error;
        throw error;
      }
    },
    close() {
      failure ??= new SpiceError('cancelled', 'The read was cancelled.');
      contents.return().catch(() => undefined);
    },
  };
}
