import { defineAccelerator } from '../../src/contracts/accelerator.ts';
import { AttachedDatabase } from '../common/attached-database.ts';
import { openEngineTable } from '../common/engine-table.ts';
import { noEffect } from '../common/params.ts';

/** Uncompressed columns in the engine's memory, where scans run on every core. */
export const arrowAccelerator = defineAccelerator({
  modes: ['memory'],
  params: {
    sort_columns: noEffect("Columns to sort by on each refresh. Rows keep the source's order."),
    file_watcher: noEffect('Refreshes when the source file changes. Use refresh_check_interval.'),
  },
  async open({ name }, context) {
    const database = await AttachedDatabase.attach(context, ':memory:', []);
    const close = () => database.close();
    return openEngineTable({ engine: context.engine, database, dataset: name, storage: 'plain', close });
  },
});
