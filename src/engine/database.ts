import { mkdirSync, mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf, SpiceError } from '../contracts/errors.ts';
import { quoteString } from '../sql/quote.ts';
import { type Database, duckdb } from './bindings.ts';
import { registerFunctions, type ScriptFunction } from './script-functions.ts';
import { SCRATCH_CATALOG } from './staging.ts';

export interface EngineOptions {
  /** In bytes. */
  readonly memoryLimit?: number | undefined;
  readonly tempDirectory?: string | undefined;
  readonly threads?: number | undefined;
  readonly functions?: readonly ScriptFunction[] | undefined;
  /** The only optimisers that run. By default all do. */
  readonly optimizers?: readonly string[] | undefined;
}

const FIXED_SETTINGS = {
  // Extensions are downloads, and none may be made.
  autoinstall_known_extensions: 'false',
  autoload_known_extensions: 'false',
  allow_community_extensions: 'false',
  allow_persistent_secrets: 'false',
  // Spice's answers.
  integer_division: 'true',
  default_null_order: 'nulls_last_on_asc_first_on_desc',
  // One query's internal error must not take every dataset with it.
  disable_database_invalidation: 'true',
  // Sparse cache files gain bytes without a change of size, and the system caches local files already.
  enable_external_file_cache: 'false',
};

const CHANGING_SETTINGS = [
  'memory_limit',
  'enable_progress_bar',
  'enable_progress_bar_print',
  'late_materialization_max_rows',
  'max_streaming_buffer_size',
];

/** Fails as `error` does, without being volatile. */
const STABLE_ERROR = 'CREATE MACRO spice_error(message) AS CAST(CAST(message AS BOOLEAN) AS "null")';

const allowingOnly = (optimizers: readonly string[]): string =>
  `SET VARIABLE others = (SELECT string_agg(name) FROM duckdb_optimizers() WHERE name NOT IN (${optimizers.map(quoteString)}));
  SET GLOBAL disabled_optimizers = getvariable('others');`;

export function createScratchDirectory(parent: string = tmpdir()): string {
  try {
    mkdirSync(parent, { recursive: true });
    return mkdtempSync(join(parent, 'spice-'));
  } catch (error) {
    const fix = 'Set runtime.query.temp_directory to a folder that the runtime may write to.';
    throw new SpiceError('configuration', `Cannot create temporary files in ${parent}: ${messageOf(error)}. ${fix}`);
  }
}

export async function openDatabase(options: EngineOptions, scratchDirectory: string): Promise<Database> {
  const config = duckdb.create_config();
  const settings = {
    ...FIXED_SETTINGS,
    temp_directory: join(scratchDirectory, 'spill'),
    memory_limit: options.memoryLimit && `${options.memoryLimit}B`,
    threads: options.threads,
  };
  for (const [name, value] of Object.entries(settings)) if (value) duckdb.set_config(config, name, String(value));
  const database = await duckdb.open(':memory:', config);
  const connection = await duckdb.connect(database);
  await duckdb.query(
    connection,
    `SET GLOBAL TimeZone = 'UTC';
    SET GLOBAL Calendar = 'gregorian';
    SET GLOBAL enable_geoparquet_conversion = false;
    ${options.optimizers ? allowingOnly(options.optimizers) : ''}
    ${STABLE_ERROR};
    ATTACH ':memory:' AS ${SCRATCH_CATALOG};
    SET GLOBAL allowed_configs = [${CHANGING_SETTINGS.map(quoteString).join(', ')}];
    SET GLOBAL lock_configuration = true`,
  );
  await registerFunctions(connection, options.functions ?? []);
  duckdb.disconnect_sync(connection);
  return database;
}
