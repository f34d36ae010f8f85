import type { DatasetMention } from '../../catalog/catalog.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Field, Schema } from '../../contracts/types.ts';
import { type Candidates, ROW_ID } from '../../contracts/writer.ts';
import type { Expr, From, Query, Select, SourceRef } from '../../sql/ast.ts';
import { cast, column, selectFrom } from '../../sql/build.ts';
import { AGGREGATE_FUNCTIONS } from '../../sql/functions.ts';
import { DEFAULT_MARK, USAGE, type WriteStatement } from '../../sql/parse/write-statement.ts';
import { containsExpr } from '../../sql/walk.ts';
import type { CompiledQuery } from '../plan/compile.ts';
import { castsTo, storedFields, type Target } from './target.ts';

/** The query that computes a write's values, which go to `fields` by position. */
export interface WriteQuery {
  readonly query: Query;
  readonly fields: Schema;
}

type Values = Extract<From, { kind: 'values' }>;

const invalid = (message: string): SpiceError => new SpiceError('invalid_query', message);
const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;
/** One cast only, or the engine would infer no type for a placeholder. Any other follows when the rows are stored. */
const castTo = (expr: Expr, { type }: Field): Expr => cast(expr, castsTo(type)[0] as string);
const isDefault = (expr: Expr | undefined): boolean => expr?.kind === 'column' && expr.path[0] === DEFAULT_MARK;

export function checkWidth(values: number, fields: Schema): void {
  if (values === fields.length) return;
  const names = fields.map(({ name }) => name).join(', ');
  throw invalid(`The INSERT gives ${count(values, 'value')} for ${count(fields.length, 'column')} (${names}).`);
}

/** The list, if the query is nothing but VALUES. */
export function valuesOf({ ctes, body, orderBy, limit, offset }: Query): Values | undefined {
  // The parser gives a bare list as `SELECT *` from it. One that the user selects from is inside a subquery.
  if (body.kind !== 'select' || body.from?.kind !== 'values') return undefined;
  return ctes.length + orderBy.length > 0 || limit || offset ? undefined : body.from;
}

export const withRows = (values: Values, rows: Values['rows']): Query =>
  selectFrom({ ...values, rows, columnAliases: values.columnAliases.slice(0, rows[0]?.length) });

function insertQuery(query: Query, fields: Schema): WriteQuery {
  const values = valuesOf(query);
  if (!values) return { query, fields };
  for (const row of values.rows) checkWidth(row.length, fields);
  const given = [...fields.entries()].filter(([at]) => !values.rows.every((row) => isDefault(row[at])));
  if (given.length === 0) throw invalid('An INSERT needs a value other than DEFAULT for at least one column.');
  // Each value is cast by itself: a type that suits all of a column's values may lose digits of one.
  const rows = values.rows.map((row) =>
    given.map(([at, field]) => {
      if (!isDefault(row[at])) return castTo(row[at] as Expr, field);
      throw invalid(
        `The column '${field.name}' is DEFAULT in only some rows. Insert those with a statement of their own.`,
      );
    }),
  );
  return { query: withRows(values, rows), fields: given.map(([, field]) => field) };
}

/** These would give other than one value for each row, or would see `ROW_ID`. */
const isNotScalar = (expr: Expr): boolean =>
  expr.kind === 'star' ||
  expr.kind === 'position' ||
  (expr.kind === 'call' && (AGGREGATE_FUNCTIONS.has(expr.name) || ['unnest', 'unlist'].includes(expr.name)));

function choiceQuery(kind: 'update' | 'delete', query: Query, fields: Schema, { dataset }: Target): WriteQuery {
  const { body, orderBy, limit, offset } = query;
  const malformed = (): SpiceError =>
    invalid(`The statement has a clause that is not supported. Write ${USAGE[kind]}.`);
  if (body.kind !== 'select' || body.from?.kind !== 'name' || orderBy.length > 0 || limit || offset) throw malformed();
  const { from, items, where, distinct, groupBy, having, qualify, sample } = body;
  if (distinct || groupBy || having || qualify || sample || from.sample || from.columnAliases.length > 0)
    throw malformed();
  if (items.length !== Math.max(fields.length, 1) || items.some(({ alias }) => alias)) throw malformed();
  if ([...items.map(({ expr }) => expr), where].some((expr) => expr && containsExpr(expr, isNotScalar))) {
    throw invalid(`${kind.toUpperCase()} takes aggregates, window functions, unnest, #n and * only inside a subquery.`);
  }
  const values = items.map(({ expr }, at) => ({
    expr: fields[at] ? castTo(expr, fields[at]) : expr,
    alias: `spice:value ${at}`,
  }));
  // In full, the name cannot be taken for a CTE's.
  const path = [dataset.name.catalog, dataset.name.schema, dataset.name.table];
  return { query: { ...query, body: { ...body, items: values, from: { ...from, path } } }, fields };
}

/** Checks the parsed query of a write against its target. */
export function writeQuery({ kind, columns }: WriteStatement, query: Query, target: Target): WriteQuery {
  const fields = storedFields(target, columns ?? target.served.map(({ name }) => name));
  return kind === 'insert' ? insertQuery(query, fields) : choiceQuery(kind, query, fields, target);
}

/** The compiled query of an UPDATE or DELETE, turned to the rows that the writer offers, with `ROW_ID` first. */
export function overCandidates(compiled: CompiledQuery, candidates: Candidates): CompiledQuery {
  const body = compiled.query.body as Select;
  const from = body.from as SourceRef;
  const { name } = (from.source as DatasetMention).dataset;
  const source: DatasetMention = {
    schema: candidates.schema,
    dataset: { kind: 'dataset', name, version: 0, table: () => candidates },
  };
  const items = [{ expr: column(ROW_ID.name), alias: undefined }, ...body.items];
  return {
    ...compiled,
    query: { ...compiled.query, body: { ...body, items, from: { ...from, source } } },
    mentions: [source, ...compiled.mentions.filter((mention) => mention !== from.source)],
  };
}
