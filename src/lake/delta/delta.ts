import { SpiceError } from '../../contracts/errors.ts';
import type { Json } from '../../encoding/exact-json.ts';
import type { DataFile, LakeContext, Snapshot, TableFormat } from '../model.ts';
import { blobText, boundsOfConstant } from '../values.ts';
import type { FileAction } from './actions.ts';
import { DeltaLog, type LogState, resolvePath, type TimeTravel, vectorId } from './log.ts';
import { checkProtocol, columnsOf, type DeltaColumn } from './schema.ts';
import { boundsIn, parseStatistics, rowsIn } from './statistics.ts';
import { Vectors } from './vectors.ts';

/** delta-rs escapes each byte once more than the protocol asks. */
const ESCAPED_BYTES = /^(\\u00[\da-f]{2})+$/i;

function partitionValue({ partitionValues }: FileAction, { physicalName, name, type }: DeltaColumn): string | null {
  const text = partitionValues?.[physicalName] ?? partitionValues?.[name];
  // In the protocol, empty text is NULL whatever the type.
  if (!text) return null;
  if (type.kind !== 'binary') return text;
  return blobText(ESCAPED_BYTES.test(text) ? Buffer.from(text.replaceAll('\\u00', ''), 'hex') : Buffer.from(text));
}

export class DeltaTable implements TableFormat {
  readonly #root: string;
  readonly #travel: TimeTravel;
  readonly #log: DeltaLog;
  readonly #vectors: Vectors;
  #known: { readonly state: LogState; readonly snapshot: Snapshot } | undefined;

  constructor(root: string, travel: TimeTravel = {}) {
    this.#root = root;
    this.#travel = travel;
    this.#log = new DeltaLog(root);
    this.#vectors = new Vectors(root);
  }

  async snapshot(context: LakeContext): Promise<Snapshot> {
    const known = this.#known;
    const isPinned = (this.#travel.version ?? this.#travel.time) !== undefined;
    if (known && isPinned) return known.snapshot;
    const state = await (known ? this.#log.update(known.state, context) : this.#log.load(this.#travel, context));
    if (state === known?.state) return known.snapshot;
    this.#known = { state, snapshot: this.#snapshotOf(state) };
    return this.#known.snapshot;
  }

  #snapshotOf({ version, metadata, protocol, files }: LogState): Snapshot {
    const root = this.#root;
    if (!metadata || !protocol)
      throw new SpiceError('source', `The log of the Delta table '${root}' has no schema or no protocol.`);
    checkProtocol(root, protocol, metadata);
    const columns = columnsOf(root, protocol, metadata);
    const partitions = columns.filter(({ isPartition }) => isPartition);
    return {
      label: `Delta table ${root}, version ${version}`,
      columns,
      files: [...files.values()].map((action) => this.#fileOf(action, partitions)),
    };
  }

  #fileOf(action: FileAction, partitions: readonly DeltaColumn[]): DataFile {
    const { path, size, modificationTime, stats, deletionVector: vector } = action;
    const constants = new Map(partitions.map((column) => [column.name, partitionValue(action, column)]));
    let statistics: Json | undefined;
    return {
      uri: resolvePath(this.#root, path),
      size,
      constants,
      lastModified: new Date(modificationTime),
      // Found without a parse, since every file's count is wanted and few files' bounds.
      rows: stats
        ? Number(/^\{\s*"numRecords":\s*(\d+)/.exec(stats)?.[1] ?? rowsIn(parseStatistics(stats))) || undefined
        : undefined,
      deletes: vector
        ? [{ kind: 'vector', id: vectorId(action), positions: (context) => this.#vectors.positions(vector, context) }]
        : [],
      boundsOf(column) {
        if (constants.has(column.name)) return boundsOfConstant(column.type, constants.get(column.name) ?? null);
        statistics ??= parseStatistics(stats);
        return boundsIn(statistics, column as DeltaColumn);
      },
    };
  }
}
