import type { Schema } from '../../contracts/types.ts';
import { buffersFootprint, ENTRY_OVERHEAD, keyFootprint, schemaFootprint, TABLE_OVERHEAD } from './footprint.ts';
import { hashKey } from './frequency-sketch.ts';
import { buffersOf, type StoredBatch } from './stored-batch.ts';
import type { ReadVersions } from './versions.ts';

/** A query's complete result. */
export interface Result {
  readonly schema: Schema;
  readonly batches: readonly StoredBatch[];
  readonly rows: number;
  readonly versions: ReadVersions;
  /** When the query began, by `performance.now()`. */
  readonly startedAt: number;
}

export interface Encoding {
  readonly format: string;
  readonly parts: readonly Uint8Array[];
}

/** A result under its key. Only the store changes its size, aliases, encodings and links. */
export class Entry {
  readonly key: string;
  readonly hash: number;
  readonly result: Result;
  readonly storedAt = performance.now();
  bytes: number;
  /** Request texts that are known to give this key. */
  aliases: readonly string[] = [];
  encodings: readonly Encoding[] = [];
  revalidating = false;
  lessRecent: Entry | undefined;
  moreRecent: Entry | undefined;

  constructor(key: string, result: Result) {
    this.key = key;
    this.hash = hashKey(key);
    this.result = result;
    this.bytes =
      ENTRY_OVERHEAD +
      keyFootprint(key) +
      schemaFootprint(result.schema) +
      TABLE_OVERHEAD * result.versions.count +
      buffersFootprint(result.batches.flatMap(buffersOf));
  }

  encoded(format: string): readonly Uint8Array[] | undefined {
    for (const encoding of this.encodings) if (encoding.format === format) return encoding.parts;
    return undefined;
  }
}
