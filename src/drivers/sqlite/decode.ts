import type { Column } from '../../contracts/batch.ts';
import type { DataType } from '../../contracts/types.ts';
import { type Cell, columnFromCells } from '../../encoding/cells.ts';
import { cellFromJson, type Json } from './json-cells.ts';
import type { SqliteValue } from './protocol.ts';
import { loadInteger } from './stored-form.ts';

/**
 * Makes a stored value safe to pass to JavaScript. Integers arrive as doubles, since bigints are slow,
 * so the few that a double would round arrive as text.
 */
export function exactExpression(type: DataType, sql: string): string {
  const { kind } = type;
  const wide = kind === 'int' ? type.bits === 64 : kind === 'timestamp' || kind === 'decimal';
  if (!wide) return sql;
  const most = Number.MAX_SAFE_INTEGER;
  return `iif(${sql} BETWEEN ${-most} AND ${most} OR typeof(${sql}) = 'blob', ${sql}, CAST(${sql} AS TEXT))`;
}

/** Builds a column from what `exactExpression` gave. */
export const decodeColumn = (type: DataType, values: readonly SqliteValue[]): Column =>
  columnFromCells(type, cellsOf(type, values));

function cellsOf(type: DataType, values: readonly SqliteValue[]): readonly Cell[] {
  switch (type.kind) {
    case 'null':
    case 'utf8':
    case 'binary':
    case 'date':
    case 'time':
      return values;
    case 'boolean':
      return values.map((value) => (value === null ? null : value !== 0));
    case 'float':
      return values.map((value) => (typeof value === 'string' ? Number.NaN : value));
    case 'int':
    case 'timestamp':
    case 'decimal':
      return values.map((value) => (value === null || typeof value === 'number' ? value : loadInteger(type, value)));
    case 'interval':
    case 'list':
    case 'fixedList':
    case 'struct':
    case 'map':
    case 'union':
      return values.map((value) => (value === null ? null : cellFromJson(type, JSON.parse(String(value)) as Json)));
  }
}
