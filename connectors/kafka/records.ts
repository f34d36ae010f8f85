// Kafka's record batches, format 2.
import { crc32c } from '@platformatic/kafka';
import { DECOMPRESSORS } from './compression.ts';
import type { Fetched } from './fetch.ts';

export interface Message {
  readonly partition: number;
  readonly offset: number;
  /** Milliseconds since 1970. */
  readonly timestamp: number;
  /** Holds the key and the value. A `Buffer` for each would cost as much as parsing it. */
  readonly bytes: Buffer;
  /** A start is -1 where there is no key, or no value. */
  readonly keyStart: number;
  readonly keyEnd: number;
  readonly valueStart: number;
  readonly valueEnd: number;
  readonly headerNames: readonly string[];
}

/** Where the fields of a batch's header start. */
const At = {
  length: 8,
  magic: 16,
  checksum: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  producer: 43,
  count: 57,
  records: 61,
} as const;
const Flag = { codec: 0x07, appendTime: 0x08, transactional: 0x10, control: 0x20 } as const;
const FORMAT = 2;
const NO_HEADERS: readonly string[] = [];

export const firstOffsetOf = (batch: Buffer): number => Number(batch.readBigInt64BE(0));

/** The batches of committed messages in a reply, and the offset after the last whole batch of any kind. */
export function committedBatches({ records, aborted }: Fetched): { batches: Buffer[]; next: number | undefined } {
  const upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<bigint>();
  const batches: Buffer[] = [];
  let next: number | undefined;
  for (let at = 0; at + At.magic < records.length; ) {
    const end = at + At.length + 4 + records.readUInt32BE(at + At.length);
    // A reply is cut off at its size limit, wherever that falls.
    if (end > records.length) break;
    const batch = records.subarray(at, end);
    at = end;
    if (batch[At.magic] !== FORMAT) throw new Error('it has a format from before Kafka 0.11');
    if (crc32c(batch.subarray(At.attributes)) !== batch.readUInt32BE(At.checksum)) {
      throw new Error(`the batch at offset ${firstOffsetOf(batch)} fails its checksum`);
    }
    next = firstOffsetOf(batch) + batch.readInt32BE(At.lastOffsetDelta) + 1;
    for (let first = upcoming.at(-1); first && first.firstOffset < next; first = upcoming.at(-1)) {
      aborting.add(first.producer);
      upcoming.pop();
    }
    const flags = batch.readInt16BE(At.attributes);
    const producer = batch.readBigInt64BE(At.producer);
    if (flags & Flag.control) aborting.delete(producer);
    else if (!(flags & Flag.transactional && aborting.has(producer))) batches.push(batch);
  }
  return { batches, next };
}

/** Adds a batch's messages from the offset `from` on. */
export function readMessages(batch: Buffer, partition: number, from: number, messages: Message[]): void {
  const flags = batch.readInt16BE(At.attributes);
  const decompress = DECOMPRESSORS[flags & Flag.codec];
  if (!decompress) throw new Error(`its compression, number ${flags & Flag.codec}, is unknown`);
  const count = batch.readInt32BE(At.count);
  // Compaction may leave a batch empty.
  if (count === 0) return;
  const bytes = decompress(batch.subarray(At.records));
  const firstOffset = firstOffsetOf(batch);
  const isAppendTime = (flags & Flag.appendTime) !== 0;
  const baseTime = Number(batch.readBigInt64BE(isAppendTime ? At.maxTimestamp : At.firstTimestamp));
  let at = 0;

  function varint(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = bytes[at++];
      if (byte === undefined) throw new Error('a message is cut short');
      value += (byte & 127) * scale;
      if (byte < 128) return value % 2 === 0 ? value / 2 : -(value + 1) / 2;
    }
  }

  /** Moves past a run of bytes, and gives its start. */
  function run(): number {
    const length = varint();
    if (length < 0) return -1;
    at += length;
    return at - length;
  }

  function readHeaderNames(): readonly string[] {
    let names = NO_HEADERS;
    for (let left = varint(); left > 0; left--) {
      names = [...names, bytes.toString('utf8', run(), at)];
      run();
    }
    return names;
  }

  for (let index = 0; index < count; index++) {
    const end = varint() + at;
    // The attributes, which are unused.
    at++;
    const delay = varint();
    const timestamp = isAppendTime ? baseTime : baseTime + delay;
    const offset = firstOffset + varint();
    const keyStart = run();
    const keyEnd = at;
    const valueStart = run();
    const valueEnd = at;
    const headerNames = readHeaderNames();
    if (at !== end) throw new Error('a message has the wrong length');
    if (offset < from) continue;
    messages.push({ partition, offset, timestamp, bytes, keyStart, keyEnd, valueStart, valueEnd, headerNames });
  }
}
