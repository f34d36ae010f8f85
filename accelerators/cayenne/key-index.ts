import type { Change } from '../../src/contracts/accelerator.ts';
import type { Column } from '../../src/contracts/batch.ts';
import type { TypedRelation } from '../../src/contracts/engine.ts';
import type { DataType } from '../../src/contracts/types.ts';
import { valuesOf, valueWidth } from '../../src/encoding/layout.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { firstReached } from '../../src/util/bisect.ts';
import type { Editing } from './edits.ts';
import { type DataFile, liveRows, ROW_ID, relationOf, type Version } from './version.ts';

/** A row takes 12 bytes. */
const MAX_ROWS = 8_000_000;
/** The search runs on the main thread, and a scan of the files is as quick for more. */
const MAX_KEYS = 4096;
/** Sorting the keys pays only for a stream of changes. */
const CHANGES_BEFORE_INDEXING = 3;
const REMOVED = -1;

interface FileKeys {
  /** Sorted. */
  readonly keys: BigInt64Array;
  /** Each key's row in the file. */
  readonly places: Int32Array;
  liveRows: number;
}

const fitsInt64 = (type: DataType): boolean => type.kind === 'int' && (type.signed || type.bits < 64);

/** The memory of each column of a result that has only numbers. */
async function numberColumns({ engine, run }: Editing, sql: string): Promise<ArrayBuffer[]> {
  const { schema, batches } = await engine.batches(sql, run);
  const rows = batches.reduce((sum, { length }) => sum + length, 0);
  return schema.map(({ type }, at) => {
    const bytes = new Uint8Array(rows * valueWidth(type));
    let filled = 0;
    for (const { length, columns } of batches) {
      bytes.set(valuesOf(columns[at] as Column).subarray(0, length * valueWidth(type)), filled);
      filled += length * valueWidth(type);
    }
    return bytes.buffer;
  });
}

const firstAtLeast = (keys: BigInt64Array, key: bigint): number =>
  firstReached(0, keys.length, (at) => (keys[at] as bigint) >= key);

/** Finds rows by an integer key in memory, so that a small change does not read every file. */
export class KeyIndex {
  #column: string | undefined;
  #changes = 0;
  #files = new WeakMap<DataFile, FileKeys>();

  /**
   * Takes out the rows that a change removes, and gives their ids by file. Undefined if the files must be searched.
   * If the change is then not committed, call `forget`.
   */
  async take(
    editing: Editing,
    version: Version,
    change: Change<TypedRelation>,
  ): Promise<Map<DataFile, number[]> | undefined> {
    const { remove, removesNulls } = change;
    const [asked, ...others] = remove?.schema ?? [];
    const stored = version.schema.find(({ name }) => name === asked?.name);
    if (!remove || !asked || !stored || others.length > 0 || removesNulls) return undefined;
    if (!fitsInt64(asked.type) || !fitsInt64(stored.type)) return undefined;
    if (this.#column !== asked.name) this.forget();
    this.#column = asked.name;
    if (version.files.reduce((sum, { rows }) => sum + rows, 0) > MAX_ROWS) this.forget();
    if (++this.#changes < CHANGES_BEFORE_INDEXING) return undefined;

    const key = quoteIdentifier(asked.name);
    const few = `SELECT ${key}::BIGINT FROM ${remove.sql} WHERE ${key} IS NOT NULL LIMIT ${MAX_KEYS + 1}`;
    const wanted = new BigInt64Array((await numberColumns(editing, few))[0] as ArrayBuffer);
    if (wanted.length > MAX_KEYS) return undefined;
    const found = new Map<DataFile, number[]>();
    for (const file of version.files) {
      const known = await this.#keysOf(editing, version, file, key);
      const { keys, places } = known;
      const ids: number[] = [];
      for (const value of wanted) {
        for (let at = firstAtLeast(keys, value); keys[at] === value; at++) {
          if (places[at] !== REMOVED) ids.push(file.firstRow + (places[at] as number));
          places[at] = REMOVED;
        }
      }
      known.liveRows -= ids.length;
      if (ids.length > 0) found.set(file, ids);
    }
    return found;
  }

  forget(): void {
    this.#files = new WeakMap();
    this.#changes = 0;
  }

  async #keysOf(editing: Editing, version: Version, file: DataFile, key: string): Promise<FileKeys> {
    const known = this.#files.get(file);
    // Rows never come back, so the number shows whether any were removed in another way.
    if (known?.liveRows === liveRows(version, file)) return known;
    const rows = relationOf(editing.folder, version, [file], { withIds: true });
    const sorted = `SELECT ${key}::BIGINT, (${ROW_ID} - ${file.firstRow})::INTEGER FROM ${rows} WHERE ${key} IS NOT NULL ORDER BY 1`;
    const [keys, places] = (await numberColumns(editing, sorted)) as [ArrayBuffer, ArrayBuffer];
    const read = { keys: new BigInt64Array(keys), places: new Int32Array(places), liveRows: liveRows(version, file) };
    this.#files.set(file, read);
    return read;
  }
}
