import type { Comparison, Filter, Literal } from '../contracts/table.ts';
import type { DataType } from '../contracts/types.ts';

/** A value that sorts as the engine's does: text as bytes, decimals unscaled, dates in days, timestamps in nanoseconds. */
export type Ordered = bigint | number | Buffer;

/** What is known of a column's values in a file or a part of one. */
export interface Bounds {
  /** No value lies outside, NaN apart. Either may be unknown. */
  readonly min?: Ordered | undefined;
  readonly max?: Ordered | undefined;
  readonly mayHaveNulls: boolean;
  readonly mayHaveValues: boolean;
  /** False for a value that is surely absent, though within the bounds. */
  mayEqual?(value: Ordered): boolean;
}

export type BoundsTest = (boundsOf: (column: string) => Bounds | undefined) => boolean;

export const ALL_NULL: Bounds = { mayHaveNulls: true, mayHaveValues: false };

const INSTANT = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?Z?)?$/;

function ordered({ type, text }: Literal): Ordered | undefined {
  switch (type.kind) {
    case 'utf8':
      return Buffer.from(text);
    case 'boolean':
      return BigInt(text === 'true');
    case 'float':
      return type.bits === 32 ? Math.fround(Number(text)) : Number(text);
    case 'int':
    case 'decimal': {
      const scale = type.kind === 'int' ? 0 : type.scale;
      const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d*))?$/.exec(text) ?? [];
      return whole === undefined || fraction.length > scale ? undefined : BigInt(whole + fraction.padEnd(scale, '0'));
    }
    case 'date':
    case 'timestamp': {
      const [, day, time = '00:00:00', fraction = ''] = INSTANT.exec(text) ?? [];
      const milliseconds = day ? Date.parse(`${day}T${time}Z`) : Number.NaN;
      if (Number.isNaN(milliseconds)) return undefined;
      if (type.kind === 'date') return BigInt(milliseconds) / 86_400_000n;
      return BigInt(milliseconds) * 1_000_000n + BigInt(fraction.padEnd(9, '0'));
    }
    default:
      return undefined;
  }
}

export function boundsOfValue(type: DataType, text: string | null): Bounds {
  if (text === null) return ALL_NULL;
  const value = ordered({ type, text });
  return { min: value, max: value, mayHaveNulls: false, mayHaveValues: true };
}

export const compareOrdered = (a: Ordered, b: Ordered): number =>
  typeof a === 'object' ? a.compare(b as Buffer) : Number(a > (b as typeof a)) - Number(a < (b as typeof a));

/** From how the least and the greatest value compare with the constant. */
const MAY_HOLD: Record<Comparison, (least: number, greatest: number) => boolean> = {
  '=': (least, greatest) => least <= 0 && greatest >= 0,
  '<>': (least, greatest) => least !== 0 || greatest !== 0,
  '<': (least) => least < 0,
  '<=': (least) => least <= 0,
  '>': (_, greatest) => greatest > 0,
  '>=': (_, greatest) => greatest >= 0,
};

function comparisonTest(operator: Comparison, literal: Literal): (bounds: Bounds) => boolean {
  const value = ordered(literal);
  // Writers leave NaN out of their bounds, and it sorts above every number.
  const nanPasses = literal.type.kind === 'float' && operator.includes('>');
  if (value === undefined || nanPasses) return () => true;
  return ({ min, max, mayEqual }) =>
    (operator !== '=' || (mayEqual?.(value) ?? true)) &&
    MAY_HOLD[operator](
      min === undefined ? -1 : compareOrdered(min, value),
      max === undefined ? 1 : compareOrdered(max, value),
    );
}

function columnTest(filter: Extract<Filter, { column: string }>): (bounds: Bounds) => boolean {
  switch (filter.kind) {
    case 'compare': {
      const test = comparisonTest(filter.operator, filter.value);
      return (bounds) => bounds.mayHaveValues && test(bounds);
    }
    case 'in': {
      const tests = filter.values.map((value) => comparisonTest('=', value));
      return (bounds) => bounds.mayHaveValues && tests.some((test) => test(bounds));
    }
    default:
      return (bounds) => (filter.kind === 'isNull' ? bounds.mayHaveNulls : bounds.mayHaveValues);
  }
}

function filterTest(filter: Filter): BoundsTest {
  if ('filters' in filter) {
    const tests = filter.filters.map(filterTest);
    return (boundsOf) => tests[filter.kind === 'and' ? 'every' : 'some']((test) => test(boundsOf));
  }
  // Built on first use: a long list of join keys often concerns no column with bounds.
  let test: ((bounds: Bounds) => boolean) | undefined;
  return (boundsOf) => {
    const bounds = boundsOf(filter.column);
    if (!bounds) return true;
    test ??= columnTest(filter);
    return test(bounds);
  };
}

/** A test that is false only if no row within the bounds can pass all the filters. */
export const boundsTest = (filters: readonly Filter[]): BoundsTest => filterTest({ kind: 'and', filters });
