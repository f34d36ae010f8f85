// The Fetch request, with records left as bytes. The client's own version decodes a whole reply at once, on the
// thread that serves queries, and has no zstd on Node 20.
import { createAPI, type Reader, Writer } from '@platformatic/kafka';

export interface FetchPlan {
  readonly topic: string;
  /** How long the broker may wait for a first message. */
  readonly waitMs: number;
  readonly partitionBytes: number;
  readonly starts: readonly { readonly partition: number; readonly offset: number }[];
}

export interface AbortedTransaction {
  readonly producer: bigint;
  readonly firstOffset: number;
}

export interface Fetched {
  readonly partition: number;
  readonly errorCode: number;
  /** The offset before which no transaction is still open. */
  readonly end: number;
  readonly aborted: readonly AbortedTransaction[];
  readonly records: Buffer;
}

export const CONSUMER = -1;
export const READ_COMMITTED = 1;
export const ANY_EPOCH = -1;

const FETCH = 1;
/** From this version on, a request names a rack and a reply a replica. */
const WITH_RACKS = 11;
/** A broker still sends a batch that is larger, if it comes first. */
const REPLY_BYTES = 16 * 2 ** 20;
const NO_SESSION = [0, -1] as const;

function writeRequest({ topic, waitMs, partitionBytes, starts }: FetchPlan, version: number): Writer {
  const writer = Writer.create().appendInt32(CONSUMER).appendInt32(waitMs);
  writer.appendInt32(1).appendInt32(REPLY_BYTES).appendInt8(READ_COMMITTED);
  for (const field of NO_SESSION) writer.appendInt32(field);
  writer.appendInt32(1).appendString(topic, false).appendInt32(starts.length);
  for (const { partition, offset } of starts) {
    writer.appendInt32(partition).appendInt32(ANY_EPOCH).appendInt64(BigInt(offset));
    writer.appendInt64(-1n).appendInt32(partitionBytes);
  }
  // No topics to forget, and no rack.
  writer.appendInt32(0);
  return version >= WITH_RACKS ? writer.appendString('', false) : writer;
}

export const readList = <Item>(reader: Reader, item: () => Item): Item[] =>
  Array.from({ length: Math.max(reader.readInt32(), 0) }, item);

function readPartition(reader: Reader, version: number): Fetched {
  const partition = reader.readInt32();
  const errorCode = reader.readInt16();
  const highWatermark = reader.readInt64();
  const stable = reader.readInt64();
  reader.skip(8);
  const aborted = readList(reader, () => ({ producer: reader.readInt64(), firstOffset: Number(reader.readInt64()) }));
  const records = reader.skip(version >= WITH_RACKS ? 4 : 0).readNullableBytes(false) ?? Buffer.alloc(0);
  return { partition, errorCode, end: Number(stable < 0n ? highWatermark : stable), aborted, records };
}

function readReply(_id: number, _key: number, version: number, reader: Reader) {
  const errorCode = reader.skip(4).readInt16();
  const topics = readList(reader.skip(4), () => {
    reader.readString(false);
    return readList(reader, () => readPartition(reader, version));
  });
  return { errorCode, partitions: topics.flat() };
}

/** For version 10 or 11. Earlier ones have no zstd. */
export const fetchApi = (version: number) =>
  createAPI<[FetchPlan], ReturnType<typeof readReply>>(
    FETCH,
    version,
    (plan: FetchPlan) => writeRequest(plan, version),
    readReply,
    false,
    false,
  );
