/*
 * Joins are nested loops. Each way into each source is tried as the outermost, and the others follow greedily, fewest
 * rows first. A condition is tested in the first loop that knows all its values.
 */

import {
  type Block,
  type Join,
  type OptionalSource,
  outerReadsOf,
  partsOf,
  type SortKey,
  type Source,
  stateOf,
  type TableSource,
  type UnionSource,
} from '../block.ts';
import { unsupported } from '../limits.ts';
import type { Program } from '../program.ts';
import { costOf, readsAny, type Value } from '../value.ts';
import { cheapest, type Step, waysInto } from './access.ts';
import type { Estimates } from './estimates.ts';
import { restoring } from './tuples.ts';

export interface BlockPlan {
  readonly cost: number;
  readonly rows: number;
  /** Defines the function that gives the block's rows, as tuples, and gives its name. */
  emit(): string;
}

export interface Planning {
  readonly program: Program;
  readonly estimates: Estimates;
  /** An expression to evaluate at each row of the table that meets the conditions so far. It is always true. */
  onRow?(table: TableSource): string;
  /** Whether a left join also gives the row with its right side missing when that side has a match. */
  isAlwaysMissing?(side: OptionalSource): boolean;
}

export interface JoinPlanning extends Planning {
  /** Plans a subquery in FROM, with further conditions on its join. */
  planBlock(block: Block, conditions: readonly Value[]): BlockPlan;
}

/** What would let the loops stop early. */
export interface Goal {
  readonly order: readonly SortKey[];
  /** About how many rows are wanted, if not all. */
  readonly rows?: number | undefined;
}

/** Stopping early relies on the matches being spread evenly, so it has to win by this much. */
const CAUTION = 4;
const NO_GOAL: Goal = { order: [] };

function optionalStep(planning: JoinPlanning, side: OptionalSource): Step {
  const { program } = planning;
  const inner = planJoin(planning, side.join, NO_GOAL);
  const emit = (next: string, mayStop: boolean): string => {
    const rest = program.define(`return ${next};`);
    const body = `${side.row} = -1;
if (${inner.emit(`(${side.row} = 0, ${rest}())`, mayStop)}) return true;
${planning.isAlwaysMissing?.(side) ? '' : `if (${side.row} === 0) return false;`}
${stateOf(side).join(' = ')} = -1;
return ${rest}();`;
    return `${program.define(body)}()`;
  };
  return { cost: inner.cost, rows: Math.max(1, inner.rows), settles: [], sorted: 0, emit };
}

/** A condition may go inside a subquery if it keeps or drops whole groups, and nothing there counts rows. */
function derivedStep(planning: JoinPlanning, block: Block, conditions: readonly Value[]): Step {
  const { grouping, windows, distinct, limit, offset } = block;
  const isOpen = !block.isLoose && !windows && !limit && !offset && grouping?.keys.length !== 0;
  const isAboutKeys = (value: Value): boolean =>
    !distinct || (value.isJustTest === true && sidesOf(value).every((side) => isKeyOrOutside(block, side)));
  const settles = isOpen
    ? conditions.filter((each) => !(grouping && each.reads.has(grouping)) && isAboutKeys(each))
    : [];
  const plan = planning.planBlock(block, settles);
  const emit = (next: string): string =>
    `${planning.program.define(`for (const row of ${plan.emit()}()) { ${restoring(block, 'row')} if (${next}) return true; }\nreturn false;`)}()`;
  return { cost: plan.cost, rows: plan.rows, settles, sorted: 0, emit };
}

const sidesOf = ({ tests = [] }: Value): readonly Value[] =>
  tests.flatMap((test) => {
    if (test.kind === 'compare') return [...test.left, ...test.right];
    return test.kind === 'or' ? test.operands : test.kind === 'in' ? [test.operand, test.list.items] : [test.operand];
  });

const isKeyOrOutside = (block: Block, value: Value): boolean =>
  block.distinct?.some(({ code }) => code === value.code) ||
  !readsAny(value, new Set(partsOf({ kind: 'derived', block })));

function unionStep(planning: JoinPlanning, { branches, columns }: UnionSource): Step {
  const { program } = planning;
  const plans = branches.map(({ block }) => planning.planBlock(block, []));
  const emit = (next: string): string => {
    const rest = program.define(`return ${next};`);
    const loops = branches.map(({ block, values }, at) => {
      const writes = columns.map((column, place) => `${column} = ${values[place]?.code};`).join(' ');
      return `for (const row of ${plans[at]?.emit()}()) { ${restoring(block, 'row')} ${writes} if (${rest}()) return true; }`;
    });
    return `${program.define(`${loops.join('\n')}\nreturn false;`)}()`;
  };
  const sum = (measure: 'cost' | 'rows'): number => plans.reduce((total, plan) => total + plan[measure], 0);
  return { cost: sum('cost'), rows: sum('rows'), settles: [], sorted: 0, emit };
}

/** The step with the conditions that it does not settle tested at each of its rows. */
function filtered(planning: Planning, step: Step, conditions: readonly Value[], source?: Source): Step {
  const tests = conditions.filter((each) => !step.settles.includes(each)).sort((a, b) => a.cost - b.cost);
  const share = tests.reduce((product, test) => product * planning.estimates.shareOf(test), 1);
  const emit = (next: string, mayStop: boolean): string => {
    const noted = source?.kind === 'table' ? planning.onRow?.(source) : undefined;
    return step.emit([...tests.map(({ code }) => `${code} === true`), noted ?? [], next].flat().join(' && '), mayStop);
  };
  const rows = Math.max(step.rows * share, Math.min(step.rows, 0.5));
  return { ...step, cost: step.cost + step.rows * costOf(tests), rows, emit };
}

const nested = (outer: Step, inner: Step): Step => ({
  cost: outer.cost + outer.rows * inner.cost,
  rows: outer.rows * inner.rows,
  settles: [],
  sorted: outer.sorted,
  emit: (next, mayStop) => outer.emit(inner.emit(next, mayStop), mayStop),
});

/** Each way to make one of the `pending` sources the next loop. */
function nextSteps(planning: JoinPlanning, join: Join, pending: readonly Source[], order: readonly SortKey[]) {
  const unknown = new Set(pending.flatMap(partsOf));
  const isKnown = (value: Value): boolean => !readsAny(value, unknown);
  const open = join.conditions.filter((condition) => !isKnown(condition));
  return pending.flatMap((source) => {
    if (readsAny({ reads: outerReadsOf(source) }, unknown)) return [];
    const rest = pending.filter((other) => other !== source);
    const later = new Set(rest.flatMap(partsOf));
    const due = open.filter((condition) => !readsAny(condition, later));
    const steps =
      source.kind === 'table'
        ? waysInto({
            program: planning.program,
            estimates: planning.estimates,
            table: source,
            conditions: open,
            order,
            isKnown,
          })
        : source.kind === 'optional'
          ? [optionalStep(planning, source)]
          : [source.kind === 'union' ? unionStep(planning, source) : derivedStep(planning, source.block, due)];
    return steps.map((step) => ({ step: filtered(planning, step, due, source), rest }));
  });
}

function completed(planning: JoinPlanning, join: Join, outer: Step, pending: readonly Source[]): Step {
  if (pending.length === 0) return outer;
  const choices = nextSteps(planning, join, pending, []).map((each) => ({
    ...each,
    cost: each.step.cost + SEEK_WEIGHT * each.step.rows,
  }));
  const { step, rest } = cheapest(choices) ?? unsupported('this order of joins');
  return completed(planning, join, nested(outer, step), rest);
}

/** What each row of a loop is taken to cost in the loops inside it. */
const SEEK_WEIGHT = 8;

export function planJoin(planning: JoinPlanning, join: Join, goal: Goal): Step {
  const { sources, conditions } = join;
  const parts = new Set(sources.flatMap(partsOf));
  const once: Step = { cost: 0, rows: 1, settles: [], sorted: 0, emit: (next) => `(${next})` };
  const start = filtered(
    planning,
    once,
    conditions.filter((condition) => !readsAny(condition, parts)),
  );
  if (sources.length === 0) return start;
  const plans = nextSteps(planning, join, sources, goal.order).map(({ step, rest }) =>
    completed(planning, join, step, rest),
  );
  const rows = Math.min(...plans.map((plan) => plan.rows));
  const judged = plans.map((plan) => {
    const stops = goal.rows !== undefined && (plan.sorted > 0 || goal.order.length === 0);
    const share = stops ? Math.min(1, (CAUTION * (goal.rows as number)) / rows) : 1;
    const sorting = plan.sorted < goal.order.length ? rows : 0;
    return { ...plan, rows, cost: (plan.cost + sorting) * share };
  });
  const best = cheapest(judged) ?? unsupported('this order of joins');
  return { ...nested({ ...start, rows: 1 }, best), sorted: best.sorted };
}
