import {
  type CatalogEntry,
  type Dataset,
  embeddingName,
  offsetName,
  viewSqlOf,
  type Writable,
} from '../../catalog/catalog.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { displayName } from '../../contracts/table-name.ts';
import type { DataType, Field, Schema } from '../../contracts/types.ts';
import { engineTypeName } from '../../sql/quote.ts';
import { sameName } from '../../sql/scope.ts';
import { didYouMean } from '../../util/suggest.ts';

/** A dataset that may be written to. */
export interface Target {
  readonly dataset: Dataset;
  readonly label: string;
  /** The columns that queries see, but for the embeddings that the runtime adds. */
  readonly served: Schema;
  /** The source's columns, which `refresh_sql` may make differ from those. */
  readonly stored: Schema;
  readonly write: Writable['write'];
}

/** `action` names the write in a refusal. */
export async function targetOf(entry: CatalogEntry, action: string): Promise<Target> {
  const label = displayName(entry.name);
  const refusal = (subject: string, fix: string): SpiceError =>
    new SpiceError('read_only', `${action} is not allowed: ${subject} '${label}' is read-only. ${fix}`);
  if (entry.kind === 'view' || viewSqlOf(entry)) throw refusal('the view', 'Write to a dataset that it reads.');
  const { writable } = entry;
  if (!writable) {
    throw refusal(
      'the table',
      "To write to a memory, Postgres or Iceberg table, give its dataset or catalog 'access: read_write'.",
    );
  }
  const seen = entry.table().schema;
  const source = await writable.source();
  if (!source.writer) {
    throw refusal(
      'the dataset',
      'Only memory, Postgres and Iceberg sources take writes. Change the data at its source.',
    );
  }
  const embedded = entry.search?.vectors.flatMap(({ column }) => [embeddingName(column), offsetName(column)]) ?? [];
  const isAdded = ({ name }: Field): boolean =>
    embedded.some((each) => sameName(each, name)) && !source.schema.some((field) => field.name === name);
  const served = seen.filter((field) => !isAdded(field));
  return { dataset: entry, label, served, stored: source.schema, write: writable.write };
}

/** The engine types that a value is cast to in turn. No cast leads straight from one coarse unit of time to another. */
export function castsTo(type: DataType): string[] {
  const isCoarse = type.kind === 'timestamp' && (type.unit === 'second' || type.unit === 'millisecond');
  return [...(isCoarse ? ['TIMESTAMP'] : []), engineTypeName(type)];
}

/** The source's columns of these names. */
export function storedFields({ stored, served, label }: Target, names: readonly string[]): Schema {
  const fields = names.map((name): Field => {
    const named = (field: Field): boolean => field.name.toLowerCase() === name.toLowerCase();
    const field = stored.find(named);
    if (field) return field;
    const known = stored.map((candidate) => candidate.name);
    const problem = served.some(named)
      ? `The column '${name}' of '${label}' is computed by refresh_sql, and cannot be written. List the source's columns.`
      : `Table '${label}' has no column '${name}'.${didYouMean(name, known)}`;
    throw new SpiceError('invalid_query', problem);
  });
  const repeated = fields.find((field, at) => fields.indexOf(field) < at);
  if (repeated) throw new SpiceError('invalid_query', `The column '${repeated.name}' is given more than once.`);
  return fields;
}
