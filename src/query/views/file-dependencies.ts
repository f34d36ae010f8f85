import { SpiceError } from '../../contracts/errors.ts';
import { scanOf } from '../../contracts/table.ts';
import { displayName, nameKey, parseTableName } from '../../contracts/table-name.ts';
import { type Schema, TIMESTAMPTZ, UTF8 } from '../../contracts/types.ts';
import { pickColumns } from '../../encoding/batch-ops.ts';
import { batchFromRows, type Cell } from '../../encoding/cells.ts';
import type { ScriptTable } from '../functions/user-functions.ts';
import type { StoredViews } from './stored-views.ts';
import type { Dependency, ViewParts } from './view-source.ts';

const SCHEMA: Schema = [
  ...['target', 'source_table_catalog', 'source_table_schema', 'source_table_name', 'source_uri'].map((name) => ({
    name,
    type: UTF8,
  })),
  { name: 'source_last_modified', type: TIMESTAMPTZ },
];

const folderOf = (key: NonNullable<Dependency['key']>): string =>
  key
    .map(([name, value]) => `${name}=${value === null ? '__HIVE_DEFAULT_PARTITION__' : encodeURIComponent(value)}/`)
    .join('');

/** A file that bears on the whole view is listed under each of its partitions. */
function rowsOf(view: string, dependencies: readonly Dependency[]): Cell[][] {
  const folders = [...new Set(dependencies.flatMap(({ key }) => (key ? folderOf(key) : [])))];
  const rows = new Map<string, Cell[]>();
  for (const { dataset, part, key } of dependencies) {
    const { catalog, schema, table } = dataset.name;
    const modified = part.lastModified ? BigInt(part.lastModified.getTime()) * 1000n : null;
    for (const folder of key ? [folderOf(key)] : folders.length > 0 ? folders : ['']) {
      const names = [`${view}/${folder}`, catalog, schema, table, part.location];
      rows.set(names.join('\0'), [...names, modified]);
    }
  }
  return [...rows.values()];
}

export const FILE_DEPENDENCIES = 'file_dependencies';

/** `file_dependencies('view')`: the files that each partition of an accelerated view is computed from. */
export const fileDependencies = (views: StoredViews, parts: ViewParts): ScriptTable => ({
  name: FILE_DEPENDENCIES,
  parameters: [{ name: 'view', type: UTF8 }],
  columns: SCHEMA,
  volatile: true,
  open: ([text]) => ({
    schema: SCHEMA,
    async scan({ columns }, signal) {
      const name = parseTableName(text ?? '');
      const stored = name && views.all.find(({ view }) => nameKey(view.name) === nameKey(name));
      if (!stored)
        throw new SpiceError(
          'invalid_query',
          `file_dependencies takes the name of an accelerated view, and '${text}' is none.`,
        );
      const { ViewSource } = await import('./view-source.ts');
      const source = await ViewSource.open(stored.view, await stored.partitionColumns(), parts);
      const rows = rowsOf(displayName(name), await source.dependencies(signal));
      return scanOf([pickColumns(SCHEMA, batchFromRows(SCHEMA, rows), columns)]);
    },
  }),
});
