import { arrowTypeName, type DataType } from '../../../contracts/types.ts';
import type { RowStore } from '../../../indexes/row-store.ts';
import type { Constant } from '../../../sql/ast.ts';

/** One mention of a table. */
export interface TableSource {
  readonly kind: 'table';
  /** The dataset's name, for EXPLAIN. */
  readonly label: string;
  readonly store: RowStore;
  /** The variable that holds its current row. */
  readonly row: string;
}

/** The type that the engine gives an expression. It has two that no column has. */
export type ValueType =
  DataType | { readonly kind: 'int'; readonly bits: 128; readonly signed: true } | { readonly kind: 'uuid' };

export type TypeOf<Kind extends ValueType['kind']> = Extract<ValueType, { kind: Kind }>;
export type ExactType = TypeOf<'int' | 'decimal'>;

export const HUGEINT: ValueType = { kind: 'int', bits: 128, signed: true };
export const UUID: ValueType = { kind: 'uuid' };
export const NULL_TYPE: ValueType = { kind: 'null' };

export const typeName = (type: ValueType): string => (type.kind === 'uuid' ? 'UUID' : arrowTypeName(type as DataType));

export const isSameType = (a: ValueType, b: ValueType): boolean => typeName(a) === typeName(b);

export const isExact = (type: ValueType): type is ExactType => type.kind === 'int' || type.kind === 'decimal';

const COMPARABLE = /^(null|boolean|int|float|decimal|utf8|binary|uuid|date|time|timestamp)$/;

/** Its values are `Scalar`s. A column of any other type can be returned, counted and tested for NULL. */
export const isComparable = (type: ValueType): boolean => COMPARABLE.test(type.kind);

export type Ordered = '<' | '<=' | '>' | '>=';

/** A value that is an array of its type. */
export interface List {
  readonly items: Value;
  /** About how many items it has, and how many rows are visited to find them. */
  readonly size: number;
  readonly cost: number;
}

/** What a condition implies, in the forms that an index can use. */
export type Test =
  /** Several values on each side compare as rows. */
  | {
      readonly kind: 'compare';
      readonly operator: '=' | Ordered;
      readonly left: readonly Value[];
      readonly right: readonly Value[];
    }
  | { readonly kind: 'in'; readonly operand: Value; readonly list: List }
  | { readonly kind: 'isNull' | 'isNotNull'; readonly operand: Value }
  | { readonly kind: 'or'; readonly operands: readonly Value[] };

/** An expression, bound and compiled. Two that have the same code are the same. */
export interface Value {
  readonly type: ValueType;
  /** A JavaScript expression. It holds names that the program made, and nothing of the statement's text. */
  readonly code: string;
  /** The height of its tree, which keeps its temporaries apart from those of its operands. */
  readonly height: number;
  /** The sources and groups whose current row it depends on. */
  readonly reads: ReadonlySet<object>;
  /** The rows that its subqueries are expected to visit each time. */
  readonly cost: number;
  /** Set for a bare literal, which takes the type of its surroundings. */
  readonly literal?: Constant | undefined;
  /** Set when it is just a column of a table. */
  readonly cell?: { readonly table: TableSource; readonly at: number } | undefined;
  /** All of these hold wherever it is true. */
  readonly tests?: readonly Test[] | undefined;
  /** It is true wherever its one test holds. */
  readonly isJustTest?: boolean | undefined;
}

export const readsOf = (values: readonly Value[]): Set<object> => new Set(values.flatMap(({ reads }) => [...reads]));

export const readsAny = (value: Pick<Value, 'reads'>, sources: ReadonlySet<object>): boolean =>
  [...value.reads].some((source) => sources.has(source));

export const costOf = (values: readonly Value[]): number => values.reduce((sum, { cost }) => sum + cost, 0);
