/*
 * A partition key that is also a column of some files. Those files keep their own values, and the others take the key's.
 * The key travels as a constant under a name of its own, and is merged into the column above the reader's relation.
 */
import type { Filter, ScanRequest } from '../contracts/table.ts';
import { arrowTypeName, type Field, type Schema } from '../contracts/types.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../sql/quote.ts';
import type { FileColumn } from './file-columns.ts';
import { findNamed } from './widening.ts';

export interface Fill extends FileColumn {
  readonly column: Field;
}

export const fillsOf = (partitions: readonly FileColumn[], schema: Schema): Fill[] =>
  partitions.flatMap((partition, at) => {
    const column = findNamed(schema, partition.name);
    return column ? { ...partition, name: `__spice_key_${at}`, column } : [];
  });

const mentions = (filter: Filter, name: string): boolean =>
  'filters' in filter ? filter.filters.some((each) => mentions(each, name)) : filter.column === name;

/** To a reader the column is NULL where it is missing, so it must skip nothing by that. */
export function requestWith(fills: readonly Fill[], request: ScanRequest): ScanRequest {
  const filters = request.filters.filter((filter) => !fills.some(({ column }) => mentions(filter, column.name)));
  const limit = filters.length === request.filters.length ? request.limit : undefined;
  return { columns: [...request.columns, ...fills.map(({ name }) => name)], filters, limit };
}

export function filledSql(fills: readonly Fill[], relation: string): string {
  const merged = fills.map(({ name, column }) => {
    const own = quoteIdentifier(column.name);
    const problem = `The column '${column.name}' is ${arrowTypeName(column.type)}, which cannot hold the value of a folder: `;
    const value = `coalesce(TRY_CAST(${name} AS ${engineTypeName(column.type)}), error(${quoteString(problem)} || ${name}))`;
    return `CASE WHEN ${own} IS NULL AND ${name} IS NOT NULL THEN ${value} ELSE ${own} END AS ${own}`;
  });
  return `(SELECT * EXCLUDE (${fills.map(({ name }) => name)}) REPLACE (${merged}) FROM ${relation})`;
}
