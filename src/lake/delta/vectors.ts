import zlib from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { StoreError } from '../../contracts/object-store.ts';
import { uuidText } from '../../files/formats/avro-types.ts';
import { type LakeContext, lacking } from '../model.ts';
import type { VectorDescriptor } from './actions.ts';
import { resolvePath } from './log.ts';

const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';
const ENCODED_UUID_LENGTH = 20;
const PORTABLE_MAGIC = 1681511377;
const KEPT_BYTES = 32 * 2 ** 20;

function fromZ85(text: string): Buffer {
  const bytes = Buffer.alloc(Math.floor(text.length / 5) * 4);
  for (let at = 0; at < bytes.length / 4; at++) {
    const word = [...text.slice(at * 5, at * 5 + 5)].reduce((sum, digit) => sum * 85 + Z85.indexOf(digit), 0);
    bytes.writeUInt32BE(word >>> 0, at * 4);
  }
  return bytes;
}

function uriOf(root: string, { storageType, pathOrInlineDv: text }: VectorDescriptor): string {
  if (storageType === 'p') return resolvePath(root, text);
  if (storageType !== 'u') throw lacking(root, `deletion vectors of the storage type ${storageType}`);
  const prefix = text.slice(0, -ENCODED_UUID_LENGTH);
  const id = fromZ85(text.slice(-ENCODED_UUID_LENGTH));
  return `${root}/${prefix && `${prefix}/`}deletion_vector_${uuidText(id)}.bin`;
}

/** In a file, a vector lies between its length and its checksum. */
async function storedBytes(uri: string, { offset, sizeInBytes }: VectorDescriptor, { store, signal }: LakeContext) {
  const bytes = await store.bytes(uri, signal, { offset: offset ?? 1, length: sizeInBytes + 8 });
  const data = bytes.subarray(4, -4);
  const isWhole = bytes.length === sizeInBytes + 8 && bytes.readUInt32BE() === sizeInBytes;
  // Node has had the checksum since 20.15.
  if (isWhole && (!zlib.crc32 || zlib.crc32(data) === bytes.readUInt32BE(4 + sizeInBytes))) return data;
  throw new StoreError(uri, 'a deletion vector in it is truncated, or does not match its checksum.');
}

async function decode(root: string, bytes: Buffer, { cardinality }: VectorDescriptor): Promise<Uint32Array> {
  if (bytes.length < 12 || bytes.readInt32LE() !== PORTABLE_MAGIC)
    throw lacking(root, 'deletion vectors in an unknown format');
  if (cardinality === 0) return new Uint32Array();
  // One bitmap for each 2^32 rows, after its number.
  if (bytes.readBigInt64LE(4) !== 1n || bytes.readUInt32LE(12) !== 0) throw lacking(root, 'a file of over 2^32 rows');
  const { RoaringBitmap32, roaringLibraryInitialize } = await import('roaring-wasm');
  await roaringLibraryInitialize();
  const bitmap = RoaringBitmap32.deserialize(bytes.subarray(16), true);
  try {
    if (bitmap.size === cardinality) return bitmap.toUint32Array();
    throw new StoreError(root, `a deletion vector holds ${bitmap.size} rows, and the log says ${cardinality}.`);
  } finally {
    bitmap.dispose();
  }
}

/** One table's deletion vectors. */
export class Vectors {
  readonly #root: string;
  readonly #known = new LRUCache<VectorDescriptor, Uint32Array>({
    maxSize: KEPT_BYTES,
    sizeCalculation: ({ byteLength }) => byteLength + 256,
  });

  constructor(root: string) {
    this.#root = root;
  }

  async positions(vector: VectorDescriptor, context: LakeContext): Promise<Uint32Array> {
    const known = this.#known.get(vector);
    if (known) return known;
    const bytes =
      vector.storageType === 'i'
        ? fromZ85(vector.pathOrInlineDv).subarray(0, vector.sizeInBytes)
        : await storedBytes(uriOf(this.#root, vector), vector, context);
    const positions = await decode(this.#root, bytes, vector);
    this.#known.set(vector, positions);
    return positions;
  }
}
