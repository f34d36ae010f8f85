import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import type { PluginContext } from '../../src/contracts/connector.ts';
import type { Engine } from '../../src/contracts/engine.ts';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { quoteIdentifier, quoteString } from '../../src/sql/quote.ts';
import { AttachedDatabase } from '../common/attached-database.ts';
import { DamagedFile, type DatabaseFile, FORMAT_VERSION } from '../common/database-file.ts';
import type { CopyRecord } from '../common/engine-table.ts';
import { storedName } from '../common/table-name.ts';

/** DuckDB's default is its oldest format, which lacks the better compression of text. */
const STORAGE_VERSION = "STORAGE_VERSION 'v1.5.0'";
const DAMAGE =
  /not a valid DuckDB database|corrupt|checksum|Could not read enough bytes|Serialization Error|Failed to deserialize|replaying WAL/i;

/** The engine writes a new file's headers one by one, so a crash in between would leave a file that looks damaged. */
async function create(path: string, context: PluginContext): Promise<void> {
  const draft = `${path}.new`;
  await rm(draft, { force: true });
  await (await AttachedDatabase.attach(context, draft, [STORAGE_VERSION])).close();
  // Another runtime may have made the file meanwhile.
  await (existsSync(path) ? rm(draft, { force: true }) : rename(draft, path));
}

/** Attaches a file that is new or ours, and stamps a new one. */
export async function attachFile(file: DatabaseFile, context: PluginContext): Promise<AttachedDatabase> {
  let database: AttachedDatabase | undefined;
  try {
    if (file.size === undefined) await create(file.path, context);
    database = await AttachedDatabase.attach(context, file.path, []);
    await adopt(context.engine, database.name, file);
    return database;
  } catch (error) {
    await database?.close();
    throw explain(error, file);
  }
}

async function adopt(engine: Engine, database: string, file: DatabaseFile): Promise<void> {
  const objects = await listObjects(engine, database);
  if (objects.length === 0) {
    await engine.transaction((transaction) =>
      transaction.run(
        `CREATE SCHEMA ${database}.spice_ts;
        CREATE TABLE ${database}.spice_ts.format AS SELECT ${FORMAT_VERSION} AS version;
        CREATE TABLE ${database}.spice_ts.copies (name VARCHAR, record VARCHAR)`,
      ),
    );
    return;
  }
  if (!objects.some(({ schema, name }) => schema === 'spice_ts' && name === 'format')) throw file.notOurs();
  const [stamp] = await engine.rows(`SELECT version FROM ${database}.spice_ts.format`);
  file.checkVersion(Number(stamp?.version));

  if (!file.worthVerifying) return;
  // A block's checksum is tested only when the block is read.
  const copies = new Set((await engine.rows(`SELECT name FROM ${database}.spice_ts.copies`)).map(({ name }) => name));
  for (const { name } of objects.filter(({ schema, name }) => schema === 'main' && copies.has(name))) {
    await engine.run(`SELECT max(hash(COLUMNS(*))) FROM ${database}.main.${quoteIdentifier(String(name))}`);
  }
}

function listObjects(engine: Engine, database: string): Promise<Record<string, unknown>[]> {
  const owned = `WHERE database_name = ${quoteString(database)} AND NOT internal`;
  return engine.rows(
    `SELECT schema_name AS schema, table_name AS name FROM duckdb_tables() ${owned}
     UNION ALL SELECT schema_name, view_name FROM duckdb_views() ${owned}`,
  );
}

function explain(error: unknown, file: DatabaseFile): unknown {
  if (error instanceof SpiceError && error.kind === 'configuration') return error;
  const message = messageOf(error);
  const cause = message.replaceAll(file.path, '');
  if (/Could not set lock|used by another process|already open in/.test(cause)) return file.locked();
  if (/database file with version number|storage version greater/i.test(cause)) {
    return file.foreign('was written by a release of DuckDB that this one cannot read');
  }
  if (DAMAGE.test(cause)) return new DamagedFile(message);
  return new SpiceError('source', `Cannot open the acceleration file ${file.path}: ${message}`, { cause: error });
}

/** The record of the dataset's stored copy, if there is one. Refuses to go near a table that is not ours. */
export async function readRecord(
  engine: Engine,
  database: AttachedDatabase,
  file: DatabaseFile,
  dataset: string,
): Promise<CopyRecord | undefined> {
  const wanted = storedName(dataset).toLowerCase();
  const objects = await listObjects(engine, database.name);
  const found = objects.find(({ schema, name }) => schema === 'main' && String(name).toLowerCase() === wanted);
  if (!found) return undefined;
  const where = `WHERE name = ${quoteString(storedName(dataset))}`;
  const [row] = await engine.rows(`SELECT record FROM ${database.name}.spice_ts.copies ${where}`);
  if (!row) throw file.foreign(`holds a table '${found.name}' that this runtime did not write`);
  return JSON.parse(String(row.record)) as CopyRecord;
}
