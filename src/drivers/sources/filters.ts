import type { Filter, Literal } from '../../contracts/table.ts';

export type Leaf = Exclude<Filter, { readonly filters: unknown }>;

/** A source's own condition that every wanted row passes. `leaf` gives undefined where it has none, and so does this. */
export function translated<Condition>(
  filter: Filter,
  leaf: (filter: Leaf) => Condition | undefined,
  join: (kind: 'and' | 'or', parts: Condition[]) => Condition,
): Condition | undefined {
  if (!('filters' in filter)) return leaf(filter);
  const parts = filter.filters.map((part) => translated(part, leaf, join)).filter((part) => part !== undefined);
  const isSound = parts.length > 0 && (filter.kind === 'and' || parts.length === filter.filters.length);
  return isSound ? join(filter.kind, parts) : undefined;
}

const conjunctsOf = (filters: readonly Filter[]): Filter[] =>
  filters.flatMap((filter) => (filter.kind === 'and' ? conjunctsOf(filter.filters) : filter));

/** The only values that the filters leave a column, without repeats. Undefined if they name none. */
export function valuesAllowed(filters: readonly Filter[], column: string): Literal[] | undefined {
  const own = (filter: Leaf): Literal[] | undefined =>
    filter.column !== column
      ? undefined
      : filter.kind === 'in'
        ? [...filter.values]
        : filter.kind === 'compare' && filter.operator === '='
          ? [filter.value]
          : undefined;
  const values = translated({ kind: 'and', filters }, own, (kind, parts) =>
    kind === 'or' ? parts.flat() : (parts[0] as Literal[]),
  );
  return values && [...new Map(values.map((value) => [value.text, value])).values()];
}

/** Some least and greatest value that the filters allow a column. Neither need be allowed itself. */
export function boundsOf(
  filters: readonly Filter[],
  column: string,
): { low: Literal | undefined; high: Literal | undefined } {
  const bound = (operators: string): Literal | undefined =>
    conjunctsOf(filters).flatMap((filter) =>
      filter.kind === 'compare' && filter.column === column && operators.split(' ').includes(filter.operator)
        ? filter.value
        : [],
    )[0];
  return { low: bound('= > >='), high: bound('= < <=') };
}

/** A date or a timestamp in Unix milliseconds, rounded down. NaN for one that JavaScript cannot read. */
export const millisecondsOf = ({ text }: Literal): number =>
  /^\d{4}-/.test(text) ? Date.parse(text.length > 10 ? `${text.replace(' ', 'T')}Z` : text) : Number.NaN;
