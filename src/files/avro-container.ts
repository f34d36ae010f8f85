// Avro's container is read here, because the library's own decoder takes a file that was cut short for a whole one.
import { randomBytes } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { snappyDecompress } from '@platformatic/wasm-utils';
import avro from 'avsc';
import { decompress as unzstd } from 'fzstd';
import { LRUCache } from 'lru-cache';
import type { AvroSchema } from './formats/avro-types.ts';

const MAX_BLOCK_BYTES = 256 * 2 ** 20;
const MAX_NESTING = 128;

const SYNC = { type: 'fixed', name: 'Sync', size: 16 } as const;
export const recordSchema = (name: string, fields: Record<string, unknown>) => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, type]) => ({ name: field, type })),
});
const record = (name: string, fields: Record<string, unknown>): avro.Type =>
  avro.Type.forSchema(recordSchema(name, fields) as avro.Schema);
const HEADER = record('Header', {
  magic: { type: 'fixed', name: 'Magic', size: 4 },
  meta: { type: 'map', values: 'bytes' },
  sync: SYNC,
});
const BLOCK = record('Block', { count: 'long', data: 'bytes', sync: SYNC });

const EXACT_LONG = avro.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer: (value: bigint) => Buffer.from(BigInt64Array.of(value).buffer),
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === 'bigint',
  compare: (a: bigint, b: bigint) => Number(a > b) - Number(a < b),
});

const CODECS = new Map<string, (block: Buffer) => Uint8Array>([
  ['null', (block) => block],
  ['deflate', (block) => inflateRawSync(block, { maxOutputLength: MAX_BLOCK_BYTES })],
  // A checksum follows the data.
  ['snappy', (block) => snappyDecompress(block.subarray(0, -4))],
  ['zstandard', (block) => unzstd(block)],
]);

type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** The header, and then each block. */
async function* partsOf(chunks: Chunks) {
  let pieces = [] as Uint8Array[];
  let size = 0;
  let wanted = 0;
  let type = HEADER;
  function* take() {
    let bytes = Buffer.concat(pieces);
    if (type === HEADER && bytes.length >= 4 && bytes.toString('latin1', 0, 4) !== 'Obj\x01')
      throw new Error('it is not an Avro file.');
    for (let part = type.decode(bytes); part.offset > 0; part = type.decode(bytes)) {
      yield part.value;
      bytes = bytes.subarray(part.offset);
      type = BLOCK;
    }
    if (bytes.length > MAX_BLOCK_BYTES) throw new Error('it is damaged, or has a block over the limit of 256 MiB.');
    // Waiting for twice as much keeps a large block from being joined again for each chunk.
    pieces = [bytes];
    size = bytes.length;
    wanted = 2 * bytes.length;
  }
  for await (const chunk of chunks) {
    pieces.push(chunk);
    size += chunk.length;
    if (size >= wanted) yield* take();
  }
  yield* take();
  if (size > 0) throw new Error('it is truncated or damaged.');
}

/** Longs are bigints. With `wrapUnions`, a union's value is an object with one member, or null. */
export function avroType(schema: unknown, wrapUnions: boolean): avro.Type {
  const typeHook = (each: unknown) => (each === 'long' || Object(each).type === 'long' ? EXACT_LONG : undefined);
  return avro.Type.forSchema(schema as avro.Schema, {
    wrapUnions: wrapUnions || 'auto',
    typeHook,
    omitRecordMethods: true,
  });
}

/** Counts records, arrays and maps, also through the names of earlier types. Decoders recurse as deep. */
function checkNesting(root: unknown): void {
  const named = new Map<unknown, number>();
  const shortName = (name: unknown): unknown => (typeof name === 'string' ? name.split('.').at(-1) : undefined);
  // A union may stand between two levels, so `steps` counts at most two for each in a sound schema.
  function depthOf(schema: unknown, steps: number): number {
    if (typeof schema !== 'object' || !schema) return named.get(shortName(schema)) ?? 0;
    if (steps > 2 * MAX_NESTING + 2) return Number.POSITIVE_INFINITY;
    const { name, type, items, values, fields } = Object(schema);
    const members = Array.isArray(fields) ? fields.map((field) => field?.type) : [items ?? values ?? type];
    const inner: unknown[] = Array.isArray(schema) ? schema : members;
    const own = Array.isArray(schema) || !(fields ?? items ?? values) ? 0 : 1;
    const depth = own + inner.reduce<number>((most, each) => Math.max(most, depthOf(each, steps + 1)), 0);
    if (typeof name === 'string') named.set(shortName(name), depth);
    return depth;
  }
  if (depthOf(root, 0) > MAX_NESTING)
    throw new Error(`its schema is nested deeper than the limit of ${MAX_NESTING} levels.`);
}

export interface Container<Value> {
  readonly schema: AvroSchema;
  /** The records of each block. */
  readonly blocks: AsyncGenerator<Value[]>;
  close(): void;
}

/** Making a decoder costs more than reading a small file, and a table's files share their schemas. */
const decoders = new LRUCache<string, avro.Type>({ max: 32 });

export async function openContainer<Value>(chunks: Chunks, wrapUnions: boolean): Promise<Container<Value>> {
  const parts = partsOf(chunks);
  const close = (): void => void parts.return().catch(() => undefined);
  try {
    const { meta, sync } = (await parts.next()).value ?? {};
    if (!meta) throw new Error('it is empty.');
    const text = String(meta['avro.schema']);
    const codec = String(meta['avro.codec'] ?? 'null');
    const unpack = CODECS.get(codec);
    if (!unpack) throw new Error(`its codec '${codec}' is not supported. Use deflate, snappy or zstandard.`);
    const schema = JSON.parse(text);
    checkNesting(schema);
    const decoder = decoders.get(wrapUnions + text) ?? avroType(schema, wrapUnions);
    decoders.set(wrapUnions + text, decoder);

    async function* blocks(decompress: NonNullable<typeof unpack>): AsyncGenerator<Value[]> {
      for await (const block of parts) {
        if (!sync.equals(block.sync)) throw new Error('it is damaged: a block does not end with its marker.');
        const bytes = Buffer.from(decompress(block.data));
        const records: Value[] = [];
        for (let at = 0; records.length < block.count; ) {
          const { value, offset } = decoder.decode(bytes, at);
          if (offset <= at) throw new Error('it is damaged: a block has fewer records than it says.');
          at = offset;
          records.push(value);
        }
        yield records;
      }
    }
    return { schema, blocks: blocks(unpack), close };
  } catch (error) {
    close();
    throw error;
  }
}

/** All of a file's records, with unions unwrapped. */
export async function readRecords<Value>(chunks: Chunks): Promise<Value[]> {
  const all: Value[][] = [];
  for await (const records of (await openContainer<Value>(chunks, false)).blocks) all.push(records);
  return all.flat();
}

/** A file of one block. */
export function containerOf(
  schema: object,
  records: readonly object[],
  more: Readonly<Record<string, string>>,
): Buffer {
  const type = avroType(schema, false);
  const sync = randomBytes(SYNC.size);
  const texts = { ...more, 'avro.schema': JSON.stringify(schema), 'avro.codec': 'deflate' };
  const meta = Object.fromEntries(Object.entries(texts).map(([key, text]) => [key, Buffer.from(text)]));
  const data = deflateRawSync(Buffer.concat(records.map((each) => type.toBuffer(each))));
  return Buffer.concat([
    HEADER.toBuffer({ magic: Buffer.from('Obj\x01'), meta, sync }),
    BLOCK.toBuffer({ count: records.length, data, sync }),
  ]);
}
