import type { Table } from '../../contracts/table.ts';
import type { Query } from '../../sql/ast.ts';
import { integerConstant } from '../../sql/build.ts';
import { FEW_ROWS } from '../few-rows.ts';
import { areTiny, inEngine, isBounded, type Tables } from '../run-tables.ts';
import { filled, holesOf, type Template, templateOf } from './template.ts';

/** A quick query's SQL for the tables as they were. */
export interface Printed {
  readonly query: Query;
  readonly tables: Tables;
  readonly areTiny: boolean;
  readonly sql: Template;
  /** The same with a parameter for each of `holes`. */
  readonly parsedSql: string;
  readonly holes: readonly number[];
}

/** The engine pushes no filter past an offset. */
export function fencedSql({ query, tables }: Printed): Template {
  const fenced = (table: Table): Table => ({ ...table, relation: `(FROM ${table.relation} OFFSET 0)` });
  return templateOf(
    inEngine(query, new Map([...tables].map(([dataset, table]) => [dataset, fenced(table)]))) as string,
  );
}

/** Undefined unless the result can be kept from growing past one row too many. */
function bounded(query: Query, tables: Tables): Query | undefined {
  if (isBounded(query, tables)) return query;
  const { limit, limitIsPercent } = query;
  if (limit && (limitIsPercent || limit.kind !== 'constant' || limit.type !== 'integer')) return undefined;
  return { ...query, limit: integerConstant(FEW_ROWS + 1) };
}

/** Undefined unless the engine alone can run the query. */
export function print(asked: Query, tables: Tables): Printed | undefined {
  const query = bounded(asked, tables);
  const text = query && inEngine(query, tables);
  if (!query || !text) return undefined;
  const sql = templateOf(text);
  const holes = holesOf(sql);
  const names: string[] = [];
  for (const [index, at] of holes.entries()) names[at] = `$${index + 1}`;
  return { query, tables, areTiny: areTiny(tables), sql, holes, parsedSql: filled(sql, names) };
}
