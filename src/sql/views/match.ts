/* Rewrites a query to read a view's stored rows, where that gives the same answer. */
import type { Schema } from '../../contracts/types.ts';
import type { Expr, Ordering, Query, Select, SelectItem, Source, SourceRef } from '../ast.ts';
import { call, cast, column, integerConstant } from '../build.ts';
import { engineTypeName } from '../quote.ts';
import { conjunction, conjunctsOf, isAggregateCall } from '../remote/clauses.ts';
import { sameName } from '../scope.ts';
import { containsExpr, leavesOf, mapExpr } from '../walk.ts';
import { isOfOneRow, isWindow, itemsOf, makesRows, resolveColumn } from './columns.ts';

const ALIAS = 'spice:view';
const NO_CTES = new Map();

/** Both queries have passed the guard, and their columns are named. */
export interface Match {
  readonly query: Query;
  /** The names of the query's columns. */
  readonly names: readonly string[];
  readonly view: Query;
  /** The view's rows. */
  readonly stored: Source;
  /** Equal for mentions of one table. */
  keyOf(source: Source): string;
}

class Mismatch extends Error {}

function mismatch(): never {
  throw new Mismatch();
}

const placeIn = (expr: Expr): number | undefined =>
  expr.kind === 'constant' && expr.type === 'integer' ? Number(expr.text) - 1 : undefined;

const storedColumn = (schema: Schema, at: number): Expr => column(ALIAS, schema[at]?.name ?? mismatch());

/** A plain SELECT over tables, whose expressions can be compared with those of another. */
class Shape {
  readonly select: Select;
  readonly items: readonly SelectItem[];
  readonly keys: readonly Expr[];
  readonly isGrouped: boolean;
  readonly tables: string;

  constructor({ body, ctes, orderBy }: Query, keyOf: Match['keyOf']) {
    if (body.kind !== 'select' || ctes.length > 0 || !body.from) mismatch();
    if (leavesOf(body.from).some((leaf) => leaf.kind !== 'source' || leaf.columnAliases.length > 0)) mismatch();
    this.select = body;
    this.items = itemsOf(body, NO_CTES) ?? mismatch();
    const { groupBy, having } = body;
    const aggregates = ({ expr }: { expr: Expr }): boolean => containsExpr(expr, isAggregateCall);
    this.isGrouped = Boolean(groupBy ?? having) || [...this.items, ...orderBy].some(aggregates);
    const plain = this.items.filter((item) => !aggregates(item)).map(({ expr }) => expr);
    this.keys =
      groupBy === 'all'
        ? plain
        : (groupBy?.keys.map((key) => this.#item(placeIn(key)) ?? this.withoutAliases(key)) ?? []);
    this.tables = JSON.stringify(body.from, (name, value) =>
      value?.kind === 'source' ? keyOf(value.source) : name === 'on' && value ? this.textOf(value) : value,
    );
  }

  /** Equal for expressions that differ only in how they name their columns. */
  textOf(expr: Expr): string {
    const { from } = this.select;
    return JSON.stringify(expr, (name, value) => {
      if (name === 'query') mismatch();
      if (value?.kind !== 'column') return name === 'parameter' ? undefined : value;
      const { leaf, index, rest } = resolveColumn(value, from, NO_CTES) ?? mismatch();
      return `column ${leavesOf(from).indexOf(leaf)} ${index} ${JSON.stringify(rest)}`;
    });
  }

  /** Puts in the item that a name stands for. A name that could also be another column is left to the engine. */
  withoutAliases(expr: Expr): Expr {
    if (expr.kind !== 'column')
      return mapExpr(expr, { expr: (each) => this.withoutAliases(each), from: mismatch, query: mismatch });
    const item = expr.path.length === 1 && this.items.find(({ alias }) => sameName(alias, expr.path[0]));
    if (!item) return expr;
    if (resolveColumn(expr, this.select.from, NO_CTES) && this.textOf(expr) !== this.textOf(item.expr)) mismatch();
    return item.expr;
  }

  #item(place: number | undefined): Expr | undefined {
    return place === undefined ? undefined : (this.items[place]?.expr ?? mismatch());
  }
}

/** How to get an aggregate of several groups from that of each. */
function rolledUp(aggregate: Expr, stored: Expr): Expr | undefined {
  if (aggregate.kind !== 'call' || aggregate.distinct || aggregate.args.length > 1) return undefined;
  if (['sum', 'min', 'max'].includes(aggregate.name)) return call(aggregate.name, stored);
  return aggregate.name === 'count'
    ? { kind: 'form', name: 'COALESCE', args: [call('sum', stored), integerConstant(0)] }
    : undefined;
}

/** An ordering by one of the result's columns, as its place. */
function placed(ordering: Ordering, names: readonly string[]): Ordering | undefined {
  const { expr } = ordering;
  if (placeIn(expr) !== undefined) return ordering;
  const places = names.flatMap((name, at) =>
    expr.kind === 'column' && expr.path.length === 1 && sameName(name, expr.path[0]) ? at : [],
  );
  return places.length === 1 ? { ...ordering, expr: integerConstant((places[0] as number) + 1) } : undefined;
}

const fromStored = (source: Source): SourceRef => ({ kind: 'source', source, alias: ALIAS, columnAliases: [] });

/** The view's own query, of any shape, but for its order and limit. */
function sameQuery({ query, names, view, stored, keyOf }: Match): Query | undefined {
  const textOf = ({ ctes, body }: Query): string =>
    JSON.stringify([ctes, body], (name, value) => (name === 'source' ? keyOf(value) : value));
  if (textOf(query) !== textOf(view)) return undefined;
  const items = names.map((alias, at) => ({ expr: storedColumn(stored.schema, at), alias }));
  const orderBy = query.orderBy.map((ordering) => placed(ordering, names));
  if (orderBy.includes(undefined)) return undefined;
  return {
    ...query,
    ctes: [],
    body: { kind: 'select', items, from: fromStored(stored) },
    orderBy: orderBy as Ordering[],
  };
}

/** A query over the view's tables with at least its filters, and groups that are no finer. */
function narrowerQuery({ query, names, view, stored, keyOf }: Match): Query {
  const asked = new Shape(query, keyOf);
  const held = new Shape(view, keyOf);
  const { distinct, having, qualify, groupBy, where } = held.select;
  const changesRows = held.items.some(({ expr }) => containsExpr(expr, (each) => isWindow(each) || makesRows(each)));
  if (distinct || having || qualify || changesRows || (typeof groupBy === 'object' && groupBy.sets)) mismatch();
  if (asked.tables !== held.tables || (held.isGrouped && !asked.isGrouped) || asked.select.distinct?.length) mismatch();
  const textsOf = (shape: Shape, exprs: readonly Expr[]) => new Set(exprs.map((expr) => shape.textOf(expr)));
  const applied = textsOf(held, conjunctsOf(where));
  const wanted = conjunctsOf(asked.select.where);
  if ([...applied].some((text) => !textsOf(asked, wanted).has(text))) mismatch();
  const sets = typeof asked.select.groupBy === 'object' ? asked.select.groupBy.sets : undefined;
  const hasSameGroups =
    !sets &&
    held.keys.length > 0 &&
    [...textsOf(held, held.keys)].every((text) => textsOf(asked, asked.keys).has(text));
  const places = new Map(held.items.map(({ expr }, at) => [held.textOf(expr), at]));

  function rewritten(expr: Expr): Expr {
    const at = containsExpr(expr, (each) => each.kind === 'column' || isAggregateCall(each))
      ? places.get(asked.textOf(expr))
      : undefined;
    if (at !== undefined) {
      const value = storedColumn(stored.schema, at);
      if (isOfOneRow(expr)) return value;
      const merged = hasSameGroups
        ? call('any_value', value)
        : isAggregateCall(expr)
          ? rolledUp(expr, value)
          : undefined;
      if (merged) return cast(merged, engineTypeName((stored.schema[at] ?? mismatch()).type));
    }
    if (expr.kind === 'column' || expr.kind === 'position' || (held.isGrouped && isAggregateCall(expr))) mismatch();
    return mapExpr(expr, { expr: rewritten, from: mismatch, query: mismatch });
  }
  const later = (expr: Expr | undefined) => expr && rewritten(asked.withoutAliases(expr));
  const filters = wanted.filter((each) => !applied.has(asked.textOf(each))).map(rewritten);
  // A constant key would be taken for a place.
  const keys = asked.keys.map((key) => (key.kind === 'constant' ? mismatch() : rewritten(key)));
  return {
    ...query,
    body: {
      kind: 'select',
      distinct: asked.select.distinct,
      items: asked.items.map(({ expr }, at) => ({ expr: rewritten(expr), alias: names[at] })),
      from: fromStored(stored),
      where: conjunction(filters),
      groupBy: keys.length > 0 || sets ? { keys, sets } : undefined,
      having: later(asked.select.having),
      qualify: later(asked.select.qualify),
    },
    orderBy: query.orderBy.map(
      (ordering) => placed(ordering, names) ?? { ...ordering, expr: later(ordering.expr) as Expr },
    ),
  };
}

export function overView(match: Match): Query | undefined {
  const { query, view } = match;
  const isConstant = (expr: Expr | undefined): boolean => !expr || isOfOneRow(expr);
  if (view.limit || view.offset || !isConstant(query.limit) || !isConstant(query.offset)) return undefined;
  try {
    return sameQuery(match) ?? narrowerQuery(match);
  } catch (error) {
    if (error instanceof Mismatch) return undefined;
    throw error;
  }
}
