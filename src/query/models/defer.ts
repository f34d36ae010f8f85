/* Moves the calls of models as late in a query as they can go, so that they are made for the rows that it keeps. */
import type { Expr, From, Query, Select, SelectItem } from '../../sql/ast.ts';
import { column, NULL, STAR, selectFrom } from '../../sql/build.ts';
import { AGGREGATE_FUNCTIONS } from '../../sql/functions.ts';
import { conjunction, conjunctsOf, ordinalOf, ROW_MAKERS } from '../../sql/remote/clauses.ts';
import { isModelCall } from '../../sql/rewrite/functions/models.ts';
import { sameName } from '../../sql/scope.ts';
import { containsExpr, mapExpr } from '../../sql/walk.ts';

const callsModel = (expr: Expr): boolean => containsExpr(expr, isModelCall);

/** A call inside one of these belongs to other rows than the item's own. */
const bindsRows = (expr: Expr): boolean =>
  expr.kind === 'star' ||
  (expr.kind === 'binary' && expr.operator === '->') ||
  (expr.kind === 'call' &&
    (expr.over !== undefined || AGGREGATE_FUNCTIONS.has(expr.name) || ROW_MAKERS.has(expr.name)));

const when = (condition: Expr, result: Expr, otherwise: Expr = NULL): Expr => ({
  kind: 'case',
  branches: [{ condition, result }],
  otherwise,
});

/** The engine tries a WHERE's conditions in any order. Here those without a model come first, and stay free to reach a source. */
export function withModelsLast(select: Select): Select {
  const conditions = conjunctsOf(select.where);
  const plain = conditions.filter((condition) => !callsModel(condition));
  const first = conjunction(plain);
  const last = conjunction(conditions.filter(callsModel));
  return first && last ? { ...select, where: conjunction([...plain, when(first, last)]) } : select;
}

/** An item as two: what it needs of a row, packed into one column, and the rest of it over that column. */
function split(item: Expr, name: string): { packed: Expr; rest: Expr } {
  const values: Expr[] = [];
  /** `guarded` keeps a value from being computed for a row whose CASE takes another branch. */
  function visit(expr: Expr, guarded: (value: Expr) => Expr): Expr {
    if (!containsExpr(expr, (part) => /^(column|call|position)$/.test(part.kind) || 'query' in part)) return expr;
    if (expr.kind === 'namedArgument') return { ...expr, value: visit(expr.value, guarded) };
    if (!callsModel(expr)) return { kind: 'field', operand: column(name), name: `v${values.push(guarded(expr))}` };
    if (expr.kind !== 'case')
      return mapExpr(expr, { expr: (part) => visit(part, guarded), from: (from) => from, query: (query) => query });
    let reached = guarded;
    const branches = expr.branches.map(({ condition, result }) => {
      const before = reached;
      const isKnown = !callsModel(condition);
      if (isKnown) reached = (value) => before(when(condition, NULL, value));
      return {
        condition: visit(condition, before),
        result: visit(result, isKnown ? (value) => before(when(condition, value)) : before),
      };
    });
    return { ...expr, branches, otherwise: visit(expr.otherwise, reached) };
  }
  const rest = visit(item, (value) => value);
  const args = [...values, NULL].map((value, at): Expr => ({ kind: 'namedArgument', name: `v${at + 1}`, value }));
  return { packed: { kind: 'call', name: 'struct_pack', args }, rest };
}

/** Whether some other part of the query needs the item's value, by its name or its place. */
function isUsed({ orderBy }: Query, select: Select, { alias }: SelectItem, at: number): boolean {
  const keys = [...orderBy.map(({ expr }) => expr), ...(typeof select.groupBy === 'object' ? select.groupBy.keys : [])];
  const others = select.items.filter((_, other) => other > at).map(({ expr }) => expr);
  const hasStar = select.items.some(({ expr }) => expr.kind === 'star');
  const names = (expr: Expr): boolean =>
    expr.kind === 'column' && expr.path.length === 1 && sameName(expr.path[0], alias);
  return (
    keys.some(
      (key) =>
        key.kind === 'star' || callsModel(key) || (ordinalOf(key) !== undefined && (hasStar || ordinalOf(key) === at)),
    ) ||
    [...keys, ...others, select.where, select.having, select.qualify].some((expr) => expr && containsExpr(expr, names))
  );
}

export interface Deferred {
  /** The query with its filters, order and limit, but without these calls. */
  readonly inner: Query;
  /** The calls, over the rows of `inner`. */
  outer(rows: From): Query;
}

export const derived = (query: Query): From => ({ kind: 'derived', query, alias: 'spice:rows', columnAliases: [] });

/** Undefined if the select list has no call that can wait. */
export function defer(query: Query): Deferred | undefined {
  const { body } = query;
  if (body.kind !== 'select' || body.distinct || body.groupBy === 'all') return undefined;
  const moved: { name: string; alias: string; expr: Expr }[] = [];
  const items = body.items.map((item, at): SelectItem => {
    const isBound = containsExpr(
      item.expr,
      (part) => (bindsRows(part) && callsModel(part)) || (part.kind === 'call' && ROW_MAKERS.has(part.name)),
    );
    if (!callsModel(item.expr) || isBound || isUsed(query, body, item, at)) return item;
    const name = `spice:model:${at}`;
    const { packed, rest } = split(item.expr, name);
    moved.push({ name, alias: item.alias ?? name, expr: rest });
    return { expr: packed, alias: name };
  });
  if (moved.length === 0) return undefined;
  const star = (changes: object): SelectItem[] => [{ expr: { ...STAR, ...changes }, alias: undefined }];
  const rename = moved.map(({ name, alias }) => ({ path: [name], name: alias }));
  return {
    inner: { ...query, body: { ...body, items } },
    outer: (rows) => selectFrom(derived(selectFrom(rows, star({ replace: moved }))), star({ rename })),
  };
}
