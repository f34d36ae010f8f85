import type { ObjectInfo } from '../contracts/object-store.ts';
import type { Schema } from '../contracts/types.ts';
import { type FileContext, fileError } from './file-format.ts';

const FIXED = 'The schema is fixed when the dataset is opened: correct the file, or';

/** For a file that no longer fits, though it would if the schema were taken again. */
export function restartAdvice({ params }: FileContext, isSampled = false): string {
  if (params.schema_source_path) return `${FIXED} change the one that schema_source_path names, and restart.`;
  return isSampled
    ? `${FIXED} restart to apply a change, with schema_infer_max_records raised if this record lies beyond the sample.`
    : `${FIXED} restart to apply a change.`;
}

export const newColumnError = (object: ObjectInfo, name: string, context: FileContext) =>
  fileError(object, `the column '${name}' is not in the dataset's schema. ${restartAdvice(context)}`);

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

export const namesOf = (schema: Schema): string[] => schema.map((field) => field.name);

/** Gives a repeated name a number, as in `name_2`. */
export function distinctNames(given: readonly string[]): string[] {
  const written = new Set(given.map((name) => name.toLowerCase()));
  const taken = new Map<string, number>();
  return given.map((name) => {
    let count = (taken.get(name.toLowerCase()) ?? 0) + 1;
    while (count > 1 && written.has(`${name}_${count}`.toLowerCase())) count++;
    taken.set(name.toLowerCase(), count);
    return count > 1 ? `${name}_${count}` : name;
  });
}
