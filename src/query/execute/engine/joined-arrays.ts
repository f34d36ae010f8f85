/*
 * The engine's outer joins and scalar subqueries fail at random on a column of fixed-size lists, such as embeddings, when
 * some rows have no match. So such a query reads them as plain lists, and its result gets their type back.
 */
import type { Field, Schema } from '../../../contracts/types.ts';
import { childFields } from '../../../encoding/layout.ts';
import { cast, column, selectFrom } from '../../../sql/build.ts';
import { engineTypeName, quoteIdentifier } from '../../../sql/quote.ts';
import { listTypeName } from '../../../sql/relations.ts';
import { bottomUp } from '../../../sql/walk.ts';
import type { CompiledQuery } from '../../plan/compile.ts';

const hasArrays = (schema: Schema): boolean => schema.some(({ type }) => type.kind === 'fixedList');

export function joinsArrays({ query, mentions }: CompiledQuery): boolean {
  if (!mentions.some(({ schema }) => hasArrays(schema))) return false;
  let joins = false;
  bottomUp({
    from(from) {
      joins ||= from.kind === 'join' && (from.type === 'LEFT' || from.type === 'RIGHT');
      return from;
    },
    expr(expr) {
      joins ||= expr.kind === 'subquery';
      return expr;
    },
  }).query(query);
  return joins;
}

function itemFor({ name, type }: Field) {
  return { expr: type.kind === 'fixedList' ? cast(column(name), listTypeName(type)) : column(name), alias: name };
}

export const readingLists = bottomUp({
  from(from) {
    if (from.kind !== 'source' || !hasArrays(from.source.schema)) return from;
    const { source, ...aliased } = from;
    const rows = { kind: 'source', source, alias: 'spice:arrays', columnAliases: [] } as const;
    return { ...aliased, kind: 'derived', query: selectFrom(rows, source.schema.map(itemFor)) };
  },
});

/** `schema` is what the query gives when it reads its tables as they are. */
export function withArraysRestored(sql: string, schema: Schema): string {
  const list = schema.map(({ name, type }, at) => {
    const value = childFields(type).length > 0 ? `CAST(#${at + 1} AS ${engineTypeName(type)})` : `#${at + 1}`;
    return `${value} AS ${quoteIdentifier(name)}`;
  });
  return `SELECT ${list.join(', ')} FROM (${sql})`;
}
