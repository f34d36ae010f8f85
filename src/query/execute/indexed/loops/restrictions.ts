import { INT32 } from '../../../../contracts/types.ts';
import type { TableSource } from '../block.ts';
import { extremeOf } from '../primitives/lists.ts';
import type { Program } from '../program.ts';
import type { List, Ordered, Test, Value } from '../value.ts';

/** What a condition says of a table's column, in values that are known before the table is read. */
export type Restriction = {
  readonly at: number;
  /** The condition, if it says no more than this. */
  readonly whole?: Value | undefined;
} & (
  | { readonly kind: '='; readonly value: Value }
  | { readonly kind: 'in'; readonly list: List }
  | { readonly kind: 'isNull' | 'isNotNull' }
  /** A comparison of rows has further columns, each with its value. */
  | { readonly kind: Ordered; readonly columns: readonly number[]; readonly values: readonly Value[] }
);

export type Bound = Extract<Restriction, { kind: Ordered }>;

export interface Reading {
  readonly program: Program;
  readonly table: TableSource;
  isKnown(value: Value): boolean;
}

const MIRRORED = { '=': '=', '<': '>', '<=': '>=', '>': '<', '>=': '<=' } as const;

export const columnOf = (table: TableSource, { cell }: Value): number => (cell?.table === table ? cell.at : -1);

function compared(
  reading: Reading,
  kind: '=' | Ordered,
  left: readonly Value[],
  right: readonly Value[],
): Restriction[] {
  const columns = left.map((value) => columnOf(reading.table, value));
  const [at = -1] = columns;
  if (at < 0 || !right.every(reading.isKnown)) return [];
  return [kind === '=' ? { kind, at, value: right[0] as Value } : { kind, at, columns, values: right }];
}

/** What holds whichever of the alternatives does. */
function sharedBy({ program }: Reading, alternatives: readonly Restriction[][]): Restriction[] {
  /** One from each alternative, if each has one. */
  const fromEach = <Found>(pick: (restriction: Restriction) => Found | undefined): Found[] | undefined => {
    const found = alternatives.map((restrictions) => restrictions.map(pick).find((each) => each !== undefined));
    return found.includes(undefined) ? undefined : (found as Found[]);
  };
  return [...new Set(alternatives[0]?.map(({ at }) => at))].flatMap((at): Restriction[] => {
    const equals = fromEach((each) => (each.at === at && each.kind === '=' ? each.value : undefined));
    if (equals) {
      const items = program.value((equals[0] as Value).type, `[${equals.map(({ code }) => code).join(', ')}]`, equals);
      return [{ kind: 'in', at, list: { items, size: equals.length, cost: 0 } }];
    }
    return (['<', '>'] as const).flatMap((side) => {
      const limits = fromEach((each) => {
        if (each.at !== at) return undefined;
        return each.kind === '='
          ? each.value
          : 'values' in each && each.kind.startsWith(side)
            ? each.values[0]
            : undefined;
      });
      if (!limits) return [];
      const operands = [program.constant(INT32, side === '<' ? 1 : -1), ...limits];
      const code = `${program.import(extremeOf)}(${operands.map((each) => each.code).join(', ')})`;
      return [
        { kind: `${side}=`, at, columns: [at], values: [program.value((limits[0] as Value).type, code, operands)] },
      ];
    });
  });
}

function ofTest(reading: Reading, test: Test): Restriction[] {
  if (test.kind === 'or')
    return sharedBy(
      reading,
      test.operands.map((operand) => restrictionsOf(reading, [operand])),
    );
  if (test.kind === 'compare') {
    const { operator, left, right } = test;
    return [...compared(reading, operator, left, right), ...compared(reading, MIRRORED[operator], right, left)];
  }
  const at = columnOf(reading.table, test.operand);
  if (at < 0) return [];
  if (test.kind !== 'in') return [{ kind: test.kind, at }];
  return reading.isKnown(test.list.items) ? [{ kind: 'in', at, list: test.list }] : [];
}

export const restrictionsOf = (reading: Reading, conditions: readonly Value[]): Restriction[] =>
  conditions.flatMap((condition) =>
    (condition.tests ?? [])
      .flatMap((test) => ofTest(reading, test))
      .map((restriction) => ({ ...restriction, whole: condition.isJustTest ? condition : undefined })),
  );
