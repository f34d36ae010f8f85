import { SpiceError } from '../../contracts/errors.ts';
import type { Field, Schema } from '../../contracts/types.ts';
import { didYouMean } from '../../util/suggest.ts';

export const findField = (schema: Schema, name: string): Field | undefined =>
  schema.find((field) => field.name === name) ??
  schema.find((field) => field.name.toLowerCase() === name.toLowerCase());

/** The column that a setting names. */
export function fieldFor(schema: Schema, name: string, setting: string): Field {
  const field = findField(schema, name);
  if (field) return field;
  const names = schema.map((candidate) => candidate.name);
  const hint = didYouMean(name, names) || ` The columns are: ${names.slice(0, 30).join(', ')}.`;
  throw new SpiceError('invalid_query', `${setting} names the column '${name}', which the rows do not have.${hint}`);
}
