import type { SqlDialect, Term } from '../../contracts/dialect.ts';
import type { RemoteSelect } from '../../contracts/remote.ts';
import type { Filter, Literal, ScanRequest } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import { allOf, compared, constantTerm, contained, nullTest } from './conditions.ts';

export const outputName = (position: number): string => `c${position}`;

export function printSelect(select: RemoteSelect): string {
  const clause = (keyword: string, parts: readonly string[], separator: string): string =>
    parts.length > 0 ? ` ${keyword} ${parts.join(separator)}` : '';
  // SQL needs a column even when only the number of rows counts. An aggregate must stay one.
  const filler = select.groupBy ? 'count(*)' : '1';
  const columns = select.columns.length > 0 ? select.columns.map((column) => column.sql) : [filler];
  return (
    `SELECT ${columns.map((sql, at) => `${sql} AS ${outputName(at)}`).join(', ')} FROM ${select.from}` +
    clause('WHERE', select.where, ' AND ') +
    clause('GROUP BY', select.groupBy ?? [], ', ') +
    clause('HAVING', select.having, ' AND ') +
    clause('ORDER BY', select.orderBy, ', ') +
    select.source.dialect.limit(select.limit, select.offset)
  );
}

/** As it is sent, and not as part of another. */
export function printStatement(select: RemoteSelect): string {
  const { output } = select.source;
  return printSelect(
    output
      ? { ...select, columns: select.columns.map((column) => ({ ...column, sql: output(column.sql, column.type) })) }
      : select,
  );
}

/** A condition that every wanted row passes. When `exact`, no other row does. */
interface Sent {
  readonly sql: string | undefined;
  readonly exact: boolean;
}

function sentFilter(filter: Filter, dialect: SqlDialect, columnOf: (name: string) => Term): Sent {
  if ('filters' in filter) {
    const parts = filter.filters.map((part) => sentFilter(part, dialect, columnOf));
    const sent = parts.flatMap((part) => part.sql ?? []);
    const exact = parts.length > 0 && parts.every((part) => part.exact);
    if (sent.length === 0 || (filter.kind === 'or' && sent.length < parts.length))
      return { sql: undefined, exact: false };
    return { sql: allOf(filter.kind === 'or' ? 'OR' : 'AND', sent), exact };
  }
  const column = columnOf(filter.column);
  const orHint = (sql: string | undefined, equals: readonly Literal[] | undefined): Sent =>
    sql ? { sql, exact: true } : { sql: equals?.length ? column.matches?.(equals) : undefined, exact: false };
  switch (filter.kind) {
    case 'isNull':
    case 'isNotNull':
      return orHint(nullTest(column, filter.kind === 'isNull'), undefined);
    case 'compare': {
      const value = constantTerm(dialect, filter.value);
      return orHint(
        value && compared(dialect, filter.operator, column, value),
        filter.operator === '=' ? [filter.value] : undefined,
      );
    }
    case 'in': {
      if (filter.values.length === 0) return { sql: '(1 = 0)', exact: true };
      const values = filter.values.map((value) => constantTerm(dialect, value));
      return orHint(
        values.every((value) => value !== undefined) ? contained(dialect, column, values) : undefined,
        filter.values,
      );
    }
  }
}

/** An aggregate without keys stays whole: without its aggregate columns it would give a row for each input row. */
function oneRow(select: RemoteSelect, wanted: readonly Term[]): RemoteSelect {
  if (wanted.length === select.columns.length) return { ...select, columns: wanted };
  const columns = wanted.map((column) => ({ ...column, sql: `total.${outputName(select.columns.indexOf(column))}` }));
  return { source: select.source, columns, from: `(${printSelect(select)}) total`, where: [], having: [], orderBy: [] };
}

/** The query cut down to what a scan asks for. */
export function narrowSelect(select: RemoteSelect, schema: Schema, request: ScanRequest): RemoteSelect {
  const byName = new Map(schema.map(({ name }, at) => [name, select.columns[at] as Term]));
  const columnOf = (name: string): Term => byName.get(name) as Term;
  const columns = request.columns.map(columnOf);
  if (select.groupBy?.length === 0) return oneRow(select, columns);
  // A filter would change which rows a limit keeps.
  if (select.limit !== undefined || select.offset !== undefined) return { ...select, columns };
  const sent = request.filters.map((filter) => sentFilter(filter, select.source.dialect, columnOf));
  const added = (conditions: readonly string[]): string[] => [
    ...new Set([...conditions, ...sent.flatMap(({ sql }) => sql ?? [])]),
  ];
  const limit = sent.every(({ exact }) => exact) ? request.limit : undefined;
  return select.groupBy
    ? { ...select, columns, limit, having: added(select.having) }
    : { ...select, columns, limit, where: added(select.where) };
}
