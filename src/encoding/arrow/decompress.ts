import { createRequire } from 'node:module';
import { copyBytes } from '../gather.ts';
import { damaged } from './damage.ts';
import { dataViewOf } from './flat-table.ts';
import { Codec } from './ids.ts';

const LZ4_MAGIC = 0x184d2204;
const Lz4Flag = { blockChecksum: 0x10, contentSize: 0x08, contentChecksum: 0x04, dictionary: 0x01 } as const;

/** Returns where the output ends. A match may reach back into earlier blocks. */
function lz4Block(block: Uint8Array, output: Uint8Array, start: number): number {
  let position = 0;
  let at = start;
  const lengthFrom = (nibble: number): number => {
    let length = nibble;
    for (let more = nibble === 15; more; more = block[position++] === 255) length += block[position] ?? 0;
    return length;
  };
  while (position < block.length) {
    const token = block[position++] as number;
    const literals = lengthFrom(token >> 4);
    if (position + literals > block.length || at + literals > output.length) throw damaged('an LZ4 block overruns');
    copyBytes(block, position, literals, output, at);
    position += literals;
    at += literals;
    if (position === block.length) break;

    const distance = (block[position++] as number) | ((block[position++] as number) << 8);
    const end = at + lengthFrom(token & 15) + 4;
    if (distance === 0 || distance > at || end > output.length) throw damaged('an LZ4 match is out of range');
    for (; at < end; at++) output[at] = output[at - distance] as number;
  }
  return at;
}

function lz4Frames(input: Uint8Array, output: Uint8Array): number {
  const view = dataViewOf(input);
  let at = 0;
  for (let position = 0; position < input.length; ) {
    const flags = view.getUint8(position + 4);
    if (view.getUint32(position, true) !== LZ4_MAGIC || flags & Lz4Flag.dictionary) throw damaged('not an LZ4 frame');
    position += flags & Lz4Flag.contentSize ? 15 : 7;
    for (let word = view.getInt32(position, true); word !== 0; word = view.getInt32(position, true)) {
      const block = input.subarray(position + 4, position + 4 + (word & 0x7fffffff));
      const stored = word < 0;
      if (stored) output.set(block, at);
      at = stored ? at + block.length : lz4Block(block, output, at);
      position += block.length + (flags & Lz4Flag.blockChecksum ? 8 : 4);
    }
    position += flags & Lz4Flag.contentChecksum ? 8 : 4;
  }
  return at;
}

function zstdFrames(input: Uint8Array, output: Uint8Array): number {
  // Required, not imported: decoding is synchronous, and most runs never need it.
  const { Decompress } = createRequire(import.meta.url)('fzstd') as typeof import('fzstd');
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
