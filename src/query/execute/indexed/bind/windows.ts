import { INT64 } from '../../../../contracts/types.ts';
import type { Call, Expr, Window as Over } from '../../../../sql/ast.ts';
import type { Block, Grouping, Window } from '../block.ts';
import { unsupported } from '../limits.ts';
import { type AggregateCall, aggregate, asKey, sortKey } from '../primitives/aggregates.ts';
import type { Program } from '../program.ts';
import type { Value } from '../value.ts';

interface Binder {
  readonly program: Program;
  bind(expr: Expr): Value;
  aggregateCall(call: Call): Omit<AggregateCall, 'first'>;
}

const RANKS: Readonly<Record<string, string>> = { row_number: 'place', rank: 'firstPeer', dense_rank: 'peerGroup' };

/** The ranks, and aggregates over a whole partition or up to the current row's peers. */
export function bindWindow(binder: Binder, block: Block, call: Call, over: Over): Value {
  const { program } = binder;
  const rank = Object.hasOwn(RANKS, call.name) ? RANKS[call.name] : undefined;
  const isWhole = over.end.edge === 'UNBOUNDED FOLLOWING';
  const isRunning = over.end.edge === 'CURRENT ROW' && over.unit === 'RANGE';
  const isPlain = over.start.edge === 'UNBOUNDED PRECEDING' && (isWhole || isRunning) && !over.exclude;
  if (!block.windows || !isPlain || call.orderBy?.length || call.name === 'string_agg') unsupported('this window');
  const grouping: Grouping = { keys: [], aggregates: [], group: program.variable() };
  const total = rank ? undefined : aggregate(program, grouping, { ...binder.aggregateCall(call), first: undefined });
  const window: Window = {
    partition: over.partitionBy.map((expr) => asKey(program, binder.bind(expr))),
    order:
      total && isWhole ? [] : over.orderBy.map((ordering) => sortKey(program, ordering, binder.bind(ordering.expr))),
    grouping,
    result: total?.code ?? (rank as string),
    variable: program.variable(),
  };
  block.windows.push(window);
  return program.value(total?.type ?? INT64, window.variable, [], { reads: new Set([window]) });
}
