import { resolve } from 'node:path';
import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { Shared } from '../../src/util/shared.ts';
import { DuckDbFile } from './file.ts';
import { functionCall } from './function-call.ts';
import { findTable, openRelation } from './table.ts';

const files = new Shared<DuckDbFile>();

export const duckdbConnector = defineConnector({
  appendsByTime: true,
  params: {
    duckdb_open: { description: 'The database file. It is only read. A table function needs none.', type: 'string' },
  },
  async open({ path, params }, { engine, projectDirectory }, signal) {
    const call = functionCall(path, projectDirectory);
    if (call) return openRelation(engine, async () => ({ sql: call, release() {} }), signal);
    if (!params.duckdb_open) {
      throw new SpiceError('configuration', `Set duckdb_open to the database file that holds the table '${path}'.`);
    }
    const location = resolve(projectDirectory, params.duckdb_open);
    const { resource: file, release } = await files.lease(
      engine,
      location,
      async () => new DuckDbFile(engine, location),
    );
    try {
      const name = await findTable(engine, file, path, signal);
      const table = await openRelation(engine, (scanSignal) => file.relation(name, scanSignal), signal);
      return { ...table, close: release };
    } catch (error) {
      await release();
      throw error;
    }
  },
});
