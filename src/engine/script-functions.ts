import type { Column } from '../contracts/batch.ts';
import { messageOf } from '../contracts/errors.ts';
import type { DataType } from '../contracts/types.ts';
import { type Cell, cellReader, columnFromCells } from '../encoding/cells.ts';
import { engineTypeName } from '../sql/quote.ts';
import { type Connection, duckdb } from './bindings.ts';
import { readChunk } from './read-vector.ts';
import { columnType } from './types.ts';
import { writeVector } from './write-vector.ts';

/** A scalar function in JavaScript. The engine calls it on the main thread, with up to 2,048 rows. */
export interface ScriptFunction {
  readonly name: string;
  readonly parameters: readonly DataType[];
  readonly returns: DataType;
  readonly volatile?: boolean;
  call(columns: readonly (readonly Cell[])[], length: number): readonly Cell[];
}

export async function registerFunctions(connection: Connection, functions: readonly ScriptFunction[]): Promise<void> {
  if (functions.length === 0) return;
  // One query gives every logical type, nested ones too.
  const types = functions.flatMap(({ parameters, returns }) => [returns, ...parameters]);
  const result = await duckdb.query(connection, `SELECT ${types.map((type) => `NULL::${engineTypeName(type)}`)}`);
  const logical = types.map((_, at) => duckdb.column_logical_type(result, at));
  for (const { name, parameters, returns, volatile, call } of functions) {
    const [resultType, ...parameterTypes] = logical.splice(0, parameters.length + 1);
    const columns = parameterTypes.map((type) => ({ name, type: columnType(type, false) }));
    const scalar = duckdb.create_scalar_function();
    duckdb.scalar_function_set_name(scalar, name);
    for (const type of parameterTypes) duckdb.scalar_function_add_parameter(scalar, type);
    duckdb.scalar_function_set_return_type(scalar, resultType as (typeof logical)[number]);
    duckdb.scalar_function_set_special_handling(scalar);
    if (volatile) duckdb.scalar_function_set_volatile(scalar);
    duckdb.scalar_function_set_function(scalar, (info, input, output) => {
      try {
        const { length, columns: given } = readChunk(input, columns);
        const cells = parameters.map((type, at) => {
          const read = cellReader(type, given[at] as Column);
          return Array.from({ length }, (_, row) => read(row));
        });
        writeVector(output, returns, columnFromCells(returns, call(cells, length)));
      } catch (error) {
        duckdb.scalar_function_set_error(info, messageOf(error));
      }
    });
    duckdb.register_scalar_function(connection, scalar);
    duckdb.destroy_scalar_function_sync(scalar);
  }
}
