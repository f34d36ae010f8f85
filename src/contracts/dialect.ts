import type { Comparison, Literal } from './scan.ts';
import type { DataType } from './types.ts';

/** An expression in a source's dialect. It is bracketed, or needs no brackets. */
export interface Term {
  readonly sql: string;
  /** The engine's type for the value. */
  readonly type: DataType;
  /** Set when the value is a constant. */
  readonly literal?: Literal | undefined;
  /** The value can be read, but the source's view of it differs from ours, so nothing is computed on it. */
  readonly opaque?: boolean | undefined;
  /** The source compares the value exactly, but sorts and groups by only a part of it. */
  readonly unsortable?: boolean | undefined;
  /** It needs no order for NULLs, which in some sources would keep an index from serving the sort. */
  readonly neverNull?: boolean | undefined;
  /**
   * A condition that holds at least where the value equals one of `values`, and is NULL where it is NULL.
   * It is sent beside the exact one, so that an index serves a column that `sql` has to convert.
   */
  readonly matches?: ((values: readonly Literal[]) => string | undefined) | undefined;
}

export type Arithmetic = '+' | '-' | '*' | '/' | '%';
export type Aggregate = 'count' | 'sum' | 'avg' | 'min' | 'max';
export type DatePart = 'year' | 'month' | 'day' | 'quarter' | 'hour' | 'minute';

/** A LIKE pattern taken apart, so that each source escapes it in its own way. */
export type PatternPart = { readonly text: string } | { readonly wildcard: '%' | '_' };

/**
 * Spells the engine's operations for one kind of source. Each method gives SQL with exactly the engine's
 * meaning, or undefined when the source has none, and then the engine does that work.
 */
export interface SqlDialect {
  /** What the source can do beyond filters and a limit. With `correlation` it runs NOT IN and correlated subqueries as joins. */
  readonly abilities: ReadonlySet<
    'join' | 'fullJoin' | 'semiJoin' | 'aggregate' | 'union' | 'subquery' | 'correlation'
  >;
  /** Set when the source cannot be trusted with a limit inside a derived table. */
  readonly outerLimitOnly?: boolean;
  quote(name: string): string;
  literal(value: Literal): string | undefined;
  /** The value as the key of GROUP BY, DISTINCT or UNION (`equality`), or of ORDER BY, min and max (`order`). */
  key(term: Term, use: 'equality' | 'order'): string | undefined;
  /** The operands are of one family: exact numbers, or else the same type. */
  compare(operator: Comparison, left: Term, right: Term): string | undefined;
  within(operand: Term, list: readonly Term[]): string | undefined;
  like(operand: Term, pattern: readonly PatternPart[]): string | undefined;
  /** `result` is Float64 only when both operands are. A divisor is never zero. */
  arithmetic(operator: Arithmetic, left: Term, right: Term, result: DataType): string | undefined;
  /** Exact numbers divided, and cut towards zero at the scale of `result`. Dividing by zero gives NULL. */
  quotient?(dividend: Term, divisor: Term, result: DataType): string | undefined;
  /** The same, but dividing by zero fails. */
  checkedQuotient?(dividend: Term, divisor: Term, result: DataType): string | undefined;
  /** Float64 values divided. Dividing by zero gives an infinity or NaN. */
  floatQuotient?(dividend: Term, divisor: Term): string | undefined;
  /** A decimal of over 15 digits as the engine's Float64, which is not always the nearest. */
  wideDecimalAsFloat?(term: Term): string | undefined;
  /** Widens a value without loss, or rounds an exact number to Float64. */
  convert(term: Term, to: DataType): string | undefined;
  aggregate(name: Aggregate, operand: Term, distinct: boolean): string | undefined;
  datePart(part: DatePart, operand: Term): string | undefined;
  truncate(part: DatePart, operand: Term): string | undefined;
  /** Counts in code points, from 1. */
  substring(operand: Term, start: number, length: number | undefined): string | undefined;
  orderBy(key: string, descending: boolean, nullsFirst: boolean): string;
  limit(limit: number | undefined, offset: number | undefined): string;
}
