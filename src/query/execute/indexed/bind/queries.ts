/*
 * Binds a rewritten query, which the engine has already accepted, so nothing here checks for mistakes. Views, CTEs and
 * subqueries in FROM are merged into their parent where they only join and filter.
 */

import { INT64 } from '../../../../contracts/types.ts';
import type { RowStore } from '../../../../indexes/row-store.ts';
import type { Cte, Expr, From, FromLeaf, Query, Select, SetOperation, Source } from '../../../../sql/ast.ts';
import { conjunctsOf } from '../../../../sql/remote/clauses.ts';
import { sameName } from '../../../../sql/scope.ts';
import { containsExpr } from '../../../../sql/walk.ts';
import {
  type Block,
  isPlain,
  type Join,
  type OptionalSource,
  plainBlock,
  type TableSource,
  type UnionSource,
} from '../block.ts';
import { unsupported } from '../limits.ts';
import { Estimates } from '../loops/estimates.ts';
import { asKey, sortKey } from '../primitives/aggregates.ts';
import { cast, settled, unified } from '../primitives/casts.ts';
import { rowCount } from '../primitives/lists.ts';
import { Program } from '../program.ts';
import type { Value } from '../value.ts';
import { comparison } from './conditions.ts';
import { ExpressionBinder, isAggregate } from './expressions.ts';
import { findNamed, joinNames, type Named, type Names, NO_NAMES, named, type Scope } from './scope.ts';
import type { BoundQuery, QueryBinding } from './subqueries.ts';
import { columnsOf, orNull, simplifyOuterJoins } from './tables.ts';

export type TableFinder = (source: Source) => { readonly label: string; readonly store: RowStore };

interface BoundSelect extends BoundQuery {
  readonly scope: Scope;
}

/** Planning takes longer than it saves beyond this. */
const MAX_TABLES = 32;

const isWindow = (expr: Expr): boolean => expr.kind === 'call' && expr.over !== undefined;
const makesRows = (expr: Expr): boolean => expr.kind === 'call' && /^(unnest|unlist)$/.test(expr.name);

const renamed = (columns: readonly Named[], aliases: readonly string[]): Named[] =>
  columns.map((column, at) => ({ ...column, name: aliases[at] ?? column.name }));

/** What `2` means in ORDER BY or GROUP BY. */
function resultAt(program: Program, results: readonly Named[], expr: Expr): Value | undefined {
  if (expr.kind !== 'constant') return undefined;
  const result = expr.type === 'integer' ? results[Number(program.textOf(expr)) - 1] : undefined;
  return result?.value() ?? unsupported('a constant as a key');
}

export class QueryBinder implements QueryBinding {
  readonly program = new Program();
  readonly estimates = new Estimates();
  readonly isLoose: boolean = false;
  readonly #find: TableFinder;
  /** The guard gives each CTE a name of its own. */
  readonly #ctes = new Map<string, { readonly cte: Cte; readonly scope: Scope | undefined }>();
  #tables = 0;

  constructor(find: TableFinder) {
    this.#find = find;
  }

  query(query: Query, outer: Scope | undefined): BoundQuery {
    const { body } = query;
    if (this.isLoose) unsupported('the value of a subquery');
    this.declare(query, outer);
    const bound = body.kind === 'select' ? this.#select(query, body, outer) : this.#union(body, outer);
    const { block, results } = bound;
    const distinct = body.kind === 'select' ? body.distinct : body.all ? undefined : [];
    const keys =
      distinct?.length === 0
        ? results.map((result) => result.value())
        : distinct?.map((key) => this.#keyOf(bound, key));
    block.distinct = keys?.map((key) => asKey(this.program, key));
    Object.assign(block, this.pageOf(query, bound));
    return bound;
  }

  protected pageOf(
    { orderBy, limit, limitIsPercent, offset }: Query,
    bound: BoundSelect,
  ): Pick<Block, 'order' | 'limit' | 'offset'> {
    if (limitIsPercent) unsupported('a LIMIT in percent');
    return {
      order: orderBy.map((ordering) => sortKey(this.program, ordering, this.#keyOf(bound, ordering.expr))),
      limit: limit && this.#count(limit),
      offset: offset && this.#count(offset),
    };
  }

  /** In ORDER BY and DISTINCT ON, a bare name is first of all a result. */
  #keyOf({ block, results, scope }: BoundSelect, expr: Expr): Value {
    return (
      resultAt(this.program, results, expr) ??
      (expr.kind === 'column' && expr.path.length === 1 ? findNamed(results, expr.path[0] as string) : undefined) ??
      new ExpressionBinder(this, { ...scope, block, results, mayPreferResults: true }).bind(expr)
    );
  }

  protected declare({ ctes }: Query, scope: Scope | undefined): void {
    for (const cte of ctes) this.#ctes.set(cte.name, { cte, scope });
  }

  /** Adds the conjuncts of WHERE or ON to a join. */
  protected restrict(join: Join, scope: Scope, condition: Expr | undefined): void {
    const binder = new ExpressionBinder(this, scope);
    join.conditions.push(...conjunctsOf(condition).map((conjunct) => binder.filter(conjunct)));
  }

  /** Adds a subquery in FROM to a join, and gives its columns. */
  protected derive(join: Join, query: Query, scope: Scope | undefined): readonly Named[] {
    const { block, results } = this.query(query, scope);
    if (isPlain(block)) {
      join.sources.push(...block.join.sources);
      join.conditions.push(...block.join.conditions);
    } else {
      join.sources.push({ kind: 'derived', block });
    }
    return results;
  }

  /** The SELECT up to its WHERE. Its other clauses are bound when they are used. */
  protected rowsOf(query: Query, select: Select, outer: Scope | undefined): BoundSelect {
    if (select.sample) unsupported('a sample');
    const block = plainBlock({ sources: [], conditions: [] });
    const names = select.from ? this.#from(block.join, select.from, NO_NAMES, outer) : NO_NAMES;
    const exprs = [...select.items, ...query.orderBy].map(({ expr }) => expr);
    const has = (test: (expr: Expr) => boolean): boolean => exprs.some((expr) => containsExpr(expr, test));
    if (select.groupBy || select.having || has(isAggregate))
      block.grouping = { keys: [], aggregates: [], group: this.program.variable() };
    if (select.qualify || has(isWindow) || has(makesRows)) block.windows = [];
    const results: Named[] = [];
    const aliased: Named[] = [];
    for (const { expr, alias } of select.items) {
      if (expr.kind === 'star') {
        results.push(...this.#expand(expr, names));
        continue;
      }
      const binder = new ExpressionBinder(this, { ...names, outer, block, results: [...aliased] });
      const result = named(alias ?? (expr.kind === 'column' ? expr.path.at(-1) : undefined), () =>
        settled(this.program, binder.bind(expr)),
      );
      results.push(result);
      if (alias !== undefined) aliased.push(result);
    }
    const scope = { ...names, outer, results: aliased };
    this.restrict(block.join, scope, select.where);
    simplifyOuterJoins(block.join);
    return { block, results, scope };
  }

  #select(query: Query, select: Select, outer: Scope | undefined): BoundSelect {
    const { groupBy, having, items, qualify } = select;
    if (qualify) unsupported('QUALIFY');
    if (items.some(({ expr }) => containsExpr(expr, makesRows))) unsupported('unnest()');
    if (groupBy === 'all' || groupBy?.sets) unsupported('this form of GROUP BY');
    const bound = this.rowsOf(query, select, outer);
    const { block, results, scope } = bound;
    if (!block.grouping) return bound;
    const { bind } = new ExpressionBinder(this, scope);
    for (const key of groupBy?.keys ?? [])
      block.grouping.keys.push(asKey(this.program, resultAt(this.program, results, key) ?? bind(key)));
    block.grouping.having =
      having && new ExpressionBinder(this, { ...scope, block, mayPreferResults: true }).filter(having);
    return bound;
  }

  #union({ operator, byName, left, right }: SetOperation, outer: Scope | undefined): BoundSelect {
    if (operator !== 'UNION' || byName) unsupported(`${operator}${byName ? ' BY NAME' : ''}`);
    const sides = [left, right].map((side) => this.query(side, outer));
    const branches = sides.map(({ block }) => ({ block, values: [] as Value[] }));
    const union: UnionSource = { kind: 'union', columns: [], branches };
    const results = (sides[0] as BoundQuery).results.map(({ name }, at) =>
      named(name, () => {
        const values = unified(
          this.program,
          sides.map((side) => (side.results[at] as Named).value()),
        );
        for (const [side, value] of values.entries()) branches[side]?.values.push(value);
        const variable = this.program.variable();
        union.columns.push(variable);
        return this.program.value((values[0] as Value).type, variable, [], { reads: new Set([union]) });
      }),
    );
    return { block: plainBlock({ sources: [union], conditions: [] }), results, scope: { ...NO_NAMES, outer } };
  }

  #count(expr: Expr): Value | undefined {
    const value = new ExpressionBinder(this, { ...NO_NAMES, outer: undefined }).bind(expr);
    if (value.code === 'null') return undefined;
    return this.program.using(
      INT64,
      [cast(this.program, value, INT64)],
      (count) => `${this.program.import(rowCount)}(${count})`,
    );
  }

  #expand(star: Extract<Expr, { kind: 'star' }>, { relations, columns }: Names): readonly Named[] {
    if (star.columns || star.exclude.length + star.replace.length + star.rename.length > 0)
      unsupported('this form of *');
    if (star.table === undefined) return columns;
    const [relation, another] = relations.filter(({ alias }) => sameName(alias, star.table));
    return relation && !another ? relation.columns : unsupported(`${star.table}.*`);
  }

  /** `before` are the tables to its left, which it may refer to. */
  #from(join: Join, from: From, before: Names, outer: Scope | undefined): Names {
    if (from.kind !== 'join') {
      const columns = renamed(this.#leaf(join, from, { ...before, outer }), from.columnAliases);
      return { relations: [{ alias: from.alias, columns }], columns };
    }
    const { type, style, using } = from;
    if ((type !== 'INNER' && type !== 'LEFT') || (style !== 'REGULAR' && style !== 'CROSS'))
      unsupported(`a ${style === 'REGULAR' ? type : style} JOIN`);
    const left = this.#from(join, from.left, before, outer);
    const inner: Join = type === 'LEFT' ? { sources: [], conditions: [] } : join;
    const right = this.#from(inner, from.right, joinNames(before, left), outer);
    this.restrict(inner, { ...joinNames(left, right), outer: { ...before, outer } }, from.on);
    for (const name of using) {
      const [a, b] = [left, right].map(({ columns }) => findNamed(columns, name) ?? unsupported(`USING (${name})`));
      inner.conditions.push(comparison(this.program, '=', a as Value, b as Value));
    }
    const added = {
      ...right,
      columns: right.columns.filter(({ name }) => !using.some((shared) => sameName(shared, name))),
    };
    if (type === 'INNER') return joinNames(left, added);
    simplifyOuterJoins(inner);
    const side: OptionalSource = { kind: 'optional', join: inner, row: this.program.variable() };
    join.sources.push(side);
    return joinNames(left, orNull(this.program, added, side));
  }

  #leaf(join: Join, leaf: FromLeaf, scope: Scope): readonly Named[] {
    if (leaf.sample) unsupported('a sample');
    if (++this.#tables > MAX_TABLES) unsupported(`more than ${MAX_TABLES} tables`);
    if (leaf.kind === 'derived') return this.derive(join, leaf.query, scope);
    if (leaf.kind === 'cte') {
      const { cte, scope: its } = this.#ctes.get(leaf.name) ?? unsupported('this CTE');
      if (cte.recursive) unsupported('a recursive CTE');
      return renamed(this.derive(join, cte.query, its), cte.columnAliases);
    }
    if (leaf.kind !== 'source')
      return unsupported(leaf.kind === 'function' ? `${leaf.name}()` : leaf.kind.toUpperCase());
    const table: TableSource = { kind: 'table', ...this.#find(leaf.source), row: this.program.variable() };
    join.sources.push(table);
    return columnsOf(this.program, table);
  }
}
