import { pipeline, Readable } from 'node:stream';
import { messageOf, SpiceError } from '../contracts/errors.ts';
import type { ObjectInfo } from '../contracts/object-store.ts';
import { type FileContext, fileError } from './file-format.ts';
import { contentOf } from './local-file.ts';

export type Compression = 'uncompressed' | 'gzip' | 'zstd' | 'bzip2';
type Bytes = AsyncIterable<Uint8Array>;

/** Leading bytes, in hexadecimal. */
const SIGNATURES = [
  ['gzip', /^1f8b08/],
  ['zstd', /^28b52ffd/],
  ['bzip2', /^425a683[1-9]314159265359/],
  ['xz', /^fd377a585a00/],
  ['zip', /^504b0304/],
] as const;

/** At least the first `length` bytes, if there are as many. */
export async function leadingBytes(bytes: Bytes, length: number): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of bytes) {
    chunks.push(chunk);
    size += chunk.length;
    if (size >= length) break;
  }
  return Buffer.concat(chunks);
}

/** Goes by the content, since names and parameters can be wrong. */
export function detectCompression(object: ObjectInfo, head: Buffer, { params }: FileContext): Compression {
  const hex = head.toString('hex', 0, 10);
  const found = SIGNATURES.find(([, signature]) => signature.test(hex))?.[0] ?? 'uncompressed';
  if (found === 'xz' || found === 'zip') {
    throw fileError(object, `${found} compression is not supported. Decompress the file, or use gzip or zstd.`);
  }
  const declared = params.file_compression_type;
  if (declared !== undefined && declared !== found) {
    throw fileError(object, `it is ${found}, but file_compression_type is ${declared}. Correct or remove that.`);
  }
  return found;
}

async function* gunzip(bytes: Bytes): Bytes {
  const { createGunzip } = await import('node:zlib');
  // A failure at either end surfaces through the iteration.
  yield* pipeline(Readable.from(bytes), createGunzip({ chunkSize: 256 * 1024 }), () => {});
}

async function* unzstd(bytes: Bytes): Bytes {
  const { Decompress } = await import('fzstd');
  const output: Uint8Array[] = [];
  const decoder = new Decompress((chunk) => output.push(chunk));
  for await (const chunk of bytes) {
    decoder.push(chunk);
    yield* output.splice(0);
  }
  decoder.push(new Uint8Array(), true);
  yield* output;
}

async function* bunzip(bytes: Bytes): Bytes {
  const { default: createDecoder } = await import('unbzip2-stream');
  const output: Uint8Array[] = [];
  // The decoder works within each call, so with no listener for errors that call throws them.
  const decoder = createDecoder().on('data', (chunk: Uint8Array) => output.push(chunk));
  for await (const chunk of bytes) {
    decoder.write(chunk);
    yield* output.splice(0);
  }
  decoder.end();
  yield* output;
}

const DECODERS: Record<Compression, (bytes: Bytes) => Bytes> = {
  uncompressed: (bytes) => bytes,
  gzip: gunzip,
  zstd: unzstd,
  bzip2: bunzip,
};

/** The object's content. Unlike the engine's own readers, this fails on a stream that was cut short. */
export async function* decompressed(object: ObjectInfo, compression: Compression, context: FileContext): Bytes {
  const bytes = contentOf(object, undefined, context);
  try {
    yield* DECODERS[compression](bytes);
  } catch (error) {
    if (error instanceof SpiceError || compression === 'uncompressed') throw error;
    throw fileError(object, `its ${compression} data is truncated or damaged (${messageOf(error)}).`, error);
  }
}
