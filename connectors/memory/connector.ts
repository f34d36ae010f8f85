import { defineConnector } from '../../src/contracts/connector.ts';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { type Schema, UTF8 } from '../../src/contracts/types.ts';
import { schemaOfArrowNames } from '../../src/sql/type-names.ts';
import { openMemoryTable } from './table.ts';

const STORE_SCHEMA: Schema = [
  { name: 'id', type: UTF8 },
  { name: 'value', type: UTF8 },
  { name: 'created_by', type: UTF8 },
  { name: 'created_at', type: { kind: 'timestamp', unit: 'second', zoned: false } },
];

const mistake = (message: string): SpiceError => new SpiceError('configuration', message);

function schemaOf(path: string, columns: string | undefined): Schema {
  if (columns === undefined && path === 'store') return STORE_SCHEMA;
  if (columns === undefined)
    throw mistake(`The memory connector has no table '${path}'. Use 'from: memory:store', or set memory_columns.`);
  try {
    return schemaOfArrowNames(columns);
  } catch (error) {
    throw mistake(`memory_columns is not valid: ${messageOf(error)}`);
  }
}

/** A table that starts empty and lasts as long as the process. */
export const memoryConnector = defineConnector({
  params: {
    memory_columns: { description: 'Names and Arrow types, as in: id Int64, name Utf8', type: 'string' },
    memory_primary_key: {
      description: 'Columns, apart by commas. A new row replaces one with its key.',
      type: 'string',
    },
  },
  async open({ path, params }, { engine }, signal) {
    const schema = schemaOf(path, params.memory_columns);
    const key = params.memory_primary_key?.split(',').map((name) => name.trim()) ?? [];
    const absent = key.find((name) => !schema.some((field) => field.name === name));
    if (absent !== undefined) throw mistake(`memory_primary_key names '${absent}', which is not a column.`);
    return openMemoryTable(engine, schema, key, signal);
  },
});
