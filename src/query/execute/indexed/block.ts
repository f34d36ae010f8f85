/* A query with its names bound, before any order of joins or index is chosen. */

import { readsOf, type TableSource, type Value } from './value.ts';

export type { TableSource };

/** The right side of a left join. */
export interface OptionalSource {
  readonly kind: 'optional';
  readonly join: Join;
  /** The variable that is -1 while the side is missing. */
  readonly row: string;
}

/** A subquery in FROM that cannot be merged into its parent. It is run for each row of the sources before it. */
export interface DerivedSource {
  readonly kind: 'derived';
  readonly block: Block;
}

/** UNION ALL. */
export interface UnionSource {
  readonly kind: 'union';
  /** The variables that hold its current row. */
  readonly columns: string[];
  /** Each with a value for each of `columns`. */
  readonly branches: readonly { readonly block: Block; readonly values: Value[] }[];
}

export type Source = TableSource | OptionalSource | DerivedSource | UnionSource;

/** Every combination of the sources' rows that meets all the conditions. */
export interface Join {
  sources: Source[];
  conditions: Value[];
}

export interface SortKey {
  readonly value: Value;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

/** An aggregate's state is one or more places in its group's array. */
export interface Aggregate {
  readonly initial: readonly string[];
  /** The statement that takes in the current row. */
  readonly step: string;
  readonly inputs: readonly Value[];
  /** Set for a plain `min` or `max`, which the first row in this order decides. */
  readonly extreme?: SortKey | undefined;
}

/**
 * A group remembers its first row of each source. The engine has checked that whatever is no aggregate depends only on
 * the keys, so it is computed from those rows.
 */
export interface Grouping {
  readonly keys: Value[];
  readonly aggregates: Aggregate[];
  /** The variable that holds the current group. */
  readonly group: string;
  having?: Value | undefined;
}

/** A window function. Its aggregate, if it has one, takes in each set of peers before any of them gets its value. */
export interface Window {
  readonly partition: readonly Value[];
  readonly order: readonly SortKey[];
  readonly grouping: Grouping;
  /** It may use `place`, `firstPeer` and `peerGroup`, which count from 1 within the partition. */
  readonly result: string;
  /** The variable that holds its value for the current row. */
  readonly variable: string;
}

/** One SELECT, in the order that its parts apply. */
export interface Block {
  readonly join: Join;
  grouping?: Grouping | undefined;
  /** Set if it has window functions. It lists those that something uses. */
  windows?: Window[] | undefined;
  distinct?: readonly Value[] | undefined;
  order: readonly SortKey[];
  limit?: Value | undefined;
  offset?: Value | undefined;
  /** It only narrows rows. It gives all that its loops visit, and they stop once the limit is sure to be covered. */
  readonly isLoose?: boolean;
}

/** Its rows are just those of its join. */
export const isPlain = ({ grouping, windows, distinct, order, limit, offset }: Block): boolean =>
  !grouping && !windows && !distinct && !limit && !offset && order.length === 0;

export const plainBlock = (join: Join): Block => ({ join, order: [] });

/** Everything inside a source that a value can read. */
export function partsOf(source: Source): object[] {
  switch (source.kind) {
    case 'table':
      return [source];
    case 'optional':
      return [source, ...source.join.sources.flatMap(partsOf)];
    case 'derived':
      return [source, ...partsOfBlock(source.block)];
    case 'union':
      return [source, ...source.branches.flatMap(({ block }) => partsOfBlock(block))];
  }
}

export const partsOfBlock = ({ join, grouping, windows = [] }: Block): object[] => [
  ...join.sources.flatMap(partsOf),
  ...(grouping ? [grouping] : []),
  ...windows,
];

function valuesIn(source: Source): Value[] {
  switch (source.kind) {
    case 'table':
      return [];
    case 'optional':
      return valuesOfBlock(plainBlock(source.join));
    case 'derived':
      return valuesOfBlock(source.block);
    case 'union':
      return source.branches.flatMap(({ block, values }) => [...valuesOfBlock(block), ...values]);
  }
}

const inputsOf = (grouping: Grouping | undefined): Value[] =>
  grouping?.aggregates.flatMap(({ inputs }) => inputs) ?? [];

function valuesOfBlock({ join, grouping, windows = [], distinct = [], order, limit, offset }: Block): Value[] {
  return [
    ...join.conditions,
    ...join.sources.flatMap(valuesIn),
    ...(grouping?.keys ?? []),
    ...inputsOf(grouping),
    ...windows.flatMap((window) => [...window.partition, ...inputsOf(window.grouping)]),
    ...distinct,
    ...[...order, ...windows.flatMap((window) => window.order)].map(({ value }) => value),
    ...[grouping?.having, limit, offset].filter((value) => value !== undefined),
  ];
}

/** What a source, and these values of it, read outside it. */
export function outerReadsOf(source: Source, values: readonly Value[] = []): Set<object> {
  const reads = readsOf([...valuesIn(source), ...values]);
  for (const part of partsOf(source)) reads.delete(part);
  return reads;
}

/** The variables that say which row a source is at. */
export function stateOf(source: Source): string[] {
  switch (source.kind) {
    case 'table':
      return [source.row];
    case 'optional':
      return [source.row, ...source.join.sources.flatMap(stateOf)];
    case 'derived':
      return stateOfBlock(source.block);
    case 'union':
      return source.columns;
  }
}

export const stateOfBlock = ({ join, grouping, windows = [] }: Block): string[] => [
  ...join.sources.flatMap(stateOf),
  ...(grouping ? [grouping.group] : []),
  ...windows.map(({ variable }) => variable),
];
