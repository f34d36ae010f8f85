import { SpiceError } from '../../contracts/errors.ts';
import { type LakeContext, lacking } from '../model.ts';

export interface HudiConfig {
  readonly root: string;
  readonly version: number;
  readonly timelineFolder: string;
  readonly hasMetaFields: boolean;
  readonly partitionFields: readonly string[];
  /** Whether a partition's folders are its fields' plain values. */
  readonly foldersAreValues: boolean;
  get(key: string): string | undefined;
}

export const COMPACT = 'Compact the table, or set hudi_query_type to read_optimized.';
const PLAIN_KEY_GENERATOR = /^(SIMPLE|COMPLEX)(_AVRO)?$|\.(Simple|Complex)(Avro)?KeyGenerator$/;
const ESCAPES: Record<string, string> = { n: '\n', t: '\t', r: '\r', f: '\f' };

/** Java's properties, as Java writes them. */
function parseProperties(text: string): Map<string, string> {
  const unescaped = (each: string): string =>
    each.replace(/\\(?:u([\da-f]{4})|(.))/gi, (_, code, character) =>
      code ? String.fromCharCode(Number.parseInt(code, 16)) : (ESCAPES[character] ?? character),
    );
  return new Map(
    [...text.matchAll(/^([^#!\s=][^=\n]*)=(.*?)\r?$/gm)].map(([, key = '', value = '']) => [
      key.trim(),
      unescaped(value),
    ]),
  );
}

export const listOf = (text: string | undefined): string[] =>
  (text ?? '')
    .split(',')
    .map((each) => each.trim())
    .filter(Boolean);

export async function readConfig(root: string, { store, signal }: LakeContext): Promise<HudiConfig> {
  const path = `${root}/.hoodie/hoodie.properties`;
  // While the file is being changed, only its backup may be there.
  const object = (await store.head(path, signal)) ?? (await store.head(`${path}.backup`, signal));
  if (!object) throw new SpiceError('source', `No Hudi table is at '${root}': it has no .hoodie/hoodie.properties.`);
  const properties = parseProperties((await store.bytes(object, signal)).toString('latin1'));
  const get = (key: string): string | undefined => properties.get(`hoodie.${key}`) || undefined;
  const version = Number(get('table.version') ?? 0);
  if (!(version >= 6 && version <= 9))
    throw lacking(root, `Hudi's table version ${version}`, 'Versions 6 to 9 can be read.');
  const format = get('table.base.file.format') ?? 'PARQUET';
  if (format.toUpperCase() !== 'PARQUET') throw lacking(root, `${format} base files`);
  if (get('bootstrap.base.path')) throw lacking(root, 'bootstrapped files');
  if ((get('table.format') ?? 'native') !== 'native') throw lacking(root, `the table format ${get('table.format')}`);
  return {
    root,
    version,
    get,
    timelineFolder: `${root}/.hoodie${version >= 8 ? `/${get('timeline.path') ?? 'timeline'}` : ''}`,
    hasMetaFields: get('populate.meta.fields') !== 'false',
    partitionFields: listOf(get('table.partition.fields')).map((field) => field.replace(/:.*/, '')),
    foldersAreValues:
      PLAIN_KEY_GENERATOR.test(get('table.keygenerator.type') ?? get('table.keygenerator.class') ?? '') &&
      get('datasource.write.slash.separated.date.partitioning') !== 'true',
  };
}

/** The fields that decide between two rows of one key. None if the later one always wins. */
export function orderingFields({ root, get }: HudiConfig): string[] {
  const fields = listOf(get('table.ordering.fields') ?? get('table.precombine.field'));
  const payload = get('compaction.payload.class')?.replace(/^org\.apache\.hudi\.common\.model\./, '');
  const byPayload =
    payload === 'OverwriteWithLatestAvroPayload'
      ? 'COMMIT_TIME_ORDERING'
      : /^(DefaultHoodieRecord|EventTimeAvro)Payload$/.test(payload ?? 'DefaultHoodieRecordPayload')
        ? 'EVENT_TIME_ORDERING'
        : 'CUSTOM';
  const mode = get('record.merge.mode') ?? byPayload;
  if (mode !== 'COMMIT_TIME_ORDERING' && mode !== 'EVENT_TIME_ORDERING')
    throw lacking(root, `a custom merge (${payload ?? mode})`, COMPACT);
  if ((get('table.partial.update.mode') ?? 'NONE') !== 'NONE') throw lacking(root, 'partial updates', COMPACT);
  if (get('record.merge.property.hoodie.payload.delete.field')) throw lacking(root, 'a custom delete marker', COMPACT);
  return mode === 'EVENT_TIME_ORDERING' ? fields : [];
}
