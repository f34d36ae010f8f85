/*
 * For a statement that uses something beyond the primitives: loops that find all the rows that it could need, so that the
 * engine can finish it on those alone. More rows of a table than it needs change no answer.
 *
 * Each SELECT is bound loosely: without its grouping, and without the conditions that cannot be computed. That only adds
 * combinations of rows. A row is noted once it meets the conditions that its own loop knows. Each subquery becomes a
 * condition that is always true, and that runs its loops.
 */

import { BOOLEAN } from '../../../contracts/types.ts';
import type { RowStore } from '../../../indexes/row-store.ts';
import type { Expr, Query } from '../../../sql/ast.ts';
import { conjunctsOf } from '../../../sql/remote/clauses.ts';
import { containsExpr, type Mapper, mapExpr, mapQuery } from '../../../sql/walk.ts';
import { QueryBinder, type TableFinder } from './bind/queries.ts';
import { type Named, named, type Scope } from './bind/scope.ts';
import type { BoundQuery } from './bind/subqueries.ts';
import {
  type Block,
  type Join,
  type OptionalSource,
  outerReadsOf,
  partsOf,
  plainBlock,
  type TableSource,
} from './block.ts';
import { type Compiled, link } from './compile.ts';
import { ifSupported, unsupported } from './limits.ts';
import { planBlock } from './loops/blocks.ts';
import { NULL_TYPE, readsAny, type Value } from './value.ts';

/** The numbers of the rows that are needed from each store. A store that is not here gives none. */
export type Needed = ReadonlyMap<RowStore, ReadonlySet<number>>;

/** Stands among a join's conditions for those that were left out. */
const LEFT_OUT: Value = { type: BOOLEAN, code: 'true', height: 0, reads: new Set(), cost: 0 };

const hasLeftOut = ({ conditions, sources }: Join): boolean =>
  conditions.includes(LEFT_OUT) || sources.some((source) => source.kind === 'optional' && hasLeftOut(source.join));

const opaque = (results: readonly Named[]): Named[] =>
  results.map(({ name }) => named(name, () => unsupported(`${name}`)));

function subqueriesOf(query: Query): Query[] {
  const found: Query[] = [];
  const map: Mapper = {
    expr: (expr) => mapExpr(expr, map),
    from(from) {
      if (from.kind !== 'join') return from;
      if (from.on && containsExpr(from.on, (expr) => 'query' in expr)) unsupported('a subquery in ON');
      return { ...from, left: map.from(from.left), right: map.from(from.right) };
    },
    query(inner) {
      found.push(inner);
      return inner;
    },
  };
  mapQuery({ ...query, ctes: [] }, map);
  return found;
}

function note(needed: Map<RowStore, Set<number>>, store: RowStore, row: number): true {
  needed.set(store, (needed.get(store) ?? new Set<number>()).add(row));
  return true;
}

class LooseBinder extends QueryBinder {
  override readonly isLoose = true;
  /** What a run has found. As the first value, it is made anew before any loop runs. */
  readonly needed = this.program.value(NULL_TYPE, 'new Map()', []).code;
  readonly #probes = new Set<Value>();

  onRow({ store, row }: TableSource): string {
    return `${this.program.import(note)}(${this.needed}, ${this.program.import(store)}, ${row})`;
  }

  /** Its match may be a false one. */
  isAlwaysMissing(side: OptionalSource): boolean {
    return hasLeftOut(side.join);
  }

  /** The block's rows are every combination that its loops visit. */
  loosely(query: Query, outer: Scope | undefined): BoundQuery & { readonly isOpen: boolean } {
    const { body, limit, offset } = query;
    this.declare(query, outer);
    if (body.kind === 'set') {
      if (body.byName) unsupported('BY NAME');
      const parts = subqueriesOf(query).map((part) => this.loosely(part, outer));
      if (parts.length > 2) unsupported('a subquery after a set operation');
      const conditions = [LEFT_OUT, ...parts.map(({ block }) => this.#probe(block))];
      return { block: plainBlock({ sources: [], conditions }), results: opaque(parts[0]?.results ?? []), isOpen: true };
    }
    if (body.groupBy === 'all' || body.groupBy?.sets) unsupported('this form of GROUP BY');
    const bound = this.rowsOf(query, body, outer);
    const { join, grouping, windows } = bound.block;
    for (const inner of subqueriesOf(query)) join.conditions.push(this.#probe(this.loosely(inner, bound.scope).block));
    if (body.having || windows) join.conditions.push(LEFT_OUT);
    const block: Block = { ...plainBlock(join), isLoose: true };
    // It has one row even if its join has none.
    if (grouping && !body.groupBy) {
      const conditions = [LEFT_OUT, this.#probe(block)];
      return { block: plainBlock({ sources: [], conditions }), results: opaque(bound.results), isOpen: true };
    }
    if (limit && !query.limitIsPercent && !body.distinct?.length && this.#givesTrueRows(join))
      ifSupported(() => Object.assign(block, this.pageOf(query, bound)));
    return { block, results: bound.results, isOpen: !limit && !offset && !windows && !body.distinct?.length };
  }

  protected override restrict(join: Join, scope: Scope, condition: Expr | undefined): void {
    for (const conjunct of conjunctsOf(condition)) {
      const isBound = ifSupported(() => {
        super.restrict(join, scope, conjunct);
        return true;
      });
      if (!isBound) join.conditions.push(LEFT_OUT);
    }
  }

  /** The parent's conditions may not hide a row from a subquery that counts or numbers its rows. */
  protected override derive(join: Join, query: Query, scope: Scope | undefined): readonly Named[] {
    const { block, results, isOpen } = this.loosely(query, scope);
    join.sources.push(...(isOpen ? block.join.sources : [{ kind: 'derived' as const, block }]));
    join.conditions.push(...(isOpen ? block.join.conditions : [LEFT_OUT]));
    return results;
  }

  /** Whether each combination stands for a row of the result, so that a limit can be counted. */
  #givesTrueRows({ sources, conditions }: Join): boolean {
    const doubtful = new Set(
      sources.flatMap((source) => (source.kind === 'optional' && hasLeftOut(source.join) ? partsOf(source) : [])),
    );
    return conditions.every((each) => each !== LEFT_OUT && (this.#probes.has(each) || !readsAny(each, doubtful)));
  }

  #probe(block: Block): Value {
    const { emit, cost } = planBlock(this, block);
    const probe = this.program.value(BOOLEAN, `(${emit()}(), true)`, [], {
      reads: outerReadsOf({ kind: 'derived', block }),
      cost,
    });
    this.#probes.add(probe);
    return probe;
  }
}

/** Throws `Unsupported` if the indexes cannot narrow every table. */
export function compileNarrowing(query: Query, find: TableFinder): Compiled<Needed> {
  const binder = new LooseBinder(find);
  const { program, needed } = binder;
  const plan = planBlock(binder, binder.loosely(query, undefined).block);
  return link(program, `${plan.emit()}();\nreturn ${needed};`, plan.cost);
}
