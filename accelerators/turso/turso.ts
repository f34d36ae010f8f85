import { defineAccelerator } from '../../src/contracts/accelerator.ts';
import { DATA_DIRECTORY } from '../common/database-file.ts';
import { noEffect } from '../common/params.ts';
import { BUSY_TIMEOUT, DatasetOpener } from '../sqlite/opener.ts';

const DEFAULT_FILE = `${DATA_DIRECTORY}/accelerated_turso.db`;

const opener = new DatasetOpener('libsql');

/** A libSQL database, in memory or in a file. It filters and looks rows up, and the engine does the rest. */
export const tursoAccelerator = defineAccelerator({
  modes: ['memory', 'file'],
  params: {
    turso_file: {
      description: `The database file, for mode 'file'. Datasets may share one. By default ${DEFAULT_FILE}.`,
      type: 'string',
    },
    busy_timeout: BUSY_TIMEOUT,
    turso_mvcc: noEffect('Reads and writes always run side by side.'),
    internal_timestamp_format: noEffect('Timestamps are always stored as exact integers.'),
  },
  fileParams: ['turso_file'],
  async open(target, context) {
    const { turso_file: file = DEFAULT_FILE, busy_timeout: busyTimeout } = target.params;
    return opener.open(target, { file, busyTimeout }, context);
  },
});
