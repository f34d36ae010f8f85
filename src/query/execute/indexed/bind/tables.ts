import type { Field } from '../../../../contracts/types.ts';
import type { StoredColumn } from '../../../../indexes/stored-column.ts';
import type { Join, OptionalSource, TableSource } from '../block.ts';
import { partsOf } from '../block.ts';
import { metered } from '../limits.ts';
import { notNaN } from '../primitives/numbers.ts';
import type { Program } from '../program.ts';
import type { Value } from '../value.ts';
import { type Named, type Names, named } from './scope.ts';

/** The column's value in the table's current row. For a type that has no reader, it only tells NULL from the rest. */
function cellOf(program: Program, table: TableSource, at: number): Value {
  const column = table.store.columns[at] as StoredColumn;
  const { type, reader } = column;
  const name = program.import(column);
  const code = reader ? `${name}.${reader}(${table.row})` : `(${name}.isNull(${table.row}) ? null : true)`;
  const read = program.value(type, code, [], { reads: new Set([table]) });
  const check = type.kind === 'float' ? notNaN : reader === 'text' ? metered : undefined;
  return { ...(check ? program.call(type, check, [read]) : read), cell: { table, at } };
}

export const columnsOf = (program: Program, table: TableSource): Named[] =>
  table.store.schema.map(({ name }: Field, at) => named(name, () => cellOf(program, table, at)));

/** The names of a left join's right side, as they are outside its condition. A missing row's cells are NULL anyway. */
export function orNull(program: Program, { relations, columns }: Names, side: OptionalSource): Names {
  const own = new Set(partsOf(side));
  const wrap = (column: Named): Named =>
    named(column.name, () => {
      const value = column.value();
      if (value.cell && own.has(value.cell.table)) return value;
      return program.value(value.type, `(${side.row} < 0 ? null : ${value.code})`, [value], { reads: new Set([side]) });
    });
  return {
    relations: relations.map(({ alias, columns: its }) => ({ alias, columns: its.map(wrap) })),
    columns: columns.map(wrap),
  };
}

/** The tables that must have a row for a condition to be true. */
const neededBy = ({ tests = [] }: Value): TableSource[] =>
  tests
    .flatMap((test) => {
      if (test.kind === 'compare') return test.left.length === 1 ? [...test.left, ...test.right] : [];
      return test.kind === 'in' || test.kind === 'isNotNull' ? [test.operand] : [];
    })
    .flatMap(({ cell }) => cell?.table ?? []);

/** Makes inner joins of the left joins whose missing rows a condition would drop, so that their indexes can lead. */
export function simplifyOuterJoins(join: Join): void {
  const needed = new Set<object>(join.conditions.flatMap(neededBy));
  const side = join.sources.find(
    (source) => source.kind === 'optional' && partsOf(source).some((part) => needed.has(part)),
  );
  if (side?.kind !== 'optional') return;
  join.sources = join.sources.flatMap((source) => (source === side ? side.join.sources : [source]));
  join.conditions.push(...side.join.conditions);
  simplifyOuterJoins(join);
}
