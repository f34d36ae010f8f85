import pMap from 'p-map';
import type { ObjectInfo } from '../contracts/object-store.ts';
import { arrowTypeName, type Field, type Schema, sameType } from '../contracts/types.ts';
import { type FileContext, type FileReader, fileError } from './file-format.ts';

export const RESTART =
  'The schema is fixed when the dataset is opened: correct the file, or restart to apply a change.';
export const SAMPLE_MORE =
  'The schema is fixed when the dataset is opened: correct the file, or restart to apply a change, with ' +
  'schema_infer_max_records raised if this record lies beyond the sample.';

/** Column names match without regard to case, so two that differ only in it cannot both be queried. */
export function checkDistinctNames(object: ObjectInfo, names: Iterable<string>): void {
  const seen = new Map<string, string>();
  for (const name of names) {
    const earlier = seen.get(name.toLowerCase());
    if (earlier !== undefined) {
      throw fileError(object, `the columns '${earlier}' and '${name}' have the same name. Rename one of them.`);
    }
    seen.set(name.toLowerCase(), name);
  }
}

/** Throws unless `found` holds all of `required`, in any order, and nothing outside `known`. */
export function checkNames(
  object: ObjectInfo,
  found: readonly string[],
  known: readonly string[],
  required: readonly string[] = known,
): void {
  const [present, allowed] = [new Set(found), new Set(known)];
  const missing = required.find((name) => !present.has(name));
  const added = found.find((name) => !allowed.has(name));
  const problems = [
    ...(missing === undefined ? [] : [`the column '${missing}' is missing`]),
    ...(added === undefined ? [] : [`the column '${added}' is not in the dataset's schema`]),
  ];
  if (problems.length > 0) throw fileError(object, `${problems.join(', and ')}. ${RESTART}`);
}

export const namesOf = (schema: Schema): string[] => schema.map((field) => field.name);

/** `checkNames`, and that each column has the schema's type. */
export function checkFields(object: ObjectInfo, found: Schema, schema: Schema, required?: readonly string[]): void {
  checkNames(object, namesOf(found), namesOf(schema), required);
  const types = new Map(schema.map((field) => [field.name, field.type]));
  for (const { name, type } of found) {
    const expected = types.get(name);
    if (expected && !sameType(type, expected)) {
      const change = `${arrowTypeName(type)} here but ${arrowTypeName(expected)} in the dataset's schema`;
      throw fileError(object, `the column '${name}' is ${change}. ${RESTART}`);
    }
  }
}

/** The columns of all the files, NULL where one lacks them. `required` are those that every file has. */
export function mergeSchemas(files: ReadonlyMap<ObjectInfo, Schema>): { schema: Schema; required: string[] } {
  const columns = new Map<string, { field: Field; files: number }>();
  for (const [object, fields] of files) {
    const added = namesOf(fields).filter((name) => !columns.has(name));
    if (added.length > 0) checkDistinctNames(object, [...columns.keys(), ...added]);
    for (const field of fields) {
      const column = columns.get(field.name) ?? { field, files: 0 };
      columns.set(field.name, { ...column, files: column.files + 1 });
    }
  }
  const schema = [...columns.values()].map(({ field }) => field);
  const required = namesOf(schema).filter((name) => columns.get(name)?.files === files.size);
  for (const [object, fields] of files) checkFields(object, fields, schema, required);
  return { schema, required };
}

/** The common part of a reader whose files each declare their own schema. */
export async function openTypedFiles(
  objects: readonly ObjectInfo[],
  opening: FileContext,
  readSchema: (object: ObjectInfo, context: FileContext) => Promise<Schema>,
): Promise<Pick<FileReader<Schema>, 'schema' | 'checked' | 'check'>> {
  const schemaOf = async (object: ObjectInfo) => [object, await readSchema(object, opening)] as const;
  const checked = new Map(await pMap(objects, schemaOf, { concurrency: opening.concurrency }));
  const { schema, required } = mergeSchemas(checked);
  return {
    schema,
    checked,
    async check(object, context) {
      const fields = await readSchema(object, context);
      checkFields(object, fields, schema, required);
      return fields;
    },
  };
}
