import type { Column } from '../../src/contracts/batch.ts';
import { type DataType, INT64, UTF8 } from '../../src/contracts/types.ts';
import { TypeId } from '../../src/drivers/postgres/type-ids.ts';
import { cellFromJson, cellToJson, type Json } from '../../src/drivers/sqlite/json-cells.ts';
import { type Cell, cellReader, columnFromCells } from '../../src/encoding/cells.ts';

export interface PostgresType {
  readonly name: string;
  readonly id: number;
}

const builtIn = (name: keyof typeof TypeId, modifier = ''): PostgresType => ({
  name: name + modifier,
  id: TypeId[name],
});

/** Postgres has only microseconds, so other units are stored as their count. */
export const isCounted = (type: DataType): boolean =>
  (type.kind === 'time' || type.kind === 'timestamp') && type.unit !== 'microsecond';

export const isJson = (type: DataType): boolean =>
  ['null', 'list', 'fixedList', 'struct', 'map', 'union'].includes(type.kind);

/** The type that a column has on its way to and from Postgres. */
export const wireType = (type: DataType): DataType => (isCounted(type) ? INT64 : isJson(type) ? UTF8 : type);

export function postgresType(type: DataType): PostgresType {
  const wire = wireType(type);
  switch (wire.kind) {
    case 'boolean':
      return builtIn('bool');
    case 'int': {
      const bits = wire.signed ? wire.bits : 2 * wire.bits;
      return bits > 64 ? builtIn('numeric', '(20)') : builtIn(bits <= 16 ? 'int2' : bits === 32 ? 'int4' : 'int8');
    }
    case 'float':
      return builtIn(wire.bits === 32 ? 'float4' : 'float8');
    case 'decimal':
      return builtIn('numeric', `(${wire.precision}, ${wire.scale})`);
    case 'binary':
      return builtIn('bytea');
    case 'timestamp':
      return builtIn(wire.zoned ? 'timestamptz' : 'timestamp');
    case 'date':
    case 'time':
    case 'interval':
      return builtIn(wire.kind);
    default:
      return builtIn('text');
  }
}

/* Postgres's text cannot hold U+0000. So it is stored as two U+0001, and U+0001 as itself and U+0002. */

const ESCAPE = '\u0001';

export const needsEscapes = (text: string): boolean => text.includes('\0') || text.includes(ESCAPE);

export const escaped = (text: string): string =>
  text.replaceAll(ESCAPE, `${ESCAPE}\u0002`).replaceAll('\0', ESCAPE + ESCAPE);

const ESCAPED = new RegExp(`${ESCAPE}(.)`, 'g');
const unescaped = (text: string): string => text.replace(ESCAPED, (_, next) => (next === ESCAPE ? '\0' : ESCAPE));

/** The bytes that a text column's rows use. */
function textBytes({ values = new Uint8Array(), offsets, length }: Column): Buffer {
  return Buffer.from(values.buffer, values.byteOffset, values.length).subarray(offsets?.[0], offsets?.[length]);
}

function mapped<From>(column: Column, from: DataType, to: DataType, map: (cell: From) => Cell): Column {
  const read = cellReader(from, column);
  const cells = Array.from({ length: column.length }, (_, row) => read(row));
  return columnFromCells(
    to,
    cells.map((cell) => (cell === null ? null : map(cell as From))),
  );
}

/** The column in its wire type. It is the same object unless a value had to change. */
export function toWire(type: DataType, column: Column): Column {
  if (isJson(type)) return mapped<Cell>(column, type, UTF8, (cell) => JSON.stringify(cellToJson(cell)));
  if (type.kind !== 'utf8') return column;
  const bytes = textBytes(column);
  return bytes.includes(0) || bytes.includes(1) ? mapped(column, UTF8, UTF8, escaped) : column;
}

export function fromWire(type: DataType, column: Column): Column {
  if (isJson(type)) return mapped<string>(column, UTF8, type, (text) => cellFromJson(type, JSON.parse(text) as Json));
  return type.kind === 'utf8' && textBytes(column).includes(1) ? mapped(column, UTF8, UTF8, unescaped) : column;
}
