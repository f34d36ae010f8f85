import pMap from 'p-map';
import type { Field } from '../contracts/types.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../sql/quote.ts';
import type { CheckedFile, FileContext, FileRelation, FileScan } from './file-format.ts';
import { pathList } from './local-file.ts';
import type { LocalFile } from './spool.ts';

/** The reader's column that tells which file a row came from. */
export const FILE_COLUMN = '__spice_file';

export const nullColumn = ({ name, type }: Field): string =>
  `CAST(NULL AS ${engineTypeName(type)}) AS ${quoteIdentifier(name)}`;

/** The arguments that every reader function starts with. */
export const readerArguments = (paths: readonly string[], withFileColumn = false): string =>
  `${pathList(paths)}, hive_partitioning = false${withFileColumn ? `, filename = '${FILE_COLUMN}'` : ''}`;

export interface NativeReader<Layout> {
  /** The local files that hold what the scan needs of this one, in order. */
  localise(file: CheckedFile<Layout>): Promise<LocalFile | LocalFile[]>;
  /** How to read files of one layout: at least the requested columns, always in one order, and what they are selected from. */
  select(layout: Layout, readerArguments: string): { columns: readonly string[]; from: string };
}

interface Group<Layout> {
  readonly layout: Layout;
  readonly paths: string[];
  readonly constants: (readonly (string | null)[])[];
}

function constantColumns(
  { paths, constants }: Group<unknown>,
  { constantFields, request }: FileScan<unknown>,
): string[] {
  return constantFields.flatMap(({ name, type }, index) => {
    if (!request.columns.includes(name)) return [];
    const values = constants.map((row) => (typeof row[index] === 'string' ? quoteString(row[index]) : 'NULL'));
    const value =
      new Set(values).size === 1
        ? values[0]
        : `[${values.join(', ')}][list_position([${paths.map(quoteString).join(', ')}], ${FILE_COLUMN})]`;
    return `CAST(${value} AS ${engineTypeName(type)}) AS ${quoteIdentifier(name)}`;
  });
}

function selectGroup<Layout>(group: Group<Layout>, scan: FileScan<Layout>, reader: NativeReader<Layout>): string {
  const constants = constantColumns(group, scan);
  const files = readerArguments(group.paths, group.paths.length > 1 && constants.length > 0);
  const { columns, from } = reader.select(group.layout, files);
  return `SELECT ${[...columns, ...constants].join(', ') || 'NULL AS nothing'} FROM ${from}`;
}

/** One relation over all the files, with one reader call for each distinct layout. Layouts are plain data. */
export async function nativeScan<Layout>(
  scan: FileScan<Layout>,
  { concurrency }: FileContext,
  reader: NativeReader<Layout>,
): Promise<FileRelation> {
  const held: LocalFile[] = [];
  let released = false;
  const release = () => {
    released = true;
    for (const file of held.splice(0)) file.release();
  };
  async function localise(file: CheckedFile<Layout>) {
    const locals = [await reader.localise(file)].flat();
    held.push(...locals);
    // Another file has failed in the meantime.
    if (released) release();
    return { ...file, locals };
  }
  try {
    const keys = new Map<Layout, string>();
    const groups = new Map<string, Group<Layout>>();
    for (const { layout, constants, locals } of await pMap(scan.files, localise, { concurrency })) {
      const key = keys.get(layout) ?? JSON.stringify(layout);
      keys.set(layout, key);
      const group = groups.get(key) ?? { layout, paths: [], constants: [] };
      groups.set(key, group);
      group.paths.push(...locals.map((local) => local.path));
      group.constants.push(...locals.map(() => constants));
    }
    const selects = [...groups.values()].map((group) => selectGroup(group, scan, reader));
    return { sql: `(${selects.join(' UNION ALL ')})`, release };
  } catch (error) {
    release();
    throw error;
  }
}
