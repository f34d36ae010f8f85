/* Formats whose files each declare their own schema. A dataset has the columns of all its files, matched by name. */
import pMap from 'p-map';
import type { ObjectInfo } from '../contracts/object-store.ts';
import { arrowTypeName, type DataType, type Field, type Schema, sameType } from '../contracts/types.ts';
import { type FileContext, type FileReader, fileError, nameOf } from './file-format.ts';
import { checkDistinctNames, namesOf, newColumnError, restartAdvice } from './schema-check.ts';
import { DECIMAL_DIGITS, findNamed, mapLeaves, servedType, widerType } from './widening.ts';

export interface StoredField extends Field {
  /** The file has only NULLs and empty lists in it, so its type is a writer's guess, which yields to the other files'. */
  readonly isEmpty?: boolean | undefined;
}

/** A file's column under the dataset's name for it. Its type is still the file's. */
export type Matched<Stored> = Stored & { readonly storedName: string; readonly isWidened: boolean };

/** The dataset's type for a column, and a file that gave it. */
interface Column extends StoredField {
  readonly origin: ObjectInfo;
}

export const wideDecimalError = (object: ObjectInfo, column: string, digits: number) =>
  fileError(
    object,
    `the column '${column}' has decimals of ${digits} digits, and the limit is ${DECIMAL_DIGITS}. Write it as text, or with fewer digits.`,
  );

function checkReadable(object: ObjectInfo, fields: Schema): void {
  checkDistinctNames(object, namesOf(fields));
  for (const { name, type } of fields) {
    mapLeaves({ sql: '', type }, (leaf) => {
      if (leaf.type.kind === 'decimal' && leaf.type.precision > DECIMAL_DIGITS)
        throw wideDecimalError(object, name, leaf.type.precision);
      return leaf;
    });
  }
}

function widened(column: Column, field: Field, object: ObjectInfo): DataType {
  const type = widerType(column.type, field.type);
  if (type) return type;
  const types = `${arrowTypeName(field.type)} here but ${arrowTypeName(column.type)} in '${nameOf(column.origin)}'`;
  throw fileError(
    object,
    `the column '${field.name}' is ${types}, and no type holds both exactly. Write it as one type, or move one of the files out.`,
  );
}

function mergeColumns(files: Iterable<readonly [readonly StoredField[], ObjectInfo]>): Column[] {
  const columns = new Map<string, Column>();
  for (const [fields, origin] of files) {
    for (const field of fields) {
      const key = field.name.toLowerCase();
      const column = columns.get(key);
      if (!column || (column.isEmpty && !field.isEmpty) || column.type.kind === 'null') {
        columns.set(key, { name: column?.name ?? field.name, type: field.type, isEmpty: field.isEmpty, origin });
      } else if (!field.isEmpty) {
        const type = widened(column, field, origin);
        if (!sameType(type, column.type)) columns.set(key, { ...column, type, origin });
      }
    }
  }
  return [...columns.values()];
}

/** The type of a column without values. Its lists may still be empty, which is not NULL. */
function untyped(type: DataType, target: DataType): DataType {
  const shape = mapLeaves({ sql: '', type }, ({ sql }) => ({ sql, type: { kind: 'null' } })).type;
  return sameType(widerType(target, shape) ?? shape, target) ? shape : { kind: 'null' };
}

function matched<Stored extends StoredField>(
  object: ObjectInfo,
  fields: readonly Stored[],
  columns: readonly Column[],
  context: FileContext,
): Matched<Stored>[] {
  return fields.map((field) => {
    const column = findNamed(columns, field.name);
    if (!column) throw newColumnError(object, field.name, context);
    const isWidened = !sameType(field.type, column.type);
    const type = field.isEmpty && isWidened ? untyped(field.type, column.type) : field.type;
    const mayYield = column.isEmpty && isWidened && !field.isEmpty && !widerType(column.type, type);
    if (mayYield || !sameType(widened(column, { ...field, type }, object), column.type)) {
      const change = `${arrowTypeName(type)} here but ${arrowTypeName(column.type)} in the dataset's schema`;
      throw fileError(object, `the column '${field.name}' is ${change}. ${restartAdvice(context)}`);
    }
    return {
      ...field,
      name: column.name,
      type: servedType(type),
      storedName: field.name,
      isWidened,
      isEmpty: undefined,
    };
  });
}

export async function openTypedFiles<Stored extends StoredField>(
  objects: readonly ObjectInfo[],
  opening: FileContext,
  readFields: (object: ObjectInfo, context: FileContext) => Promise<readonly Stored[]>,
): Promise<Pick<FileReader<readonly Matched<Stored>[]>, 'schema' | 'checked' | 'check' | 'namesIn'>> {
  // Most files have the same fields, which are then merged and matched once.
  const kinds = new Map<string, readonly [readonly Stored[], ObjectInfo]>();
  const stored = await pMap(objects, (object) => readFields(object, opening), { concurrency: opening.concurrency });
  const keys = stored.map((fields, at) => {
    const key = JSON.stringify(fields);
    if (!kinds.has(key)) kinds.set(key, [fields, objects[at] as ObjectInfo]);
    return key;
  });
  for (const [fields, object] of kinds.values()) checkReadable(object, fields);
  const columns = mergeColumns(kinds.values());
  const layouts = new Map(
    [...kinds].map(([key, [fields, object]]) => [key, matched(object, fields, columns, opening)]),
  );
  return {
    schema: columns.map(({ name, type }) => ({ name, type: servedType(type) })),
    checked: new Map(objects.map((object, at) => [object, layouts.get(keys[at] as string) ?? []])),
    namesIn: namesOf,
    async check(object, context) {
      const fields = await readFields(object, context);
      checkReadable(object, fields);
      return matched(object, fields, columns, context);
    },
  };
}
