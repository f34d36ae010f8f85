/*
 * One SELECT as a function that gives tuples. Its join feeds the groups, which feed the windows, which feed the sort.
 * When an index gives the rows in the order of the first sort keys, the join stops at the first change in those keys
 * after enough rows have been found.
 */

import { nullTest } from '../bind/conditions.ts';
import { type Block, type Grouping, isPlain, type SortKey, stateOf, stateOfBlock, type Window } from '../block.ts';
import { finishFirst, firstOfEach, keepFirst } from '../primitives/lists.ts';
import { runWindow } from '../primitives/windows.ts';
import type { Program } from '../program.ts';
import { costOf, type Value } from '../value.ts';
import type { Step } from './access.ts';
import { type BlockPlan, type Goal, type JoinPlanning, type Planning, planJoin } from './joins.ts';
import { comparator, keyOf, restoring, tupleOf } from './tuples.ts';

export type { Planning };

/** A limit is a slot, so the planner takes it to be a page of about this size. */
const USUAL_LIMIT = 25;

const withBlocks = (planning: Planning): JoinPlanning => ({
  program: planning.program,
  estimates: planning.estimates,
  onRow: planning.onRow?.bind(planning),
  isAlwaysMissing: planning.isAlwaysMissing?.bind(planning),
  planBlock: (block, conditions) => planBlock(planning, block, conditions),
});

const ascending = (value: Value): SortKey => ({ value, descending: false, nullsFirst: false });

const newGroup = ({ aggregates }: Grouping, extras: readonly string[] = []): string =>
  `[${[...aggregates.flatMap(({ initial }) => initial), ...extras].join(', ')}]`;

const stepsOf = ({ aggregates }: Grouping): string => aggregates.map(({ step }) => step).join('\n');

/** The order in which the first row decides all the aggregates. */
function decidingOrder({ grouping }: Block): SortKey | undefined {
  const [only, another] = grouping?.keys.length === 0 ? grouping.aggregates : [];
  return another || !only?.extreme?.value.cell ? undefined : only.extreme;
}

/** DISTINCT can drop a row before the sort, unless the order decides which of equal rows stays. */
const isDistinctAtOnce = ({ distinct, order }: Block): boolean =>
  order.every(({ value }) => distinct?.some(({ code }) => code === value.code));

function goalOf(block: Block): Goal {
  const { grouping, windows, distinct, order, limit } = block;
  const deciding = decidingOrder(block);
  if (deciding) return { order: [deciding], rows: 1 };
  if (block.isLoose && order.length === 0) return { order };
  const followsJoin = !windows && !grouping?.having && (!distinct || isDistinctAtOnce(block));
  const ofGroups = order.findIndex(({ value }) => grouping && value.reads.has(grouping));
  const ofRows = ofGroups < 0 ? order : order.slice(0, ofGroups);
  if (!followsJoin || (grouping && (distinct || grouping.keys.length === 0 || ofRows.length === 0)))
    return { order: [] };
  return { order: ofRows, rows: limit && USUAL_LIMIT };
}

/** The statements that feed the join's rows to groups, and then evaluate `next` for each group. */
function grouped(
  program: Program,
  block: Block,
  grouping: Grouping,
  groups: string,
  feed: (sink: string) => string,
  next: string,
): string {
  const { keys, group, having } = grouping;
  const state = block.join.sources.flatMap(stateOf);
  const test = [...(having ? [`${having.code} === true`] : []), next].join(' && ');
  if (keys.length === 0) {
    const sink = program.define(`${stepsOf(grouping)}\nreturn false;`);
    return `${group} = ${newGroup(grouping)};\n${feed(`${sink}()`)};\n${test};`;
  }
  const sink = program.define(`const key = ${keyOf(program, keys)};
if ((${group} = ${groups}.get(key)) === undefined) ${groups}.set(key, ${group} = ${newGroup(grouping, state)});
${stepsOf(grouping)}
return false;`);
  const first = grouping.aggregates.flatMap(({ initial }) => initial).length;
  return `${groups} = new Map();
${feed(`${sink}()`)};
for (${group} of ${groups}.values()) {
${state.map((variable, at) => `${variable} = ${group}[${first + at}];`).join(' ')}
if (${test}) break;
}`;
}

/** The statement that gives each tuple of `rows` its value of a window function. */
function windowed(program: Program, block: Block, window: Window, rows: string): string {
  const { partition, order, grouping, result, variable } = window;
  const restore = restoring(block, 'row');
  const keys = [...partition, ...order.map(({ value }) => value)].map(({ code }) => code);
  const parts = [
    program.define(`${restore} return [row, ${keys.join(', ')}];`, { parameters: 'row' }),
    comparator(program, partition.map(ascending), 1),
    comparator(program, order, 1 + partition.length),
    program.define(`${grouping.group} = ${newGroup(grouping)};`),
    program.define(`${restore}\n${stepsOf(grouping)}`, { parameters: 'row' }),
    program.define(`row[${stateOfBlock(block).indexOf(variable)}] = ${result};`, {
      parameters: 'row, place, firstPeer, peerGroup',
    }),
  ];
  return `${rows} = ${program.import(runWindow)}(${rows}, ${parts.join(', ')});`;
}

/** An expression that is true once `isFull` holds and the first `length` sort keys have changed. */
function stopping(program: Program, order: readonly SortKey[], length: number, isFull: string): string {
  const keys = order.slice(0, length).map(({ value }) => value);
  const last = program.variable();
  return `${program.define(`const key = ${keyOf(program, keys)};\nif (${isFull} && key !== ${last}) return true;\n${last} = key;\nreturn false;`)}()`;
}

function emitBlock(program: Program, block: Block, goal: Goal, join: Step): string {
  const { grouping, windows, distinct, order, limit, offset } = block;
  const out = program.variable();
  const wanted = program.variable();
  const seen = program.variable();
  const groups = program.variable();
  const held = program.variable();
  const isDistinctLast = distinct && !isDistinctAtOnce(block);
  const isInOrder = order.length === 0 || join.sorted === order.length;
  const first = stateOfBlock(block).length;
  const extras = [
    ...(isInOrder ? [] : order.map(({ value }) => value.code)),
    ...(isDistinctLast ? [keyOf(program, distinct)] : []),
  ];
  const compare = comparator(program, order, first);
  const kept = isDistinctLast ? 'Infinity' : wanted;
  const tuple = tupleOf(block, extras);
  const keep = program.define(
    [
      distinct && !isDistinctLast
        ? `if (${seen}.size === ${seen}.add(${keyOf(program, distinct)}).size) return false;`
        : '',
      isInOrder
        ? `return ${out}.push(${tuple}) >= ${kept};`
        : `${program.import(keepFirst)}(${out}, ${tuple}, ${kept}, ${compare});\nreturn false;`,
    ].join('\n'),
  );

  const mayStop = goal.rows !== undefined && (join.sorted > 0 || goal.order.length === 0);
  const feed = (sink: string): string => {
    if (!mayStop) return join.emit(sink, false);
    if (decidingOrder(block)) return join.emit(`(${sink}, true)`, true);
    if (isInOrder && !grouping) return join.emit(sink, true);
    const isFull = `${grouping ? `${groups}.size` : `${out}.length`} >= ${wanted}`;
    return join.emit(`(${stopping(program, order, join.sorted, isFull)} || ${sink})`, true);
  };
  const next = windows ? `(${held}.push(${tupleOf(block)}), false)` : `${keep}()`;
  const statements = [
    `${out} = [];`,
    limit ? `if (${limit.code} === 0) return ${out};` : '',
    `${wanted} = ${limit ? `${limit.code} + ${offset?.code ?? 0}` : 'Infinity'};`,
    distinct ? `${seen} = new Set();` : '',
    windows ? `${held} = [];` : '',
    grouping ? grouped(program, block, grouping, groups, feed, next) : `${feed(next)};`,
    ...(windows ?? []).map((window) => windowed(program, block, window, held)),
    windows ? `for (const row of ${held}) { ${restoring(block, 'row')} if (${keep}()) break; }` : '',
    isInOrder ? '' : `${program.import(finishFirst)}(${out}, ${kept}, ${compare});`,
    `const rows = ${isDistinctLast ? `${program.import(firstOfEach)}(${out})` : out};`,
    // A cached plan must not keep its last run's rows alive.
    `${[out, ...(distinct ? [seen] : []), ...(grouping ? [groups] : []), ...(windows ? [held] : [])].join(' = ')} = 0;`,
    offset
      ? `return rows.slice(${offset.code}, ${wanted});`
      : `return rows.length > ${wanted} ? rows.slice(0, ${wanted}) : rows;`,
  ];
  return program.define(statements.filter(Boolean).join('\n'));
}

/** Each value of the first sort keys has a row in the result, so that many values cover the limit. */
function emitLoose(program: Program, block: Block, join: Step): string {
  const { order, limit, offset } = block;
  const out = program.variable();
  const keys = program.variable();
  const keep = `(${out}.push(${tupleOf(block)}), false)`;
  const mayStop = limit !== undefined && join.sorted > 0;
  const key = keyOf(
    program,
    order.slice(0, join.sorted).map(({ value }) => value),
  );
  const next = mayStop ? `(${keys}.add(${key}).size > ${limit.code} + ${offset?.code ?? 0} || ${keep})` : keep;
  return program.define(`${out} = [];\n${keys} = new Set();\n${join.emit(next, mayStop)};\nreturn ${out};`);
}

/** `further` are conditions from outside, which may be tested on its join. */
export function planBlock(planning: Planning, block: Block, further: readonly Value[] = []): BlockPlan {
  const { program } = planning;
  const { grouping, order, limit } = block;
  const goal = goalOf(block);
  const deciding = decidingOrder(block);
  const conditions = [
    ...block.join.conditions,
    ...further,
    ...(deciding ? [nullTest(program, deciding.value, false)] : []),
  ];
  const join = planJoin(withBlocks(planning), { ...block.join, conditions }, goal);
  const perRow = costOf([
    ...(grouping?.keys ?? []),
    ...(grouping?.aggregates.flatMap(({ inputs }) => inputs) ?? []),
    ...order.map(({ value }) => value),
  ]);
  const rows =
    grouping?.keys.length === 0
      ? 1
      : Math.min(join.rows, limit && (!block.isLoose || join.sorted > 0) ? USUAL_LIMIT : Number.POSITIVE_INFINITY);
  return {
    cost: join.cost + join.rows * perRow,
    rows,
    emit: () => (block.isLoose ? emitLoose(program, block, join) : emitBlock(program, block, goal, join)),
  };
}

/** An expression for whether the block has a row. */
export function planExistence(planning: Planning, block: Block): { code: string; cost: number } {
  if (!isPlain(block)) {
    const { emit, cost } = planBlock(planning, block);
    return { code: `(${emit()}().length > 0)`, cost };
  }
  const { emit, cost } = planJoin(withBlocks(planning), block.join, { order: [], rows: 1 });
  return { code: `${planning.program.define(`return ${emit('true', true)};`)}()`, cost };
}
