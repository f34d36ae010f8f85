import { createRequire } from 'node:module';
import { damaged } from './damage.ts';
import { dataViewOf } from './flat-table.ts';
import { Codec } from './ids.ts';

const LZ4_MAGIC = 0x184d2204;
const Lz4Flag = { blockChecksum: 0x10, contentSize: 0x08, contentChecksum: 0x04, dictionary: 0x01 } as const;

/** How far back a match may reach, into earlier blocks too. */
const LZ4_WINDOW = 65_536;
const LZ4_LARGEST_BLOCK = 4 * 2 ** 20;

// The libraries are required, not imported: decoding is synchronous, and most runs never need them.
const load = createRequire(import.meta.url);

function lz4Block(block: Uint8Array, output: Uint8Array, at: number): Uint8Array {
  const limit = Buffer.alloc(4);
  limit.writeUInt32LE(Math.min(output.length - at, LZ4_LARGEST_BLOCK, 255 * block.length));
  const { uncompressSync } = load('lz4-napi') as typeof import('lz4-napi');
  return uncompressSync(Buffer.concat([limit, block]), output.subarray(Math.max(0, at - LZ4_WINDOW), at));
}

/** Walks the frames itself, since the library's reader of frames sets no limit on what they expand to. */
function lz4Frames(input: Uint8Array, output: Uint8Array): number {
  const view = dataViewOf(input);
  let at = 0;
  for (let position = 0; position < input.length; ) {
    const flags = view.getUint8(position + 4);
    if (view.getUint32(position, true) !== LZ4_MAGIC || flags & Lz4Flag.dictionary) throw damaged('not an LZ4 frame');
    position += flags & Lz4Flag.contentSize ? 15 : 7;
    for (let word = view.getInt32(position, true); word !== 0; word = view.getInt32(position, true)) {
      const block = input.subarray(position + 4, position + 4 + (word & 0x7fffffff));
      const plain = word < 0 ? block : lz4Block(block, output, at);
      output.set(plain, at);
      at += plain.length;
      position += block.length + (flags & Lz4Flag.blockChecksum ? 8 : 4);
    }
    position += flags & Lz4Flag.contentChecksum ? 8 : 4;
  }
  return at;
}

function zstdFrames(input: Uint8Array, output: Uint8Array): number {
  const { Decompress } = load('fzstd') as typeof import('fzstd');
  let at = 0;
  new Decompress((chunk) => {
    output.set(chunk, at);
    at += chunk.length;
  }).push(input, true);
  return at;
}

export function decompress(codec: number, input: Uint8Array, length: number): Uint8Array {
  if (codec !== Codec.lz4 && codec !== Codec.zstd) throw damaged(`its compression, number ${codec}, is unknown`);
  const output = new Uint8Array(length);
  const written = codec === Codec.lz4 ? lz4Frames(input, output) : zstdFrames(input, output);
  if (written !== length) throw damaged('a compressed buffer is shorter than it says');
  return output;
}
