import pMap from 'p-map';
import { SpiceError } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';
import type { Writer } from '../../contracts/writer.ts';
import { type LakeContext, type Lend, lacking, type Snapshot, type TableFormat } from '../model.ts';
import { normalUri } from '../warehouse.ts';
import { dataFilesOf, type Manifest } from './files.ts';
import { type ManifestEntry, type ManifestFile, readAvro, STATUS } from './manifests.ts';
import {
  currentSnapshot,
  findSnapshot,
  type IcebergSnapshot,
  type Loaded,
  longOf,
  type MetadataSource,
  schemaOf,
  type TableMetadata,
} from './metadata.ts';
import { columnsOf } from './schema.ts';

export interface TimeTravel {
  /** A snapshot's id, or the name of a branch or a tag. */
  readonly snapshot?: string | undefined;
  /** In Unix milliseconds. */
  readonly time?: number | undefined;
}

function chosenSnapshot(metadata: TableMetadata, { snapshot: wanted, time }: TimeTravel): IcebergSnapshot | undefined {
  if (wanted === undefined && time === undefined) return currentSnapshot(metadata);
  const logged = metadata['snapshot-log']?.findLast((entry) => entry['timestamp-ms'] <= (time ?? -1));
  const named = wanted !== undefined && Object.hasOwn(metadata.refs ?? {}, wanted) ? metadata.refs?.[wanted] : logged;
  const id = named ? longOf(named['snapshot-id']) : /^-?\d+$/.test(wanted ?? '') ? BigInt(wanted as string) : undefined;
  const snapshot = id === undefined ? undefined : findSnapshot(metadata, id);
  if (snapshot) return snapshot;
  const what =
    wanted === undefined
      ? `snapshot as old as ${new Date(time ?? 0).toISOString()}`
      : `snapshot, branch or tag '${wanted}'`;
  throw new SpiceError('source', `The Iceberg table '${metadata.location}' has no ${what}. It may have expired.`);
}

/** Finds a path of the metadata in a table that has been moved or copied. */
export function locator({ metadata, root }: Loaded): (path: string) => string {
  const written = `${normalUri(metadata.location)}/`;
  return (path) => {
    const uri = normalUri(path);
    return root !== undefined && uri.startsWith(written) ? `${root}/${uri.slice(written.length)}` : uri;
  };
}

export class IcebergTable<Version extends Loaded> implements TableFormat {
  readonly #source: MetadataSource<Version>;
  readonly #travel: TimeTravel;
  #known: { readonly loaded: Version; readonly id: string; readonly snapshot: Snapshot } | undefined;
  /** Those of the last snapshot, by path. The next one has mostly the same. */
  #manifests = new Map<string, readonly ManifestEntry[]>();

  constructor(source: MetadataSource<Version>, travel: TimeTravel = {}) {
    this.#source = source;
    this.#travel = travel;
  }

  async snapshot(context: LakeContext): Promise<Snapshot> {
    const loaded = await this.#source.load(this.#known?.loaded, context);
    const { metadata, root } = loaded;
    context.store.rootAt(root ?? metadata.location);
    const chosen = chosenSnapshot(metadata, this.#travel);
    const { snapshot: name = '', time } = this.#travel;
    // As in Spark, a branch is read with the table's columns, and any other point in the past with its own.
    const isPast = time !== undefined || (name !== '' && metadata.refs?.[name]?.type !== 'branch');
    const schema = schemaOf(metadata, isPast ? chosen?.['schema-id'] : undefined);
    const id = JSON.stringify([
      chosen?.['manifest-list'],
      schema,
      metadata.properties?.['schema.name-mapping.default'],
    ]);
    let snapshot = this.#known?.id === id ? this.#known.snapshot : undefined;
    if (!snapshot) {
      const columns = columnsOf(metadata, schema);
      const locate = locator(loaded);
      const manifests = chosen ? await this.#manifestsOf(chosen, loaded, context) : [];
      const label = `Iceberg table ${metadata.location}, ${chosen ? `snapshot ${longOf(chosen['snapshot-id'])}` : 'no snapshot'}`;
      snapshot = { label, columns, files: dataFilesOf(manifests, { metadata, columns, locate }) };
    }
    this.#known = { loaded, id, snapshot };
    return snapshot;
  }

  writer(lend: Lend, schema: Schema): Writer {
    return {
      write: async (edit, options) => {
        if ((this.#travel.snapshot ?? this.#travel.time) !== undefined)
          throw new SpiceError('read_only', 'A dataset that reads a snapshot, a branch or a tag takes no writes.');
        if (edit.kind !== 'insert')
          throw new SpiceError('read_only', `An Iceberg table takes INSERT, and not ${edit.kind.toUpperCase()}.`);
        const { append } = await import('./append.ts');
        return lend(options.signal, (context) => append(this.#source, edit.rows, schema, options, context));
      },
    };
  }

  async #manifestsOf(snapshot: IcebergSnapshot, loaded: Version, context: LakeContext): Promise<Manifest[]> {
    const list = snapshot['manifest-list'];
    const locate = locator(loaded);
    if (!list) throw lacking(loaded.metadata.location, 'a snapshot without a manifest list', 'Rewrite its manifests.');
    const read = async (file: ManifestFile): Promise<Manifest> => {
      const known = this.#manifests.get(file.manifest_path);
      const all = known ?? (await readAvro<ManifestEntry>(locate(file.manifest_path), context));
      return { file, entries: known ?? all.filter(({ status }) => status !== STATUS.deleted) };
    };
    const manifests = await pMap(await readAvro<ManifestFile>(locate(list), context), read, {
      concurrency: context.concurrency,
    });
    this.#manifests = new Map(manifests.map(({ file, entries }) => [file.manifest_path, entries]));
    return manifests;
  }
}
