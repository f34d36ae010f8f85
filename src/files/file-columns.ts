import type { ObjectInfo } from '../contracts/object-store.ts';
import type { Filter } from '../contracts/table.ts';
import { type DataType, type Field, type Schema, TIMESTAMPTZ, UINT64, UTF8 } from '../contracts/types.ts';
import { boundsOfValue, boundsTest } from './bounds.ts';
import { fileError } from './file-format.ts';
import { segmentsBelow } from './listing.ts';

/** A column whose value is the same for every row of a file. */
export interface FileColumn extends Field {
  valueOf(object: ObjectInfo): string | null;
}

const METADATA: readonly (readonly [string, DataType, FileColumn['valueOf']])[] = [
  ['last_modified', TIMESTAMPTZ, (object) => object.lastModified.toISOString()],
  ['location', UTF8, (object) => object.location],
  ['size', UINT64, (object) => String(object.size)],
];

export const metadataColumns = (metadata: Readonly<Record<string, unknown>>): FileColumn[] =>
  METADATA.flatMap(([bare, type, value]) =>
    [bare, `_${bare}`].filter((name) => metadata[name] === 'enabled').map((name) => ({ name, type, valueOf: value })),
  );

export function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    // Not every writer escapes: `rate=50%` means just that.
    return text;
  }
}

function partitionsOf(folder: string, object: ObjectInfo): Map<string, string | null> {
  const partitions = new Map<string, string | null>();
  for (const segment of segmentsBelow(folder, object).slice(0, -1)) {
    const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(segment) ?? [];
    if (name)
      partitions.set(percentDecoded(name), value === '__HIVE_DEFAULT_PARTITION__' ? null : percentDecoded(value));
  }
  return partitions;
}

/** A text column for each `key=value` folder above any of the files. Every file must then have them all. */
export function partitionColumns(folder: string, objects: readonly ObjectInfo[]): FileColumn[] {
  const names = new Set(objects.flatMap((object) => [...partitionsOf(folder, object).keys()]));
  return [...names].map((name) => ({
    name,
    type: UTF8,
    valueOf(object) {
      const partitions = partitionsOf(folder, object);
      const added = [...partitions.keys()].find((key) => !names.has(key));
      if (added)
        throw fileError(
          object,
          `the partition column '${added}' is not in the dataset's schema. Move this file out, or put all the files under that key and restart.`,
        );
      const value = partitions.get(name);
      if (value !== undefined) return value;
      throw fileError(object, `it is not in a '${name}=...' folder like the other files. Move it into one.`);
    },
  }));
}

/** Drops the columns whose names are taken, by the files' own columns or by an earlier one. */
export function withoutClashes(columns: readonly FileColumn[], schema: Schema): FileColumn[] {
  const taken = new Set(schema.map((field) => field.name.toLowerCase()));
  return columns.filter(({ name }) => !taken.has(name.toLowerCase()) && taken.add(name.toLowerCase()));
}

/** The files whose partition and metadata columns let a row pass the filters. */
export function filesThatMayMatch(
  objects: readonly ObjectInfo[],
  columns: readonly FileColumn[],
  filters: readonly Filter[],
): ObjectInfo[] {
  const mayMatch = boundsTest(filters);
  return objects.filter((object) =>
    mayMatch((name) => {
      const column = columns.find((each) => each.name === name);
      return column && boundsOfValue(column.type, column.valueOf(object));
    }),
  );
}
