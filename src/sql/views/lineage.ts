/*
 * Finds the source columns that a query's column is computed from, where rows with different values in that column never
 * meet. The rows with one value can then be computed from the source rows that lead to it, and from no others.
 */
import type { Cte, Expr, From, FromLeaf, Query, Select, Source } from '../ast.ts';
import { column } from '../build.ts';
import type { CteMap } from '../scope.ts';
import { bottomUp, containsExpr, mapExpr, replacing } from '../walk.ts';
import { isOfOneRow, isWindow, itemsOf, makesRows, resolveColumn } from './columns.ts';

/** One table that rows come from. `expr` is over its columns, by their bare names. */
export interface Origin {
  readonly source: Source;
  readonly expr: Expr;
}

/** Why a column has no such origin. */
export class Untraceable extends Error {}

/** Whether each row of the join comes from one row of `leaf`, whatever other rows that has. */
function keepsRowsOf(from: From, leaf: FromLeaf): boolean {
  if (from.kind !== 'join') return from === leaf;
  if (from.style === 'POSITIONAL' || from.type === 'FULL') return false;
  const left = from.type !== 'RIGHT';
  const right = from.style !== 'ASOF' && (from.type === 'INNER' || from.type === 'RIGHT');
  return (left && keepsRowsOf(from.left, leaf)) || (right && keepsRowsOf(from.right, leaf));
}

export class Lineage {
  readonly #root: Query;
  readonly #ctes = new Map<string, Cte>();
  readonly #uses = new Map<string, number>();

  /** `root` has passed the guard, and its columns are named. */
  constructor(root: Query) {
    this.#root = root;
    const note = (query: Query): undefined => {
      for (const cte of query.ctes) this.#ctes.set(cte.name, cte);
    };
    replacing({ query: note }).query(root);
    bottomUp({
      from: (from) => {
        if (from.kind === 'cte') this.#uses.set(from.name, (this.#uses.get(from.name) ?? 0) + 1);
        return from;
      },
    }).query(root);
  }

  /** Of the result's column at this place. There are several where the query is a union. Throws `Untraceable`. */
  originsOf(index: number): Origin[] {
    return this.#query(this.#root, index);
  }

  #query({ body, limit, offset }: Query, index: number): Origin[] {
    if (limit || offset) throw new Untraceable('it has a LIMIT or an OFFSET');
    if (body.kind === 'select') return this.#select(body, index);
    if (body.byName) throw new Untraceable('it has a UNION BY NAME');
    return [...this.#query(body.left, index), ...this.#query(body.right, index)];
  }

  #select(select: Select, index: number): Origin[] {
    const ctes: CteMap = this.#ctes;
    const { from, distinct, groupBy, qualify } = select;
    const items = itemsOf(select, ctes);
    const key = items?.[index]?.expr;
    if (!items || !key || !from || items.some(({ expr }) => containsExpr(expr, makesRows)))
      throw new Untraceable('its columns cannot be followed to a table');
    if (distinct?.length || (typeof groupBy === 'object' && groupBy.sets))
      throw new Untraceable('it has DISTINCT ON or grouping sets');
    if (!isOfOneRow(key)) throw new Untraceable('the column is computed from several rows');
    const isSplit = (expr: Expr): boolean =>
      expr.kind === 'call' &&
      (expr.over?.partitionBy.some((each) => JSON.stringify(each) === JSON.stringify(key)) ?? false);
    const computed = [...items.map(({ expr }) => expr), ...(qualify ? [qualify] : [])];
    if (computed.some((root) => containsExpr(root, (expr) => isWindow(expr) && !isSplit(expr))))
      throw new Untraceable('a window function is not partitioned by the column');

    const read = new Map<Expr, ReturnType<typeof resolveColumn>>();
    containsExpr(key, (expr) => expr.kind === 'column' && !read.set(expr, resolveColumn(expr, from, ctes)));
    const [first] = read.values();
    if (!first || [...read.values()].some((each) => each?.leaf !== first.leaf || each.rest.length > 0))
      throw new Untraceable("the column is not computed from one table's columns");
    if (!keepsRowsOf(from, first.leaf)) throw new Untraceable('the column comes from the optional side of a join');
    const inner = new Map([...read].map(([expr, each]) => [expr, this.#leaf(first.leaf, each?.index ?? 0)]));
    const [origins = []] = inner.values();
    return origins.map(({ source }, at) => {
      const substituted = (expr: Expr): Expr => {
        const origin = inner.get(expr)?.[at];
        if (origin && origin.source !== source)
          throw new Untraceable("the column is not computed from one table's columns");
        return origin?.expr ?? mapExpr(expr, { expr: substituted, from: (each) => each, query: (each) => each });
      };
      return { source, expr: substituted(key) };
    });
  }

  #leaf(leaf: FromLeaf, index: number): Origin[] {
    if (leaf.kind === 'source') return [{ source: leaf.source, expr: column(leaf.source.schema[index]?.name ?? '') }];
    if (leaf.kind === 'derived') return this.#query(leaf.query, index);
    const cte = leaf.kind === 'cte' && this.#uses.get(leaf.name) === 1 ? this.#ctes.get(leaf.name) : undefined;
    if (!cte || cte.recursive)
      throw new Untraceable('the column comes from a function, or from a CTE that is read twice');
    return this.#query(cte.query, index);
  }
}
