import { defineAccelerator } from '../../src/contracts/accelerator.ts';
import { DATA_DIRECTORY } from '../common/database-file.ts';
import { noEffect } from '../common/params.ts';
import { BUSY_TIMEOUT, DatasetOpener } from './opener.ts';

const DEFAULT_FILE = `${DATA_DIRECTORY}/accelerated_sqlite.db`;

const opener = new DatasetOpener('better-sqlite3');

/** A SQLite database, in memory or in a file, that runs what it can run exactly and feeds the engine for the rest. */
export const sqliteAccelerator = defineAccelerator({
  modes: ['memory', 'file'],
  params: {
    sqlite_file: {
      description: `The database file, for mode 'file'. Datasets may share one. By default ${DEFAULT_FILE}.`,
      type: 'string',
    },
    busy_timeout: BUSY_TIMEOUT,
    file_watcher: noEffect('Refreshes when the source file changes. Use refresh_check_interval.'),
  },
  fileParams: ['sqlite_file'],
  async open(target, context) {
    const { sqlite_file: file = DEFAULT_FILE, busy_timeout: busyTimeout } = target.params;
    return opener.open(target, { file, busyTimeout }, context);
  },
});
