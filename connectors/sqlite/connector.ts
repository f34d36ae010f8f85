import { resolve } from 'node:path';
import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';

export const sqliteConnector = defineConnector({
  appendsByTime: true,
  params: {
    sqlite_open: { description: 'The database file. It is only read.', type: 'string', required: true },
    schema_infer_max_records: {
      description: "How many rows are checked against the columns' declared types.",
      type: 'integer',
      default: '20000',
    },
  },
  async open({ path, params, knownSchema }, context, signal) {
    const sampleRows = params.schema_infer_max_records;
    if (sampleRows < 0) throw new SpiceError('configuration', 'schema_infer_max_records cannot be negative.');
    const { openSqliteTable } = await import('./table.ts');
    const file = resolve(context.projectDirectory, params.sqlite_open);
    return openSqliteTable({ file, table: path, sampleRows, knownSchema }, context.engine, signal);
  },
});
