import type Database from 'better-sqlite3';
import type { Batch } from '../../contracts/batch.ts';
import type { DataType } from '../../contracts/types.ts';
import { decodeColumn, exactExpression } from './decode.ts';
import type { ReadRequest, SqliteValue } from './protocol.ts';

/** libSQL's driver ends a text at its first NUL, so such a text is fetched as bytes. */
const fetched = (type: DataType, sql: string): string =>
  type.kind === 'utf8' ? `iif(instr(${sql}, char(0)), CAST(${sql} AS BLOB), ${sql})` : exactExpression(type, sql);

/** Reads row by row, for a driver without user functions. */
export function readPlainly(
  prepare: (sql: string) => Database.Statement<[readonly SqliteValue[]]>,
  { columns, from, limit = -1 }: ReadRequest,
): Batch {
  const outputs = columns.map(({ sql, type }) => fetched(type, sql)).join(', ') || '1';
  const statement = prepare(`SELECT ${outputs} FROM ${from.sql} LIMIT ?`);
  const rows = statement.raw().all([...(from.params ?? []), limit]) as SqliteValue[][];
  const decoded = columns.map(({ type }, at) => {
    const values = rows.map((row) => row[at] as SqliteValue);
    const asText = (value: SqliteValue): SqliteValue => (Buffer.isBuffer(value) ? value.toString() : value);
    return decodeColumn(type, type.kind === 'utf8' ? values.map(asText) : values);
  });
  return { length: rows.length, columns: decoded };
}
