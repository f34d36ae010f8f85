import { writeFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import type { Engine } from '../../contracts/engine.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { ObjectInfo, WritableFolder } from '../../contracts/object-store.ts';
import { fingerprint } from '../../files/durable.ts';
import type { LocalCopy } from '../copy/local-copy.ts';
import { readPosition } from '../copy/position.ts';
import { readDataFile, withScratchFile, writeDataFile } from './data-file.ts';
import {
  DATA_SUFFIX,
  isManifestOf,
  MANIFEST_SUFFIX,
  MAX_MANIFEST_BYTES,
  type Manifest,
  newStem,
  readManifest,
  writeManifest,
} from './manifest.ts';

/** One dataset's snapshots in a folder of a store. */
export class SnapshotStore {
  readonly #engine: Engine;
  readonly #store: WritableFolder['store'];
  readonly #prefix: string;
  readonly #dataset: string;

  constructor(engine: Engine, { store, folder }: WritableFolder, dataset: string) {
    this.#engine = engine;
    this.#store = store;
    this.#prefix = folder === '' || folder.endsWith('/') ? folder : `${folder}/`;
    this.#dataset = dataset;
  }

  /** The manifests, newest first. */
  async list(signal: AbortSignal): Promise<ObjectInfo[]> {
    const found: ObjectInfo[] = [];
    for await (const object of this.#store.list(this.#prefix, signal)) {
      if (isManifestOf(this.#dataset, object.key.slice(this.#prefix.length))) found.push(object);
    }
    return found.sort((a, b) => (a.key < b.key ? 1 : -1));
  }

  async manifestAt(object: ObjectInfo, signal: AbortSignal): Promise<Manifest> {
    const fits = object.size <= MAX_MANIFEST_BYTES;
    return readManifest(fits ? String(await buffer(this.#store.read(object, undefined, signal))) : '');
  }

  /** Checks a snapshot's data, and makes it the copy. */
  load({ key }: ObjectInfo, manifest: Manifest, copy: LocalCopy, signal: AbortSignal): Promise<void> {
    return withScratchFile(this.#engine, async (path) => {
      const data = await this.#store.head(key.slice(0, -MANIFEST_SUFFIX.length) + DATA_SUFFIX, signal);
      if (!data) throw new SpiceError('source', 'its data file is missing');
      const whole = data.size === manifest.bytes;
      if (whole) await writeFile(path, this.#store.read(data, undefined, signal));
      if (!whole || (await fingerprint(path)).sha256 !== manifest.sha256) {
        throw new SpiceError('source', 'its data does not match its checksum');
      }
      const position = { ...readPosition(manifest.position), snapshot: key };
      const stamp = { definition: manifest.definition, refreshedAt: new Date(manifest.refreshedAt), position };
      await readDataFile(this.#engine, path, manifest.schema, (rows) =>
        copy.exclusively(signal, (work) => copy.rebuild(work, rows, stamp)),
      );
    });
  }

  /** Writes a snapshot of the copy, and returns its key. The copy is held still only while it is exported. */
  save(copy: LocalCopy, signal: AbortSignal, onExport: () => void): Promise<string> {
    return withScratchFile(this.#engine, async (path) => {
      const { table, rowCount, definition, refreshedAt, position } = await copy.exclusively(signal, async (work) => {
        if (!copy.complete) throw new SpiceError('not_ready', 'The dataset is still loading.');
        await writeDataFile(this.#engine, path, await work.scan(copy.complete.table), signal);
        onExport();
        return copy.complete;
      });
      const state = { rowCount, definition, refreshedAt: refreshedAt.getTime(), position };
      const manifest = { dataset: this.#dataset, schema: table.schema, ...state, ...(await fingerprint(path)) };
      const stem = newStem(this.#dataset, new Date());
      await this.#store.write(this.#prefix + stem + DATA_SUFFIX, path, signal);
      await writeFile(path, writeManifest(manifest));
      await this.#store.write(this.#prefix + stem + MANIFEST_SUFFIX, path, signal);
      return stem;
    });
  }

  close(): void {
    this.#store.close?.();
  }
}
