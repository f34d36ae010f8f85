import { join } from 'node:path';
import { defineAccelerator } from '../../src/contracts/accelerator.ts';
import { AttachedDatabase } from '../common/attached-database.ts';
import { DATA_DIRECTORY, DatabaseFiles } from '../common/database-file.ts';
import { openEngineTable } from '../common/engine-table.ts';
import { noEffect } from '../common/params.ts';
import { attachFile, readRecord } from './duckdb-file.ts';

const DEFAULT_FILE = 'accelerated_duckdb.db';

const files = new DatabaseFiles('DuckDB', attachFile);

/** A compressed DuckDB database, in memory or in a file. */
export const duckdbAccelerator = defineAccelerator({
  modes: ['memory', 'file'],
  params: {
    duckdb_file: {
      description: `The database file, for mode 'file'. Datasets may share one. By default ${DEFAULT_FILE} in duckdb_data_dir.`,
      type: 'string',
    },
    duckdb_data_dir: {
      description: `The folder of the default database file, for mode 'file'. By default ${DATA_DIRECTORY}.`,
      type: 'string',
    },
    duckdb_memory_limit: {
      description:
        'Memory for the one engine that serves every dataset. The largest is added to runtime.query.memory_limit.',
      type: 'size',
    },
    duckdb_threads: noEffect('One engine serves every dataset, on all its threads.'),
    duckdb_preserve_insertion_order: noEffect('Rows always keep their order.'),
    duckdb_index_scan_percentage: noEffect('The share of rows up to which an index is used.'),
    duckdb_index_scan_max_count: noEffect('The number of rows up to which an index is used.'),
    connection_pool_size: noEffect("Queries use the engine's own connections."),
    on_refresh_recompute_statistics: noEffect('Each load builds fresh statistics.'),
    on_refresh_sort_columns: noEffect("Columns to sort by on each refresh. Rows keep the source's order."),
    optimizer_duckdb_aggregate_pushdown: noEffect('Aggregates always run in DuckDB.'),
    file_watcher: noEffect('Refreshes when the source file changes. Use refresh_check_interval.'),
  },
  fileParams: ['duckdb_file', 'duckdb_data_dir'],
  async open(target, context) {
    const table = { engine: context.engine, dataset: target.name };
    if (target.mode === 'memory') {
      const database = await AttachedDatabase.attach(context, ':memory:', ['COMPRESS']);
      return openEngineTable({ ...table, database, storage: 'compressed', close: () => database.close() });
    }

    const { duckdb_file: path, duckdb_data_dir: directory } = target.params;
    if (path !== undefined && directory !== undefined) {
      context.log.warn(`Dataset ${target.name}: 'duckdb_data_dir' has no effect, because 'duckdb_file' is set.`);
    }
    const location = path ?? join(directory ?? DATA_DIRECTORY, DEFAULT_FILE);
    const { resource: database, file, release } = await files.lease(location, context);
    try {
      const record = await readRecord(context.engine, database, file, target.name);
      return await openEngineTable({ ...table, database, storage: 'file', record, close: release });
    } catch (error) {
      await release();
      throw error;
    }
  },
});
