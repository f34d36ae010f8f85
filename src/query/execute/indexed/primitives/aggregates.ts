import { BOOLEAN, FLOAT64, INT64, UTF8 } from '../../../../contracts/types.ts';
import type { Scalar } from '../../../../indexes/scalar.ts';
import type { Ordering } from '../../../../sql/ast.ts';
import type { Grouping, SortKey, Source } from '../block.ts';
import { handOver, metered, spend, unsupported } from '../limits.ts';
import { comparator } from '../loops/tuples.ts';
import type { Program } from '../program.ts';
import { HUGEINT, isComparable, isExact, typeName, type Value, type ValueType } from '../value.ts';
import { checked, decimalType, MAX_PRECISION, settled } from './casts.ts';
import { add, floatKey, meanOfIntegers, sumOfFloats } from './numbers.ts';

/** How an aggregate keeps its state in one place of a group. NULL never reaches it. */
interface Fold {
  readonly type: ValueType;
  readonly initial: string;
  /** The statement that takes in the value `x`. */
  step(state: string): string;
  result?(state: string): string;
}

export interface AggregateCall {
  readonly name: string;
  /** Absent for `count(*)`. */
  readonly argument: Value | undefined;
  /** These two are for `string_agg`. */
  readonly separator: Value | undefined;
  readonly order: readonly SortKey[];
  readonly filter: Value | undefined;
  readonly isDistinct: boolean;
  /** The source whose order floats are added in. Without one they cannot be. */
  readonly first: Source | undefined;
}

/** A value to sort or group by. */
export function asKey(program: Program, value: Value): Value {
  if (!isComparable(value.type)) unsupported(`sorting or grouping by ${typeName(value.type)}`);
  return value.type.kind === 'float' ? program.call(value.type, floatKey, [value]) : value;
}

export const sortKey = (program: Program, { descending, nulls }: Ordering, value: Value): SortKey => ({
  value: asKey(program, value),
  descending,
  nullsFirst: nulls ? nulls === 'FIRST' : descending,
});

const isNew = (seen: Set<Scalar>, value: Scalar): boolean => seen.size < seen.add(value).size;

const combining = (type: ValueType, combine: (state: string) => string): Fold => ({
  type,
  initial: 'null',
  step: (state) => `${state} = ${state} === null ? x : ${combine(state)};`,
});

function floatFold(program: Program, { name, first, isDistinct }: AggregateCall): Fold | undefined {
  if (first?.kind !== 'table' || isDistinct) return undefined;
  const divisor = (state: string): string => (name === 'avg' ? ` / (${state}.length / 2)` : '');
  return {
    type: FLOAT64,
    initial: '[]',
    step: (state) => `${state}.push(${first.row}, x);`,
    result: (state) => `${state}.length === 0 ? null : ${program.import(sumOfFloats)}(${state})${divisor(state)}`,
  };
}

type Piece = readonly [text: string, ...keys: Scalar[]];

function joinPieces(pieces: Piece[], compare: (a: Piece, b: Piece) => number, separator: string | null): string | null {
  if (separator === null) handOver();
  spend((pieces.length * separator.length) >> 8);
  return pieces.length === 0
    ? null
    : metered(
        pieces
          .sort(compare)
          .map(([text]) => text)
          .join(separator),
      );
}

function textFold(program: Program, { separator, order }: AggregateCall): Fold | undefined {
  if (separator?.type.kind !== 'utf8' || separator.reads.size > 0) return undefined;
  return {
    type: UTF8,
    initial: '[]',
    step: (state) => `${state}.push([${['x', ...order.map(({ value }) => value.code)].join(', ')}]);`,
    result: (state) => `${program.import(joinPieces)}(${state}, ${comparator(program, order, 1)}, ${separator.code})`,
  };
}

function foldOf(program: Program, call: AggregateCall, type: ValueType): Fold | undefined {
  switch (call.name) {
    case 'count':
      return { type: INT64, initial: '0', step: (state) => `${state}++;` };
    case 'min':
    case 'max':
      return combining(type, (state) => `x ${call.name === 'min' ? '<' : '>'} ${state} ? x : ${state}`);
    case 'bool_and':
    case 'bool_or':
      return type.kind === 'boolean'
        ? combining(BOOLEAN, (state) => `${state} ${call.name === 'bool_and' ? '&&' : '||'} x`)
        : undefined;
    case 'string_agg':
      return type.kind === 'utf8' ? textFold(program, call) : undefined;
    case 'sum':
    case 'avg': {
      if (type.kind === 'float') return floatFold(program, call);
      if (!isExact(type) || call.name === 'avg') return undefined;
      const total = type.kind === 'int' ? HUGEINT : decimalType(MAX_PRECISION, type.scale);
      return combining(total, (state) => `${program.import(add)}(${state}, x)`);
    }
    default:
      return undefined;
  }
}

const known = new WeakMap<Grouping, Map<string, Value>>();

/** Adds the aggregate to a grouping, unless it has it, and gives its result for the current group. */
export function aggregate(program: Program, grouping: Grouping, call: AggregateCall): Value {
  const { name, filter, isDistinct } = call;
  if (name === 'avg' && call.argument?.type.kind === 'int') {
    const parts = ['sum', 'count'].map((part) => aggregate(program, grouping, { ...call, name: part }));
    return program.call(FLOAT64, meanOfIntegers, parts);
  }
  const given = call.argument ? settled(program, call.argument) : program.constant(BOOLEAN, true);
  const isExtreme = name === 'min' || name === 'max';
  const argument = isExtreme || isDistinct ? asKey(program, given) : given;
  const results = known.get(grouping) ?? new Map<string, Value>();
  const keys = call.order.map(({ value, descending, nullsFirst }) => [value.code, descending, nullsFirst]);
  const identity = [
    name,
    typeName(argument.type),
    argument.code,
    filter?.code,
    isDistinct,
    call.separator?.code,
    ...keys,
  ].join('\n');
  const earlier = results.get(identity);
  if (earlier) return earlier;

  const fold = foldOf(program, call, argument.type) ?? unsupported(`${name} of ${typeName(argument.type)}`);
  const place = grouping.aggregates.reduce((sum, { initial }) => sum + initial.length, 0);
  const state = `${grouping.group}[${place}]`;
  const tests = [
    'x !== null',
    ...(filter ? [`${filter.code} === true`] : []),
    ...(isDistinct ? [`${program.import(isNew)}(${grouping.group}[${place + 1}], x)`] : []),
  ];
  const descending = name === 'max';
  grouping.aggregates.push({
    initial: isDistinct ? [fold.initial, 'new Set()'] : [fold.initial],
    step: `{ const x = ${argument.code}; if (${tests.join(' && ')}) ${fold.step(state)} }`,
    inputs: [argument, ...(filter ? [filter] : []), ...call.order.map(({ value }) => value)],
    extreme: isExtreme && !filter ? { value: argument, descending, nullsFirst: descending } : undefined,
  });
  const raw = program.value(fold.type, `(${fold.result?.(state) ?? state})`, [], { reads: new Set([grouping]) });
  const result = name === 'sum' && isExact(fold.type) ? checked(program, raw, fold.type) : raw;
  known.set(grouping, results.set(identity, result));
  return result;
}
