import type { Engine, TypedRelation } from '../../contracts/engine.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { arrowTypeName, type DataType, type Field, type Schema, sameType } from '../../contracts/types.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { castsTo, storedFields, type Target } from './target.ts';

/** Clients differ in the unit that they give a timestamp, so any is taken. */
const fits = (sent: DataType, wanted: DataType): boolean =>
  sent.kind === 'null' ||
  sameType(sent, wanted) ||
  (sent.kind === 'timestamp' && wanted.kind === 'timestamp' && sent.zoned === wanted.zoned);

/** The source's column for each one of an Arrow stream. Throws unless the stream has the dataset's columns. */
export function ingestedFields(target: Target, sent: Schema): Schema {
  const mismatch = (problem: string): SpiceError =>
    new SpiceError('invalid_query', `The schema does not match that of '${target.label}': ${problem}`);
  const fields = storedFields(
    target,
    sent.map(({ name }) => name),
  );
  const isServed = ({ name }: Field): boolean => target.served.some((field) => field.name === name);
  const missing = target.stored.find((field) => isServed(field) && !fields.includes(field));
  if (missing) throw mismatch(`the column '${missing.name}' is missing.`);
  for (const [at, { name, type }] of fields.entries()) {
    const given = (sent[at] as Field).type;
    if (!fits(given, type))
      throw mismatch(`the column '${name}' is ${arrowTypeName(given)}, and must be ${arrowTypeName(type)}.`);
  }
  return fields;
}

/** Throws if a timestamp would lose digits on its way to `fields`. */
export async function checkPrecision(engine: Engine, rows: TypedRelation, fields: Schema, signal: AbortSignal) {
  for (const [at, { name, type }] of rows.schema.entries()) {
    const wanted = (fields[at] as Field).type;
    if (type.kind === 'null' || sameType(type, wanted)) continue;
    const value = quoteIdentifier(name);
    const altered = `${value}::${castsTo(wanted).join('::')}::TIMESTAMP <> ${value}`;
    if ((await engine.rows(`SELECT 1 FROM ${rows.sql} WHERE ${altered} LIMIT 1`, { signal })).length === 0) continue;
    const problem = `The column '${name}' has a value finer than ${arrowTypeName(wanted)} holds.`;
    throw new SpiceError('invalid_query', `${problem} Round it first.`);
  }
}
