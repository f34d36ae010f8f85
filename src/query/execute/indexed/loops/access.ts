/*
 * The ways to a table's rows. A way through an index fixes its first columns by equality, IS NULL or one list, and may
 * bound the next. It gives the rows in the index's order, or in the reverse.
 */

import { Cursor } from '../../../../indexes/cursor.ts';
import type { OrderedIndex } from '../../../../indexes/ordered-index.ts';
import { isIndexable } from '../../../../indexes/scalar.ts';
import type { StoredColumn } from '../../../../indexes/stored-column.ts';
import type { SortKey, TableSource } from '../block.ts';
import { budget, handOver, ROW_BUDGET, SEEK_COST } from '../limits.ts';
import { keysToSeek } from '../primitives/lists.ts';
import type { Program } from '../program.ts';
import type { Value } from '../value.ts';
import type { Estimates } from './estimates.ts';
import { type Bound, columnOf, type Reading, type Restriction, restrictionsOf } from './restrictions.ts';

/** One loop of a join. */
export interface Step {
  /** The rows that it visits, and those that it gives, each time it runs. */
  readonly cost: number;
  readonly rows: number;
  /** The conditions that its rows are sure to meet. */
  readonly settles: readonly Value[];
  /** How many of the wanted sort keys its rows are in the order of. */
  readonly sorted: number;
  /**
   * An expression that evaluates `next` at each row. Both are true once no more rows are wanted. Unless it `mayStop`,
   * a loop that is sure to pass the budget hands over before it starts.
   */
  emit(next: string, mayStop: boolean): string;
}

export interface Access extends Reading {
  readonly estimates: Estimates;
  readonly conditions: readonly Value[];
  readonly order: readonly SortKey[];
}

/** The share of rows within one bound, and within two. */
const BOUNDED_SHARE = [1, 0.3, 0.005];

const namesOf = ({ store }: TableSource, columns: readonly number[]): string =>
  columns.map((at) => store.schema[at]?.name).join(', ');

const spending = (program: Program, rows: number): string =>
  `if ((${program.import(budget)}.left -= ${rows}) < 0) ${program.import(handOver)}();`;

/** How many of the sort keys follow from reading `columns` in one direction, and which that is. */
function orderOf(
  { program, table, order, isKnown }: Access,
  restrictions: readonly Restriction[],
  columns: readonly number[],
) {
  const isFixed = (at: number): boolean => restrictions.some((each) => each.at === at && each.kind === '=');
  const varying = columns.filter((at) => !isFixed(at));
  const assumptions: (() => boolean)[] = [];
  let isBackward: boolean | undefined;
  let sorted = 0;
  for (const { value, descending, nullsFirst } of order) {
    const at = columnOf(table, value);
    if (!isKnown(value) && !isFixed(at)) {
      if (at < 0 || at !== varying.shift() || descending !== (isBackward ?? descending)) break;
      const column = table.store.columns[at] as StoredColumn;
      if (nullsFirst !== descending && column.validity) break;
      if (nullsFirst !== descending) assumptions.push(() => !column.validity);
      isBackward = descending;
    }
    sorted++;
  }
  program.assumptions.push(...assumptions);
  return { sorted, isBackward: isBackward ?? false, followsIndex: isBackward !== undefined };
}

function advice({ table, order }: Access, restrictions: readonly Restriction[]): string {
  const canIndex = (at: number): boolean => at >= 0 && isIndexable((table.store.columns[at] as StoredColumn).type);
  const columnsWhere = (test: (each: Restriction) => boolean): number[] =>
    restrictions.filter(test).map(({ at }) => at);
  const fixed = columnsWhere(({ kind }) => kind === '=' || kind === 'in').filter(canIndex);
  const [ranged] = [
    ...columnsWhere((each) => 'values' in each),
    ...order.map(({ value }) => columnOf(table, value)),
  ].filter(canIndex);
  const columns = fixed.length > 0 ? [...new Set(fixed)] : ranged === undefined ? [] : [ranged];
  const reads = `it reads all ${table.store.rowCount} rows of ${table.label}`;
  if (columns.length === 0) return `${reads}, and no condition or order suits an index`;
  const key = columns.length > 1 ? `(${namesOf(table, columns)})` : namesOf(table, columns);
  return `${reads}. To avoid that, add '${key}: enabled' to its acceleration.indexes`;
}

function scan(access: Access, restrictions: readonly Restriction[]): Step {
  const { program, table } = access;
  const { store, row, label } = table;
  const emit = (next: string): string => {
    const name = program.import(store);
    const body = `for (${row} = 0; ${row} < ${name}.end; ${row}++) {
${spending(program, 1)}
if (!${name}.isRemoved(${row}) && ${next}) return true;
}
return false;`;
    return `${program.define(body, { note: { text: `Scan ${label}`, advice: advice(access, restrictions), rows: store.rowCount } })}()`;
  };
  return { cost: store.rowCount + 1, rows: store.rowCount, settles: [], sorted: 0, emit };
}

/** The statements that narrow an open cursor to a bound, which starts at the key's place `from`. */
function bounding(cursor: string, index: OrderedIndex, from: number, { kind, columns, values }: Bound): string {
  const unmatched = columns.findIndex((at, part) => index.key[from + part] !== at);
  const length = unmatched < 0 ? columns.length : unmatched;
  const sought = values.slice(0, length).map(({ code }, part) => `(key[${from + part}] = ${code})`);
  // In a comparison of rows, the condition itself deals with NULL.
  const writes = columns.length > 1 ? `${sought.join(', ')};` : `if (${sought[0]} === null) return false;`;
  const isInclusive = kind.endsWith('=') || length < columns.length;
  return `${writes} ${cursor}.${kind.startsWith('>') ? 'from' : 'to'}(${from + length}, ${isInclusive});`;
}

function throughIndex(access: Access, restrictions: readonly Restriction[], index: OrderedIndex): Step | undefined {
  const { program, table, estimates } = access;
  const fixed: Restriction[] = [];
  let list: Extract<Restriction, { kind: 'in' }> | undefined;
  for (const at of index.key) {
    const own = restrictions.filter((each) => each.at === at);
    const equal = own.find(({ kind }) => kind === '=' || kind === 'isNull');
    const [shortest] = own.filter((each) => each.kind === 'in').sort((a, b) => a.list.size - b.list.size);
    const chosen = equal ?? (list ? undefined : shortest);
    if (!chosen) break;
    if (chosen.kind === 'in') list = chosen;
    fixed.push(chosen);
  }
  const { length } = fixed;
  const further = restrictions.filter(({ at }) => at === index.key[length]);
  const bounds = further.filter((each) => 'values' in each);
  const plainBounds = bounds.filter(({ columns }) => columns.length === 1);
  const notNull = further.filter(({ kind }) => kind === 'isNotNull');
  const ordered = index.key.filter((at) => !fixed.some((each) => each.at === at && each.kind === 'isNull'));
  const { sorted, isBackward, followsIndex } = orderOf(access, restrictions, ordered);
  if (length === 0 && bounds.length === 0 && !followsIndex) return undefined;

  const nullCount = (): number => {
    const cursor = new Cursor(index);
    cursor.open(1);
    return cursor.size;
  };
  const perKey =
    length === 0
      ? table.store.rowCount
      : fixed[0]?.kind === 'isNull'
        ? Math.max(1, nullCount())
        : estimates.rowsPerKey(index, fixed.findLastIndex(({ kind }) => kind !== 'isNull') + 1);
  const sides = new Set(bounds.map(({ kind }) => kind[0])).size;
  const seeks = list?.list.size ?? 1;
  const rows = seeks * Math.max(1, perKey * (BOUNDED_SHARE[sides] as number));

  const emit = (next: string, mayStop: boolean): string => {
    const cursor = program.import(new Cursor(index, program.usedBy(next, table.store.columns)));
    const writes = fixed.map((each, part) => {
      if (each.kind === '=') return `if ((key[${part}] = ${each.value.code}) === null) return false;`;
      return each.kind === 'isNull' ? `key[${part}] = null;` : '';
    });
    const dropsNulls = notNull.length + plainBounds.length > 0 && !plainBounds.some(({ kind }) => kind[0] === '<');
    const loop = `${spending(program, SEEK_COST)}
${cursor}.open(${length});
${bounds.map((bound) => bounding(cursor, index, length, bound)).join('\n')}
${dropsNulls ? `key[${length}] = null; ${cursor}.to(${length + 1}, false);` : ''}
${mayStop ? '' : `if (${cursor}.size > ${2 * ROW_BUDGET}) ${program.import(handOver)}();`}
while ((${table.row} = ${cursor}.${isBackward ? 'last' : 'first'}()) >= 0) {
${spending(program, 1)}
if (${next}) return true;
}`;
    const keys = list && `${program.import(keysToSeek)}(${list.list.items.code}, ${isBackward})`;
    const loops = list ? `for (key[${fixed.indexOf(list)}] of ${keys}) {\n${loop}\n}` : loop;
    const uses = [
      ...(length > 0 ? [`by ${namesOf(table, index.key.slice(0, length))}`] : []),
      ...(bounds.length > 0 ? [`in a range of ${namesOf(table, index.key.slice(length, length + 1))}`] : []),
      ...(followsIndex ? [isBackward ? 'in reverse order' : 'in order'] : []),
    ];
    const text = `Index ${table.label} (${namesOf(table, index.key)}): ${uses.join(', ')}`;
    return `${program.define(`const { key } = ${cursor};\n${writes.join('\n')}\n${loops}\nreturn false;`, { note: { text } })}()`;
  };
  const settles = [...fixed, ...plainBounds, ...notNull].flatMap(({ whole }) => whole ?? []);
  return { cost: seeks * SEEK_COST + rows + (list?.list.cost ?? 0), rows, settles, sorted, emit };
}

function indexSteps(access: Access, restrictions: readonly Restriction[]): Step[] {
  return access.table.store.indexes.flatMap((index) => throughIndex(access, restrictions, index) ?? []);
}

export const cheapest = <Way extends { readonly cost: number }>(ways: readonly Way[]): Way | undefined =>
  ways.reduce<Way | undefined>((best, way) => (best && best.cost <= way.cost ? best : way), undefined);

/** For `a OR b`: the rows that meet `a`, and then those that meet `b` but not `a`, each through an index of its own. */
function alternatives(access: Access, shared: readonly Restriction[], operands: readonly Value[]): Step[] {
  const { program, table, isKnown } = access;
  const canTest = (operand: Value): boolean =>
    isKnown({ ...operand, reads: new Set([...operand.reads].filter((source) => source !== table)) });
  const steps = operands.flatMap((operand) => {
    const own = restrictionsOf(access, [operand]);
    return (
      (canTest(operand) && own.length > 0 && cheapest(indexSteps({ ...access, order: [] }, [...own, ...shared]))) || []
    );
  });
  if (steps.length < operands.length) return [];
  const emit = (next: string, mayStop: boolean): string => {
    const rest = program.define(`return ${next};`);
    const loops = steps.map((step, at) => {
      const tests = operands.slice(0, at + 1).map(({ code }, other) => `${code} ${other === at ? '===' : '!=='} true`);
      return step.emit(`${tests.join(' && ')} && ${rest}()`, mayStop);
    });
    return `(${loops.join(' || ')})`;
  };
  const sum = (measure: 'cost' | 'rows'): number => steps.reduce((total, step) => total + step[measure], 0);
  return [{ cost: sum('cost'), rows: sum('rows'), settles: [], sorted: 0, emit }];
}

const MAX_ALTERNATIVES = 16;

/** Every way to the table's rows. */
export function waysInto(access: Access): Step[] {
  const restrictions = restrictionsOf(access, access.conditions);
  const choices = access.conditions
    .flatMap(({ tests = [] }) => tests)
    .flatMap((test) => (test.kind === 'or' && test.operands.length <= MAX_ALTERNATIVES ? [test.operands] : []));
  return [
    ...indexSteps(access, restrictions),
    ...choices.flatMap((operands) => alternatives(access, restrictions, operands)),
    scan(access, restrictions),
  ];
}
