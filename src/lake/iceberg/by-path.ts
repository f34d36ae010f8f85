import { randomUUID } from 'node:crypto';
import { link, rename, rm, writeFile } from 'node:fs/promises';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { type Json, printJson } from '../../encoding/exact-json.ts';
import { flushToDisk } from '../../files/durable.ts';
import type { LakeContext } from '../model.ts';
import { lastName, normalUri, schemeOf } from '../warehouse.ts';
import { type IcebergSnapshot, type Loaded, type MetadataSource, readMetadata, withSnapshot } from './metadata.ts';

/** `v3.metadata.json` is a table's own, and `00003-<uuid>.metadata.json` a catalog's. */
const METADATA_FILE = /^(?:v(\d+)|(\d+)-[\w-]+)(?:\.gz)?\.metadata\.json(?:\.gz)?$/;

export const isMetadataFile = (uri: string): boolean => /\.metadata\.json(\.gz)?$/.test(uri);

interface Version extends Loaded {
  /** Set for a table whose versions are numbered without a catalog. */
  readonly number: number | undefined;
  readonly etag: string;
}

/** A table without a catalog: its newest metadata file counts, or else `pinned`. */
export class TableAtPath implements MetadataSource<Version> {
  readonly #root: string;
  readonly #pinned: string | undefined;

  constructor(root: string, pinned: string | undefined) {
    this.#root = root;
    this.#pinned = pinned;
  }

  async load(known: Version | undefined, context: LakeContext): Promise<Version> {
    const root = this.#root;
    if (this.#pinned) {
      return (
        known ?? {
          metadata: await readMetadata(this.#pinned, context),
          location: this.#pinned,
          root,
          number: undefined,
          etag: '',
        }
      );
    }
    const files = (await context.store.listAll(`${root}/metadata`, context.signal, { shallow: true })).flatMap(
      (object) => {
        const [, own, cataloged] = METADATA_FILE.exec(lastName(object.key)) ?? [];
        return (own ?? cataloged) ? { object, number: Number(own ?? cataloged), isOwn: own !== undefined } : [];
      },
    );
    const [newest, next] = files.sort((a, b) => b.number - a.number);
    if (!newest)
      throw new SpiceError(
        'source',
        `No Iceberg table is at '${root}': it has no metadata folder with a .metadata.json file.`,
      );
    if (next?.number === newest.number) {
      const fix = 'Read it through its catalog, or name the right one in metadata_path.';
      throw new SpiceError(
        'source',
        `The Iceberg table '${root}' has two metadata files numbered ${next.number}. ${fix}`,
      );
    }
    const { key: location, version: etag } = newest.object;
    if (known?.location === location && known.etag === etag) return known;
    const number = newest.isOwn ? newest.number : undefined;
    return { metadata: await readMetadata(location, context), location, root, number, etag };
  }

  checkWritable({ number, metadata }: Version): void {
    const problem =
      number === undefined
        ? 'its versions are kept by a catalog or pinned by metadata_path'
        : schemeOf(this.#root)
          ? 'a bucket without a catalog cannot keep two writers apart'
          : normalUri(metadata.location) !== this.#root &&
            `it was written at '${metadata.location}', and has been moved`;
    if (problem)
      throw new SpiceError(
        'read_only',
        `The Iceberg table '${this.#root}' takes no writes by path: ${problem}. Write through a catalog.`,
      );
  }

  /** A link fails if its name is taken, so of two writers only one gets the next version. */
  async commit(base: Version, snapshot: IcebergSnapshot): Promise<boolean> {
    const folder = `${this.#root}/metadata`;
    const number = (base.number as number) + 1;
    const partial = `${folder}/.${randomUUID()}.partial`;
    try {
      await writeFile(partial, printJson(withSnapshot(base, snapshot) as unknown as Json));
      await flushToDisk(partial, 'file');
      await link(partial, `${folder}/v${number}.metadata.json`);
    } catch (cause) {
      if ((cause as NodeJS.ErrnoException).code === 'EEXIST') return false;
      throw new SpiceError('source', `Cannot write to ${folder}: ${messageOf(cause)}`, { cause });
    } finally {
      await rm(partial, { force: true }).catch(() => undefined);
    }
    // The commit has happened. Readers look past a hint that is out of date, and Hadoop would check its old checksum.
    await flushToDisk(folder, 'folder')
      .then(() => writeFile(partial, String(number)))
      .then(() => rm(`${folder}/.version-hint.text.crc`, { force: true }))
      .then(() => rename(partial, `${folder}/version-hint.text`))
      .catch(() => undefined);
    return true;
  }
}
