import { sameName } from '../../../../sql/scope.ts';
import type { Block } from '../block.ts';
import { unsupported } from '../limits.ts';
import type { Value } from '../value.ts';

/** A column or a result. It is bound only when it is used, so the rest of a view may be anything. */
export interface Named {
  readonly name: string | undefined;
  value(): Value;
}

export function named(name: string | undefined, bind: () => Value): Named {
  let value: Value | undefined;
  return { name, value: () => (value ??= bind()) };
}

/** What a FROM item puts in reach. */
export interface Names {
  readonly relations: readonly { readonly alias: string | undefined; readonly columns: readonly Named[] }[];
  /** Those that `*` gives, and that need no qualifier. */
  readonly columns: readonly Named[];
}

export const NO_NAMES: Names = { relations: [], columns: [] };

export const joinNames = (left: Names, right: Names): Names => ({
  relations: [...left.relations, ...right.relations],
  columns: [...left.columns, ...right.columns],
});

export interface Scope extends Names {
  readonly outer: Scope | undefined;
  /** Set where aggregates and window functions may stand. */
  readonly block?: Block | undefined;
  /** The results that a name may also mean. */
  readonly results?: readonly Named[] | undefined;
  /** Here the engine may take a result before a column of the same name. */
  readonly mayPreferResults?: boolean | undefined;
}

/** The one value of these. Where they differ, the engine's rules decide, so it runs the statement. */
function agreed(name: string, values: readonly Value[]): Value | undefined {
  const [first] = values;
  return values.every(({ code }) => code === first?.code) ? first : unsupported(`the ambiguous name ${name}`);
}

export const findNamed = (among: readonly Named[], name: string): Value | undefined =>
  agreed(
    name,
    among.filter((each) => sameName(each.name, name)).map((each) => each.value()),
  );

export function resolve(scope: Scope | undefined, path: readonly string[]): Value | undefined {
  const [first = '', second] = path;
  if (!scope || path.length > 2) return undefined;
  if (second !== undefined) {
    const relations = scope.relations.filter(({ alias }) => sameName(alias, first));
    if (relations.length > 0)
      return findNamed(
        relations.flatMap(({ columns }) => columns),
        second,
      );
    // It would be a field of a struct.
    return scope.columns.some(({ name }) => sameName(name, first)) ? undefined : resolve(scope.outer, path);
  }
  const column = findNamed(scope.columns, first);
  if (column && !scope.mayPreferResults) return column;
  // A table's own name stands for its whole row.
  if (!column && scope.relations.some(({ alias }) => sameName(alias, first))) unsupported('a whole row as a value');
  const result = findNamed(scope.results ?? [], first);
  return agreed(
    first,
    [column ?? resolve(scope.outer, path), result].filter((value) => value !== undefined),
  );
}
