import type { Engine } from '../../src/contracts/engine.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { type Filter, type Table, withScan } from '../../src/contracts/table.ts';
import { splitDottedName } from '../../src/contracts/table-name.ts';
import { type Schema, sameType } from '../../src/contracts/types.ts';
import { MAX_TERMS } from '../../src/drivers/sqlite/filters.ts';
import { watched } from '../../src/drivers/sqlite/select.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { indexColumns, remoteTable } from '../../src/sql/remote/table.ts';
import { Shared } from '../../src/util/shared.ts';
import { didYouMean } from '../../src/util/suggest.ts';
import { columnTerm, type FileColumn } from './columns.ts';
import { SqliteFile } from './file.ts';
import { type Reading, readingsFor } from './readings.ts';

interface Target {
  readonly file: string;
  readonly table: string;
  readonly sampleRows: number;
  readonly knownSchema: Schema | undefined;
}

/** Keeps a survey below SQLite's limit on a result's columns. */
const COLUMNS_PER_SURVEY = 100;

const files = new Shared<SqliteFile>();

async function findTable(file: SqliteFile, written: string, signal: AbortSignal): Promise<Record<string, unknown>> {
  const parts = splitDottedName(written)?.map(({ text }) => text) ?? [];
  const [name, ...extra] = parts.length === 2 && parts[0]?.toLowerCase() === 'main' ? parts.slice(1) : parts;
  if (name === undefined || extra.length > 0) {
    throw new SpiceError('configuration', `'${written}' is not a table name. Write sqlite:orders, or sqlite:"a.b".`);
  }
  const sql = `SELECT name, type, wr, encoding, name = ? COLLATE NOCASE AS wanted
    FROM pragma_table_list, pragma_encoding WHERE schema = 'main'`;
  const tables = await file.rows(sql, [name], signal);
  const found = tables.find(({ wanted }) => wanted);
  if (found) return found;
  const names = tables.map((table) => String(table.name));
  throw new SpiceError('source', `The SQLite file ${file.path} has no table '${name}'.${didYouMean(name, names)}`);
}

/** Gives each column its known type or else the first, of those that fit all of its sampled values. */
async function surveyColumns(
  file: SqliteFile,
  table: string,
  { sampleRows, knownSchema }: Target,
  signal: AbortSignal,
): Promise<FileColumn[]> {
  // Only the arguments of virtual tables are left out. Generated columns count as hidden too.
  const listed = await file.rows('SELECT name, type FROM pragma_table_xinfo(?) WHERE hidden <> 1', [table], signal);
  const columns: FileColumn[] = [];
  for (let first = 0; first < listed.length; first += COLUMNS_PER_SURVEY) {
    const group = listed
      .slice(first, first + COLUMNS_PER_SURVEY)
      .map(({ name, type }) => ({ name: String(name), declared: String(type) }));
    const countOf = (name: string, reading?: Reading): string =>
      `count(${reading ? reading.read(quoteIdentifier(name)) : quoteIdentifier(name)})`;
    const counts = group.flatMap(({ name, declared }) =>
      [undefined, ...readingsFor(declared, true)].map((reading) => countOf(name, reading)),
    );
    const sample = `SELECT ${group.map(({ name }) => quoteIdentifier(name))} FROM ${quoteIdentifier(table)} LIMIT ${sampleRows}`;
    const list = counts.map((count, at) => `${count} AS n${at}`);
    const [found] = await file.rows(`SELECT ${list} FROM (${sample})`, [], signal);
    const counted = (name: string, reading?: Reading): unknown => found?.[`n${counts.indexOf(countOf(name, reading))}`];
    for (const { name, declared } of group) {
      const values = counted(name);
      const known = knownSchema?.find((field) => field.name === name)?.type;
      const fitting = readingsFor(declared, values !== 0 || known !== undefined).filter(
        (each) => counted(name, each) === values,
      );
      const reading = fitting.find(({ type }) => known && sameType(type, known)) ?? (fitting[0] as Reading);
      columns.push({ name, declared, reading });
    }
  }
  return columns;
}

/** An INTEGER PRIMARY KEY is the table's own order, so it is not listed as an index. */
async function indexesOf(file: SqliteFile, table: string, signal: AbortSignal): Promise<string[][]> {
  const sql = `SELECT -1 AS id, pk AS place, name FROM pragma_table_info(?) WHERE pk > 0
    UNION ALL SELECT l.seq, i.seqno, i.name FROM pragma_index_list(?) l, pragma_index_info(l.name) i ORDER BY 1, 2`;
  return indexColumns((await file.rows(sql, [table, table], signal)).map(({ id, name }) => [id, name]));
}

const termsOf = (filters: readonly Filter[]): number =>
  filters.reduce((sum, filter) => sum + ('filters' in filter ? termsOf(filter.filters) : 1), 0);

export async function openSqliteTable(target: Target, engine: Engine, signal: AbortSignal): Promise<Table> {
  const { resource: file, release } = await files.lease(engine, target.file, async () => new SqliteFile(target.file));
  try {
    const found = await findTable(file, target.table, signal);
    const name = quoteIdentifier(String(found.name));
    const columns = await surveyColumns(file, String(found.name), target, signal);
    const traits = { isView: found.type !== 'table', isUtf8: found.encoding === 'UTF-8' };
    const span = `SELECT (SELECT max(_rowid_) FROM ${name}) - (SELECT min(_rowid_) FROM ${name}) + 1 AS n`;
    const [size] = traits.isView || found.wr ? [] : await file.rows(span, [], signal);
    const table = remoteTable({
      source: file,
      name: watched(name),
      columns: (alias) => columns.map((column) => columnTerm(column, alias, traits)),
      estimatedRows: size && Number(size.n),
      indexes: (later) => indexesOf(file, String(found.name), later),
      close: release,
    });
    const scan: Table['scan'] = (request, scanSignal) =>
      table.scan(
        termsOf(request.filters) > MAX_TERMS ? { columns: request.columns, filters: [] } : request,
        scanSignal,
      );
    return withScan(table, scan, { remote: table.remote, explain: table.explain, close: table.close });
  } catch (error) {
    await release();
    throw error;
  }
}
