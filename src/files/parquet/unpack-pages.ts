import { gunzipSync } from 'node:zlib';
import { snappyDecompress } from '@platformatic/wasm-utils';
import { decompress } from '../../encoding/arrow/decompress.ts';
import { Codec } from '../../encoding/arrow/ids.ts';
import { CODEC, DATA_PAGE, PAGE } from './ids.ts';
import { intField, leadingVarint, ThriftStruct } from './thrift.ts';

const UNPACKERS: Readonly<Record<number, (packed: Buffer, length: number) => Uint8Array>> = {
  [CODEC.none]: (packed) => packed,
  // The library would reserve whatever length the block declares.
  [CODEC.snappy]: (packed, length) => (leadingVarint(packed) === length ? snappyDecompress(packed) : Buffer.of()),
  [CODEC.gzip]: (packed, length) => gunzipSync(packed, { maxOutputLength: length }),
  [CODEC.zstd]: (packed, length) => decompress(Codec.zstd, packed, length),
};

export interface ChunkShape {
  readonly codec: number;
  readonly values: number;
  /** The most bytes that its pages may take once they are unpacked. */
  readonly room: number;
}

/** A column chunk's pages without their compression. The encoded values stay as they are, bit for bit. */
export function* unpackedPages(chunk: Buffer, { codec, values, room }: ChunkShape): Generator<Uint8Array> {
  for (let [at, unread, left] = [0, values, room]; unread > 0; ) {
    const header = new ThriftStruct(chunk.subarray(at));
    const [length = -1, packedLength = -1] = [PAGE.length, PAGE.packedLength].map((id) => header.integer(id));
    const start = at + header.bytes.length;
    const second = header.struct(PAGE.dataV2);
    at = start + packedLength;
    // The second version of a page leaves its levels uncompressed.
    const levels =
      (second?.integer(DATA_PAGE.definitionBytes) ?? 0) + (second?.integer(DATA_PAGE.repetitionBytes) ?? 0);
    if (!(levels >= 0 && levels <= Math.min(length, packedLength) && at <= chunk.length))
      throw new Error('a page has a false length');
    const { bytes } = header.with({ [PAGE.packedLength]: intField(length), [PAGE.checksum]: undefined });
    left -= bytes.length + length;
    if (left < 0) throw new Error('a column is larger than its footer says');
    const unpack = UNPACKERS[second?.boolean(DATA_PAGE.isCompressed) === false ? CODEC.none : codec];
    const body = length === levels ? Buffer.of() : unpack?.(chunk.subarray(start + levels, at), length - levels);
    if (body?.length !== length - levels) throw new Error('a page does not unpack to its length');
    yield* [bytes, chunk.subarray(start, start + levels), body];
    unread -= (second ?? header.struct(PAGE.data))?.integer(DATA_PAGE.values) ?? 0;
  }
}
