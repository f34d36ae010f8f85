import { duckdb, type PreparedStatement, type Result } from './bindings.ts';
import { columnType, type ResultColumn, TYPES_BY_ID } from './types.ts';

export const preparedColumns = (statement: PreparedStatement, wideIntegers: boolean): ResultColumn[] =>
  Array.from({ length: duckdb.prepared_statement_column_count(statement) }, (_, at) => ({
    name: duckdb.prepared_statement_column_name(statement, at),
    type: columnType(duckdb.prepared_statement_column_logical_type(statement, at), wideIntegers),
  }));

export function resultColumns(result: Result, wideIntegers: boolean): ResultColumn[] {
  const columns: ResultColumn[] = [];
  for (let at = 0, count = duckdb.column_count(result); at < count; at++) {
    const type =
      TYPES_BY_ID.get(duckdb.column_type(result, at)) ??
      columnType(duckdb.column_logical_type(result, at), wideIntegers);
    columns.push({ name: duckdb.column_name(result, at), type });
  }
  return columns;
}

export const allReadable = (columns: readonly ResultColumn[]): boolean => columns.every(({ type }) => type.readable);

/** Frees the statement at once: left to the garbage collector, it would keep dropped tables alive. */
export async function using<Value>(
  preparing: Promise<PreparedStatement>,
  task: (statement: PreparedStatement) => Value | Promise<Value>,
): Promise<Value> {
  const statement = await preparing;
  try {
    return await task(statement);
  } finally {
    duckdb.destroy_prepare_sync(statement);
  }
}
