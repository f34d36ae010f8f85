import type { Batch } from '../contracts/batch.ts';
import { messageOf, SpiceError } from '../contracts/errors.ts';
import type { DataType, Schema } from '../contracts/types.ts';
import { pickColumns } from '../encoding/batch-ops.ts';
import { batchFromRows, type Cell } from '../encoding/cells.ts';
import type { ScriptFunction } from '../engine/script-functions.ts';
import type { ProgramFunctions, ScriptTable } from '../query/functions/user-functions.ts';
import { typeOfArrowName } from '../sql/type-names.ts';
import type { ScalarFunction, TableFunction, UserFunction } from './api.ts';

const TYPE_NAME = /^(list<)?(boolean|int32|int64|float32|float64|utf8|binary)(>?)$/;
const FROM_TEXT: Readonly<Record<string, (text: string) => Cell>> = {
  int32: Number,
  int64: BigInt,
  float32: Number,
  float64: Number,
  utf8: String,
  boolean: (text) => JSON.parse(text),
};

function typeOf(name: string): DataType {
  if (TYPE_NAME.test(name)) return typeOfArrowName(name);
  throw new SpiceError(
    'configuration',
    `A function cannot take or give '${name}'. Use boolean, int32, int64, float32, float64, utf8, binary or a list<...> of one.`,
  );
}

/** Whether a value is one of the type, since storing any other would give a wrong answer. */
function fits(value: unknown, type: DataType): boolean {
  if (value === null) return true;
  switch (type.kind) {
    case 'int':
      return type.bits === 64
        ? typeof value === 'bigint' && BigInt.asIntN(64, value) === value
        : typeof value === 'number' && (value | 0) === value;
    case 'list':
      return Array.isArray(value) && Array.from(value).every((item) => fits(item, type.item));
    case 'binary':
      return value instanceof Uint8Array;
    default:
      return typeof value === { boolean: 'boolean', float: 'number', utf8: 'string' }[type.kind as string];
  }
}

function checked(value: unknown, type: DataType, typeName: string): Cell {
  if (fits(value, type)) return value as Cell;
  throw new Error(`it gave a value that is not ${typeName}. Give null for no value, and a bigint for an int64`);
}

const failure = (name: string, error: unknown): SpiceError =>
  new SpiceError('invalid_query', `The function ${name} failed: ${messageOf(error)}`);

function scalarOf({ name, args, returns, volatility, call }: ScalarFunction): ScriptFunction {
  const type = typeOf(returns);
  return {
    name,
    parameters: args.map(typeOf),
    returns: type,
    volatile: volatility !== 'immutable',
    call(columns, length) {
      try {
        const results = call(columns as never, length);
        if (results?.length !== length)
          throw new Error(`it must give ${length} values, one for each row, and cannot be async`);
        return Array.from(results, (value) => checked(value, type, returns));
      } catch (error) {
        throw failure(name, error);
      }
    },
  };
}

function tableOf({ name, args, columns, volatility, call }: TableFunction): ScriptTable {
  const schema: Schema = Object.entries(columns).map(([column, type]) => ({ name: column, type: typeOf(type) }));
  const parameters = args.map((type) => ({ name: '', type: typeOf(type) }));
  function argument(text: string | null, at: number): Cell {
    const typeName = args[at] as string;
    try {
      const value = text === null ? null : FROM_TEXT[typeName]?.(text);
      if (fits(value, typeOf(typeName)) && !Number.isNaN(value)) return value as Cell;
    } catch {
      // Refused below.
    }
    throw new SpiceError('invalid_query', `${name} takes a constant of type ${typeName} as argument ${at + 1}.`);
  }
  async function* batches(values: Cell[], wanted: readonly string[], signal: AbortSignal): AsyncGenerator<Batch> {
    try {
      for await (const rows of call(values as never, signal)) {
        const cells = rows.map((row) =>
          schema.map(({ name: column, type }) => checked(row[column], type, `${columns[column]} for '${column}'`)),
        );
        yield pickColumns(schema, batchFromRows(schema, cells), wanted);
      }
    } catch (error) {
      throw signal.aborted ? error : failure(name, error);
    }
  }
  return {
    name,
    parameters,
    columns: schema,
    volatile: volatility !== 'immutable',
    open(texts) {
      const values = texts.map(argument);
      return {
        schema,
        scan: async (request, signal) => ({ kind: 'batches', batches: batches(values, request.columns, signal) }),
      };
    },
  };
}

export const programFunctions = (functions: readonly UserFunction[]): ProgramFunctions => ({
  scalars: functions.flatMap((each) => ('returns' in each ? scalarOf(each as ScalarFunction) : [])),
  tables: functions.flatMap((each) => ('columns' in each ? tableOf(each as TableFunction) : [])),
});
