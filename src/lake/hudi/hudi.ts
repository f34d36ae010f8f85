import pMap from 'p-map';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { UTF8 } from '../../contracts/types.ts';
import { percentDecoded } from '../../files/file-columns.ts';
import { avroReading } from '../../files/formats/avro-types.ts';
import {
  type DataFile,
  type LakeColumn,
  type LakeContext,
  lacking,
  type MergeRule,
  namedColumn,
  type Snapshot,
  type TableFormat,
} from '../model.ts';
import { boundsOfConstant } from '../values.ts';
import { LogReader } from './log-blocks.ts';
import { type HudiConfig, listOf, orderingFields, readConfig } from './properties.ts';
import { type Slice, slicesOf } from './slices.ts';
import { detailsOf, type Instant, Timeline } from './timeline.ts';

const META_FIELDS = ['commit_time', 'commit_seqno', 'record_key', 'partition_path', 'file_name'].map(
  (name) => `_hoodie_${name}`,
);
const DEFAULT_PARTITIONS = ['__HIVE_DEFAULT_PARTITION__', 'default'];

export interface HudiRead {
  /** Leaves the logs out. */
  readonly readOptimized?: boolean | undefined;
  /** The last instant to read. */
  readonly until?: string | undefined;
  /** For an incremental read: only the rows that were written after this instant. */
  readonly after?: string | undefined;
}

/** The values that a partition's folders show, where they are known to. */
function partitionValues(config: HudiConfig, folder: string): Map<string, string> {
  const { partitionFields: fields, foldersAreValues, get } = config;
  const segments = folder.split('/');
  const values = new Map<string, string>();
  if (!foldersAreValues || segments.length !== fields.length) return values;
  for (const [at, field] of fields.entries()) {
    const segment = segments[at] as string;
    const text = get('datasource.write.hive_style_partitioning') === 'true' ? segment.slice(field.length + 1) : segment;
    // That folder takes both NULL and empty text.
    if (!DEFAULT_PARTITIONS.includes(text))
      values.set(field, get('datasource.write.partitionpath.urlencode') === 'true' ? percentDecoded(text) : text);
  }
  return values;
}

function mergeRuleOf(config: HudiConfig, columns: readonly LakeColumn[]): MergeRule {
  const named = (name: string | undefined) => columns.find((column) => column.name === name);
  const keys = config.hasMetaFields ? ['_hoodie_record_key'] : listOf(config.get('table.recordkey.fields'));
  const key = keys.length === 1 ? named(keys[0]) : undefined;
  if (key?.type.kind !== 'utf8') throw lacking(config.root, 'logs with virtual keys that are not one text column');
  const ordering = orderingFields(config).map((name) => {
    const column = named(name);
    if (!column) throw lacking(config.root, `the nested or missing ordering field '${name}'`);
    return column;
  });
  return { key, ordering, deleted: named('_hoodie_is_deleted') };
}

export class HudiTable implements TableFormat {
  readonly #root: string;
  readonly #read: HudiRead;
  readonly #logs: LogReader;
  #known: { readonly config: HudiConfig; readonly id: string; readonly snapshot: Snapshot } | undefined;

  constructor(root: string, read: HudiRead = {}) {
    this.#root = root;
    this.#read = read;
    this.#logs = new LogReader(root);
  }

  async snapshot(context: LakeContext): Promise<Snapshot> {
    const { store, signal } = context;
    const timelineOf = async ({ timelineFolder }: HudiConfig) =>
      new Timeline(await store.listAll(timelineFolder, signal, { shallow: true }));
    const known = this.#known;
    if (known && (await timelineOf(known.config)).id === known.id) return known.snapshot;
    const config = await readConfig(this.#root, context);
    const timeline = await timelineOf(config);
    this.#known = { config, id: timeline.id, snapshot: await this.#snapshotOf(config, timeline, context) };
    return this.#known.snapshot;
  }

  async #snapshotOf(config: HudiConfig, timeline: Timeline, context: LakeContext): Promise<Snapshot> {
    const { root } = config;
    const { until = '9', after, readOptimized } = this.#read;
    const writes = timeline.writes.filter(({ time }) => time <= until);
    if (writes.length < timeline.writes.length) await this.#checkRetained(until, timeline, context);
    const columns = await this.#columnsOf(config, writes, context);
    const replacing = writes.filter(({ action }) => action === 'replacecommit');
    const details = await pMap(replacing, (instant) => detailsOf(instant, context), {
      concurrency: context.concurrency,
    });
    const replaced = details.flatMap(({ partitionToReplaceFileIds: byFolder }) =>
      Object.entries(byFolder ?? {}).flatMap(([folder, ids]) => ids.map((id) => `${folder}/${id}`)),
    );
    const completionOf = (time: string) => (time <= until ? timeline.completionOf(time) : undefined);
    const objects = await context.store.listAll(root, context.signal, { hidden: true });
    const slices = slicesOf(objects, config, { completionOf, replaced: new Set(replaced) })
      .map((slice) => (readOptimized ? { ...slice, logs: [] } : slice))
      .filter(({ base, logs }) => logs.length > 0 || (base && base.time > (after ?? '')));
    const merge = slices.some(({ logs }) => logs.length > 0) ? mergeRuleOf(config, columns) : undefined;
    if (after !== undefined && !config.hasMetaFields) throw lacking(root, 'virtual keys in an incremental read');
    const isVisible = (time: string): boolean => completionOf(time) !== undefined;
    return {
      label: `Hudi table ${root}, instant ${writes.at(-1)?.time ?? 'none'}`,
      columns,
      merge,
      files: slices.map((slice) =>
        this.#fileOf(slice, config, writes, (each) =>
          this.#logs.blocks(slice.logs, isVisible, merge as MergeRule, each),
        ),
      ),
      after: after === undefined ? undefined : { column: columns[0] as LakeColumn, text: after },
    };
  }

  #fileOf(
    slice: Slice,
    config: HudiConfig,
    writes: readonly Instant[],
    blocks: NonNullable<DataFile['log']>['blocks'],
  ): DataFile {
    const { folder, fileId, base, logs } = slice;
    const constants = partitionValues(config, folder);
    // Before version 8 a log's name does not tell whether its blocks have been committed.
    const id = `${logs.map(({ object }) => `${object.key} ${object.size}`)} ${config.version < 8 ? writes.at(-1)?.time : ''}`;
    return {
      uri: base?.object.key ?? `${config.root}/${folder}/${fileId}`,
      size: base?.object.size ?? 0,
      lastModified: (logs.at(-1) ?? base)?.object.lastModified,
      constants,
      deletes: [],
      log: logs.length > 0 ? { id, hasBase: base !== undefined, blocks } : undefined,
      // A time's folder is in the writer's zone.
      boundsOf: ({ name, type }) =>
        constants.has(name) && type.kind !== 'timestamp'
          ? boundsOfConstant(type, constants.get(name) ?? null)
          : undefined,
    };
  }

  /** Cleaning and archiving take away what an older snapshot is made of. */
  async #checkRetained(until: string, { start = '', lastClean }: Timeline, context: LakeContext): Promise<void> {
    const retained = (lastClean && (await detailsOf(lastClean, context)).earliestCommitToRetain) || '';
    const earliest = retained > start ? retained : start;
    if (until >= earliest) return;
    throw new SpiceError(
      'source',
      `The Hudi table '${this.#root}' cannot be read as of ${until}. Its earliest instant is ${earliest}.`,
    );
  }

  /** From the last write that recorded a schema. */
  async #columnsOf(
    { root, get, hasMetaFields }: HudiConfig,
    writes: readonly Instant[],
    context: LakeContext,
  ): Promise<LakeColumn[]> {
    let text: string | undefined;
    for (const instant of writes.toSorted((a, b) => (a.completed < b.completed ? 1 : -1))) {
      const { extraMetadata } = await detailsOf(instant, context);
      if (extraMetadata?.latest_schema) throw lacking(root, 'schema evolution on read');
      text = extraMetadata?.schema?.startsWith('{') ? extraMetadata.schema : undefined;
      if (text) break;
    }
    text ??= get('table.create.schema');
    if (!text) throw new SpiceError('source', `The Hudi table '${root}' has no schema yet. Write to it first.`);
    if (get('datasource.write.drop.partition.columns') === 'true')
      throw lacking(root, 'files without their partition columns');
    try {
      const { type } = avroReading(JSON.parse(text));
      const own = (type.kind === 'struct' ? type.fields : []).filter(({ name }) => !META_FIELDS.includes(name));
      return [...(hasMetaFields ? META_FIELDS.map((name) => ({ name, type: UTF8 })) : []), ...own].map(namedColumn);
    } catch (cause) {
      throw new SpiceError('source', `Cannot read the schema of the Hudi table '${root}': ${messageOf(cause)}.`, {
        cause,
      });
    }
  }
}
