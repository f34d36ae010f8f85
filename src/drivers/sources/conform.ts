// A server picks its own types for computed columns, and a table may change after it was opened.

import type { Batch, Column } from '../../contracts/batch.ts';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { arrowTypeName, type DataType, type Field, type Schema, sameType } from '../../contracts/types.ts';
import { type Cell, cellReader, columnFromCells } from '../../encoding/cells.ts';
import { textReader } from '../../encoding/text.ts';
import { engineCanHold } from './columns.ts';

type Converter = (column: Column) => Column;

const UNIT_DIGITS = { second: 0, millisecond: 3, microsecond: 6, nanosecond: 9 } as const;

const mismatch = (problem: string): SpiceError =>
  new SpiceError(
    'invalid_query',
    `${problem} If the table has changed, restart the runtime to take in its new columns.`,
  );

/** For the types that hold an integer count of some power of ten. */
function scaleOf(type: DataType): { family: string; digits: number } | undefined {
  if (type.kind === 'int') return { family: 'number', digits: 0 };
  if (type.kind === 'decimal') return { family: 'number', digits: type.scale };
  return type.kind === 'timestamp' ? { family: `zoned ${type.zoned}`, digits: UNIT_DIGITS[type.unit] } : undefined;
}

function rebuilt(type: DataType, { length }: Column, read: (row: number) => Cell): Column {
  const cells: Cell[] = [];
  for (let row = 0; row < length; row++) cells.push(read(row));
  return columnFromCells(type, cells);
}

function rescaler(from: DataType, to: DataType, shift: number): Converter {
  const factor = 10n ** BigInt(Math.abs(shift));
  const rescale = (value: bigint): bigint => {
    if (shift >= 0) return value * factor;
    if (value % factor === 0n) return value / factor;
    throw new Error(`A value has more digits than ${arrowTypeName(to)} holds.`);
  };
  return (column) => {
    const read = cellReader(from, column);
    return rebuilt(to, column, (row) => {
      const cell = read(row);
      return cell === null ? null : rescale(BigInt(cell as number | bigint));
    });
  };
}

/** Undefined when values of the one type are not values of the other. */
function converter(from: DataType, to: DataType): Converter | undefined {
  if (sameType(from, to)) return (column) => column;
  if (from.kind === 'null') return (column) => rebuilt(to, column, () => null);
  if (to.kind === 'utf8' && !engineCanHold(from)) return (column) => rebuilt(to, column, textReader(from, column));
  const a = scaleOf(from);
  const b = scaleOf(to);
  return a && b && a.family === b.family ? rescaler(from, to, b.digits - a.digits) : undefined;
}

/** Gives batches of the types `sent` exactly the types `wanted`, or fails. No value is changed. */
export function conformer(sent: Schema, wanted: Schema): (batch: Batch) => Batch {
  if (wanted.length === 0) return ({ length }) => ({ length, columns: [] });
  if (sent.length !== wanted.length) throw mismatch(`The server sent ${sent.length} columns for ${wanted.length}.`);
  const converters = wanted.map(({ name, type }, at): Converter => {
    const from = (sent[at] as Field).type;
    const problem = `Column '${name}' is ${arrowTypeName(type)}, but the server sent ${arrowTypeName(from)}.`;
    const convert = converter(from, type);
    if (!convert) throw mismatch(problem);
    return (column) => {
      try {
        return convert(column);
      } catch (error) {
        throw mismatch(`${problem} ${messageOf(error)}`);
      }
    };
  });
  return ({ length, columns }) => ({
    length,
    columns: converters.map((convert, at) => convert(columns[at] as Column)),
  });
}
