/*
 * Decompression takes a third of a query over cached Parquet. So columns that are read again get a second copy, which has
 * the same pages uncompressed. Each chunk has a fixed slot there, so that columns can be added while others are read.
 */
import type { ByteRange, ObjectInfo } from '../../contracts/object-store.ts';
import { inWorker } from '../../util/thread.ts';
import type { Copies } from '../remote/copies.ts';
import { between, endOf, totalLength } from '../remote/ranges.ts';
import type { Frame } from '../remote/sparse-file.ts';
import type { LocalFile } from '../spool.ts';
import { type Chunk, type Footer, frameWith, wholeOf } from './footer.ts';
import { CODEC, DETAILS, MAGIC } from './ids.ts';
import { intField, longField } from './thrift.ts';
import type { ChunkShape } from './unpack-pages.ts';

const PART = 'unpacked';
/** Fewer compressed bytes than this are not worth a thread. */
const SMALLEST_JOB = 2 ** 20;
/** A chunk is unpacked in memory. */
const LARGEST_CHUNK = 64 * 2 ** 20;
const KNOWN_CODECS = new Set<number>(Object.values(CODEC));

export interface UnpackJob {
  readonly source: string;
  readonly target: string;
  readonly chunks: readonly (ChunkShape & { readonly from: ByteRange; readonly to: number })[];
}

/** The cached copy that has the chunks as they were fetched. */
export interface PackedCopy {
  /** Undefined if it has left the cache. */
  open(copies: Copies): Promise<LocalFile> | undefined;
  /** From a place in the object to that in the copy. */
  readonly shift: number;
}

/** A page's header grows by the few bytes that its longer length takes. */
const roomFor = ({ unpackedLength }: Chunk): number =>
  Math.min(Math.ceil(unpackedLength * 1.01) + 1024, LARGEST_CHUNK + 1);

/** The uncompressed copy of one version of a file. */
export class UnpackedCopy {
  static readonly #known = new WeakMap<Footer, UnpackedCopy>();
  readonly #footer: Footer;
  readonly #slots = new Map<Chunk, ByteRange>();
  readonly #end: number;
  #state: 'idle' | 'unpacking' | 'failed' = 'idle';

  static exists(object: ObjectInfo, copies: Copies): boolean {
    return copies.hasPart(object, PART, () => []);
  }

  static of(footer: Footer): UnpackedCopy {
    const copy = UnpackedCopy.#known.get(footer) ?? new UnpackedCopy(footer);
    UnpackedCopy.#known.set(footer, copy);
    return copy;
  }

  private constructor(footer: Footer) {
    const { groups } = wholeOf(footer);
    let end = MAGIC.length;
    for (let leaf = 0; leaf < (groups[0]?.chunks.length ?? 0); leaf++) {
      for (const { chunks } of groups) {
        const slot = { offset: end, length: roomFor(chunks[leaf] as Chunk) };
        this.#slots.set(chunks[leaf] as Chunk, slot);
        end = endOf(slot);
      }
    }
    this.#footer = footer;
    this.#end = end;
  }

  /** The copy, if it holds all of these chunks. */
  open(object: ObjectInfo, chunks: readonly Chunk[], copies: Copies): Promise<LocalFile> | undefined {
    const slots = chunks.map(this.#slotOf);
    return copies.hasPart(object, PART, () => slots) ? copies.fetchPart(object, PART, this.#frame, slots) : undefined;
  }

  /** Adds the chunks in the background, if that is worth while. Queries read `packed` until then, or if it fails. */
  addLater(object: ObjectInfo, chunks: readonly Chunk[], packed: PackedCopy, copies: Copies): void {
    const isFit = (chunk: Chunk): boolean => KNOWN_CODECS.has(chunk.codec) && roomFor(chunk) <= LARGEST_CHUNK;
    const packedBytes = totalLength(chunks.filter(({ codec }) => codec !== CODEC.none));
    if (this.#state !== 'idle' || packedBytes < SMALLEST_JOB || !chunks.every(isFit)) return;
    const missing = chunks.filter((chunk) => !copies.hasPart(object, PART, () => [this.#slotOf(chunk)]));
    const slots = missing.map(this.#slotOf);
    this.#state = 'unpacking';
    copies
      .withSpareRoom(totalLength(slots), async (own, signal) => {
        const source = await packed.open(own);
        if (!source) return;
        const jobs = missing.map((chunk) => {
          const slot = this.#slotOf(chunk);
          const { offset, length, codec, values } = chunk;
          return { from: { offset: offset + packed.shift, length }, to: slot.offset, room: slot.length, codec, values };
        });
        await own.writePart(object, PART, this.#frame, slots, (target) =>
          inWorker('unpack', { source: source.path, target, chunks: jobs } satisfies UnpackJob, signal),
        );
      })
      .then(
        () => (this.#state = 'idle'),
        () => (this.#state = 'failed'),
      );
  }

  readonly #slotOf = (chunk: Chunk): ByteRange => this.#slots.get(chunk) as ByteRange;

  /** The engine finds a dictionary page by its header, so the chunk's start is all that it needs. */
  readonly #frame = (): Frame =>
    frameWith(this.#footer, { ...wholeOf(this.#footer), span: between(MAGIC.length, this.#end) }, (chunk) => ({
      [DETAILS.codec]: intField(CODEC.none),
      [DETAILS.length]: longField(this.#slotOf(chunk).length),
      [DETAILS.dataPage]: longField(this.#slotOf(chunk).offset),
      [DETAILS.dictionaryPage]: undefined,
    }));
}
