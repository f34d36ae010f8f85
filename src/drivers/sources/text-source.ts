import type { DatasetSource, PluginContext } from '../../contracts/connector.ts';
import type { SqlDialect } from '../../contracts/dialect.ts';
import { SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { SqlSource } from '../../contracts/remote.ts';
import type { Table } from '../../contracts/table.ts';
import type { DataType } from '../../contracts/types.ts';
import { type RemoteColumn, remoteTable } from '../../sql/remote/table.ts';
import { Shared } from '../../util/shared.ts';
import { asSourceError, scanOfTexts, type TextRow } from './kit.ts';

/** A SQL database whose values are read as text. */
export interface TextDatabase {
  readonly label: string;
  readonly dialect: SqlDialect;
  /** SQL that makes a value the text that `TextRow` describes, where the database would not by itself. */
  asText(sql: string, type: DataType): string;
  /** A statement that the database refuses, or that fails on a value, is `invalid_query`. */
  pages(sql: string, signal: AbortSignal): AsyncIterable<readonly TextRow[]>;
  close(): Promise<void>;
}

export interface TableShape {
  /** Quoted. */
  readonly name: string;
  /** Undefined for a column that is left out. `column` is its qualified name. */
  readonly columns: readonly {
    readonly name: string;
    readonly read: ((column: string) => Omit<RemoteColumn, 'name'>) | undefined;
  }[];
}

export async function allRows(database: TextDatabase, sql: string, signal: AbortSignal): Promise<TextRow[]> {
  throwIfAborted(signal);
  const pages: (readonly TextRow[])[] = [];
  for await (const page of database.pages(sql, signal)) pages.push(page);
  return pages.flat();
}

const sources = new Shared<{ database: TextDatabase; source: SqlSource; close(): Promise<void> }>();

/** Datasets with the same parameters share a database, and so can be joined there. */
export async function openTextTable<Database extends TextDatabase>(
  dataset: DatasetSource,
  { engine }: PluginContext,
  connect: () => Promise<Database>,
  describe: (database: Database) => Promise<TableShape>,
): Promise<Table> {
  const { resource, release } = await sources.lease(engine, JSON.stringify(dataset.params), async () => {
    const database = await connect();
    const { label, dialect, asText: output } = database;
    const run: SqlSource['run'] = ({ sql, schema }, signal) =>
      scanOfTexts(engine, schema, database.pages(sql, signal), signal);
    return { database, source: { label, dialect, output, run }, close: () => database.close() };
  });
  try {
    const { source, database } = resource;
    const { name, columns: all } = await describe(database as Database);
    const columns = (alias: string) =>
      all.flatMap(({ name, read }) => (read ? { ...read(`${alias}.${source.dialect.quote(name)}`), name } : []));
    if (columns('t').length === 0)
      throw new SpiceError('source', `The table ${dataset.path} does not exist, or has no column that can be read.`);
    return remoteTable({ source, name, columns, close: release });
  } catch (error) {
    await release();
    throw asSourceError(error);
  }
}
