import type { Field, Schema } from '../../contracts/types.ts';
import type { Expr, From, Query, SelectItem } from '../../sql/ast.ts';
import { sameName } from '../../sql/scope.ts';

/** `SELECT columns FROM table [WHERE ...] [LIMIT ...]`, and nothing more. */
export interface PlainSelect {
  readonly from: From;
  readonly columns: Schema;
  readonly where: Expr | undefined;
  /** Undefined unless the expression is one of the table's columns. */
  fieldOf(expr: Expr): Field | undefined;
}

/** `query` is as parsed or as guarded, and reads one table, which has `schema`. */
export function plainSelect(query: Query, schema: Schema): PlainSelect | undefined {
  const { body, ctes, orderBy, offset, limitIsPercent } = query;
  if (body.kind !== 'select' || ctes.length + orderBy.length > 0 || offset || limitIsPercent) return undefined;
  const { from, where, items, distinct, groupBy, having, qualify, sample } = body;
  if (distinct || groupBy || having || qualify || sample) return undefined;
  if ((from?.kind !== 'name' && from?.kind !== 'source') || from.sample || from.columnAliases.length > 0)
    return undefined;
  const tableName = from.alias ?? (from.kind === 'name' ? from.path.at(-1) : undefined);

  function fieldOf(expr: Expr): Field | undefined {
    if (expr.kind !== 'column') return undefined;
    const { path } = expr;
    if (path.length > 2 || (path.length === 2 && !sameName(path[0], tableName))) return undefined;
    const [field, another] = schema.filter(({ name }) => sameName(name, path.at(-1)));
    return another ? undefined : field;
  }

  function fieldsOf({ expr }: SelectItem): readonly (Field | undefined)[] {
    if (expr.kind !== 'star') return [fieldOf(expr)];
    const isEdited = expr.columns || expr.exclude.length + expr.replace.length + expr.rename.length > 0;
    return isEdited || (expr.table !== undefined && !sameName(expr.table, tableName)) ? [undefined] : schema;
  }

  const columns = items.flatMap(fieldsOf);
  return columns.every((field) => field !== undefined) ? { from, columns, where, fieldOf } : undefined;
}
