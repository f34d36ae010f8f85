import type { Batch } from '../../../contracts/batch.ts';
import type { DataType, Field, Schema } from '../../../contracts/types.ts';
import { FEW_ROWS } from '../../../indexes/memory-copy.ts';
import { prefetch } from '../../../indexes/prefetch.ts';
import type { StoredColumn } from '../../../indexes/stored-column.ts';
import type { Query } from '../../../sql/ast.ts';
import type { Values } from '../../../sql/slots.ts';
import { QueryBinder, type TableFinder } from './bind/queries.ts';
import { budget, CELL_COST, HANDED_OVER, ROW_BUDGET, spend, TooManyRows, unsupported } from './limits.ts';
import { planBlock } from './loops/blocks.ts';
import { restoring } from './loops/tuples.ts';
import { checked } from './primitives/casts.ts';
import type { Program } from './program.ts';
import { computedColumn, takenColumn } from './result.ts';
import { costOf, type ExactType, isComparable, isSameType, typeName, type Value } from './value.ts';

export interface Compiled<Result> {
  /** Undefined if the run was handed over. */
  run(values: Values): Result | undefined;
  /** False once the rows have changed in a way that calls for a new plan. */
  holds(): boolean;
  readonly steps: readonly string[];
}

/** A plan that reads a whole table is made only if it expects to visit no more rows than this. */
const MAX_SCANNING_COST = 2 * FEW_ROWS;

/** The reads of more rows overlap anyway, as each column is copied. */
const PREFETCHED_ROWS = 16;

/** `cost` is the rows that `entry` is expected to visit. */
export function link<Result>(program: Program, entry: string, cost: number): Compiled<Result> {
  const { run, notes, cost: startCost } = program.link<Result>(entry);
  const [scan] = notes.filter(({ advice }) => advice).sort((a, b) => (b.rows ?? 0) - (a.rows ?? 0));
  if (scan && cost + startCost > MAX_SCANNING_COST) throw new TooManyRows(scan.advice);
  const { assumptions } = program;
  return {
    steps: [...new Set(notes.map(({ text }) => text))],
    holds() {
      for (const assumption of assumptions) if (!assumption()) return false;
      return true;
    },
    run(values) {
      budget.left = ROW_BUDGET;
      try {
        return run(values);
      } catch (thrown) {
        if (thrown === HANDED_OVER) return undefined;
        throw thrown;
      }
    },
  };
}

/** A decimal's precision does not show in its bytes. */
const hasSameBytes = (a: Value['type'], b: DataType): boolean =>
  a.kind === 'decimal' && b.kind === 'decimal' ? a.scale === b.scale && b.precision <= 38 : isSameType(a, b);

/** What to note of each row for a column of the result, and the call that makes the column from those notes. */
function outputOf(program: Program, value: Value, { type }: Field): { cell: string; column(cells: string): string } {
  const stored = value.cell?.table.store.columns[value.cell.at];
  if (value.cell && hasSameBytes((stored as StoredColumn).type, type))
    return {
      cell: value.cell.table.row,
      column: (rows) => `${program.import(takenColumn)}(${program.import(stored)}, ${rows})`,
    };
  const own = value.type;
  const isWhole = own.kind === 'int' && type.kind === 'int';
  const fits =
    isWhole || own.kind === 'null' || hasSameBytes(own, type) || (own.kind === 'uuid' && type.kind === 'utf8');
  if (!fits || !isComparable(type)) unsupported(`giving ${typeName(own)} as ${typeName(type)}`);
  const cell = isWhole && !isSameType(own, type) ? checked(program, value, type as ExactType) : value;
  return { cell: cell.code, column: (cells) => `${program.import(computedColumn)}(${program.import(type)}, ${cells})` };
}

/** The loops that give a query's whole result. Throws `Unsupported` if there are none. */
export function compileQuery(query: Query, schema: Schema, find: TableFinder): Compiled<Batch> {
  const binder = new QueryBinder(find);
  const { program } = binder;
  const { block, results } = binder.query(query, undefined);
  if (results.length !== schema.length) unsupported('these columns');
  const values = results.map((result) => result.value());
  const outputs = values.map((value, at) => outputOf(program, value, schema[at] as Field));
  const plan = planBlock(binder, block);
  // Plain columns of one table share their list of rows.
  const cells = [...new Set(outputs.map(({ cell }) => cell))];
  const fetches = cells.flatMap((cell, at) => {
    const columns = values.flatMap(({ cell: own }) =>
      own?.table.row === cell ? (own.table.store.columns[own.at] ?? []) : [],
    );
    const count = `Math.min(rows.length, ${PREFETCHED_ROWS})`;
    return columns.length > 1 ? `${program.import(prefetch)}(${program.import(columns)}, cells${at}, ${count});` : [];
  });
  const entry = `const rows = ${plan.emit()}();
${program.import(spend)}(Math.ceil(rows.length * ${CELL_COST * schema.length}));
const ${cells.map((_, at) => `cells${at} = []`).join(', ')};
for (const row of rows) {
${restoring(block, 'row')}
${cells.map((cell, at) => `cells${at}.push(${cell});`).join('\n')}
}
${fetches.join('\n')}
return { length: rows.length, columns: [${outputs.map(({ cell, column }) => column(`cells${cells.indexOf(cell)}`)).join(', ')}] };`;
  return link(program, entry, plan.cost + plan.rows * costOf(values));
}
