import type { Batch } from '../../src/contracts/batch.ts';
import { throwIfAborted } from '../../src/contracts/errors.ts';
import type { Filter, ScanRequest } from '../../src/contracts/table.ts';
import type { SqliteConnection } from '../../src/drivers/sqlite/connection.ts';
import { type ColumnLookup, conjuncts, translateFilters } from '../../src/drivers/sqlite/filters.ts';
import type { Statement } from '../../src/drivers/sqlite/protocol.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { inVersion, removedRows, storedColumn } from '../common/copy-store.ts';
import { indexFor } from './indexes.ts';
import { pageRows } from './load.ts';
import type { CopyRecord } from './store.ts';

/** Past this share of the rows, or this many, the table is read faster than its index. */
const MAX_INDEXED_SHARE = 0.25;
const MAX_INDEXED_ROWS = 500_000;
const FEW_ROWS = 1000;

/** Conditions that each pick a page of rowids, in order. */
type Pages = AsyncIterator<Required<Statement>> | Iterator<Required<Statement>>;

async function* ranges(connection: SqliteConnection, record: CopyRecord, limit: number): Pages {
  const full = pageRows(record);
  let size = Math.min(full, limit);
  for (let start = 0; start < record.lastRow; size = full) {
    let end = start + size;
    // Removals leave gaps of any length.
    if (removedRows(record) > 0 && end < record.lastRow) {
      const sql = `SELECT rowid AS id FROM ${quoteIdentifier(record.table)} WHERE rowid > ? ORDER BY rowid LIMIT 1 OFFSET ?`;
      const [last] = await connection.call('query', { sql, params: [start, size - 1] });
      end = Number(last?.id ?? record.lastRow);
    }
    yield { sql: 'rowid > ? AND rowid <= ?', params: [start, end] };
    start = end;
  }
}

function* listed(rowids: Float64Array, size: number): Pages {
  for (let at = 0; at < rowids.length; at += size) {
    yield { sql: 'rowid IN (SELECT value FROM json_each(?))', params: [`[${rowids.subarray(at, at + size)}]`] };
  }
}

/** At least the rows that pass the filters, if an index finds few enough. */
async function lookUp(
  connection: SqliteConnection,
  record: CopyRecord,
  filters: readonly Filter[],
  columnOf: ColumnLookup,
): Promise<Pages | undefined> {
  const usable = conjuncts(filters).filter((filter) => translateFilters([filter], columnOf).exact);
  const index = indexFor(record, usable);
  if (!index) return undefined;
  const { sql, params } = translateFilters(index.filters, columnOf);
  const most = Math.min(MAX_INDEXED_ROWS, Math.max(FEW_ROWS, Math.ceil(record.rowCount * MAX_INDEXED_SHARE)));
  const search = `SELECT rowid AS id FROM ${quoteIdentifier(record.table)} INDEXED BY ${index.name} WHERE ${sql.join(' AND ')}`;
  const [found] = await connection.call('query', {
    sql: `SELECT iif(count(*) > ${most}, NULL, json_group_array(id)) AS ids FROM (${search} LIMIT ${most + 1})`,
    params,
  });
  if (typeof found?.ids !== 'string') return undefined;
  return listed(Float64Array.from(JSON.parse(found.ids) as number[]).sort(), pageRows(record));
}

/**
 * Reads a version one page of rowids at a time. No cursor stays open, so a slow client holds up neither
 * other scans nor a write, and the worker is never more than one page ahead of it.
 */
export async function* scanCopy(
  connection: SqliteConnection,
  record: CopyRecord,
  request: ScanRequest,
  signal: AbortSignal,
): AsyncGenerator<Batch> {
  const columnOf: ColumnLookup = (name) => storedColumn(record.schema, name);
  const columns = request.columns.map(columnOf);
  const conditions = translateFilters(request.filters, columnOf);
  const where = [inVersion(record, '+rowid'), ...conditions.sql].join(' AND ');
  let wanted = (conditions.exact ? request.limit : undefined) ?? record.rowCount;
  // Without filters, the first rows are the ones wanted.
  const pages =
    (await lookUp(connection, record, request.filters, columnOf)) ??
    ranges(connection, record, request.filters.length === 0 ? wanted : record.lastRow);

  async function nextPage(): Promise<Batch | undefined> {
    const page = wanted > 0 ? await pages.next() : undefined;
    if (!page || page.done) return undefined;
    const sql = `${quoteIdentifier(record.table)} NOT INDEXED WHERE ${page.value.sql} AND ${where}`;
    const params = [...page.value.params, ...conditions.params];
    return connection.call('read', { columns, from: { sql, params }, limit: wanted });
  }

  for (let page = nextPage(); ; ) {
    const batch = await page;
    throwIfAborted(signal);
    if (!batch) return;
    wanted -= batch.length;
    page = nextPage();
    // The reader may never ask for it.
    page.catch(() => {});
    if (batch.length > 0) yield batch;
  }
}
