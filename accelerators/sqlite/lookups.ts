import type { Batch, Column } from '../../src/contracts/batch.ts';
import {
  type Finder,
  isSameKey,
  type KeyValue,
  type LookupRequest,
  MAX_FOUND_ROWS,
} from '../../src/contracts/lookup.ts';
import type { DataType } from '../../src/contracts/types.ts';
import type { SqliteConnection } from '../../src/drivers/sqlite/connection.ts';
import { sliceColumn } from '../../src/encoding/batch-ops.ts';
import { viewOf } from '../../src/encoding/layout.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { inVersion, storedColumn } from '../common/copy-store.ts';
import { indexName } from './indexes.ts';
import type { CopyRecord } from './store.ts';

const MIN_EARLY_KEYS = 8;
const MAX_KEYS_AT_ONCE = 256;
const INT32: DataType = { kind: 'int', bits: 32, signed: true };

interface Waiting {
  readonly json: string;
  resolve(rows: Batch | undefined): void;
  reject(error: unknown): void;
}

const jsonOf = (value: KeyValue): string => (typeof value === 'string' ? JSON.stringify(value) : String(value));

/**
 * A message to SQLite's thread costs more than a lookup, so those of one turn of the event loop go together. A busy turn
 * sends some early, or each thread would idle while the other works.
 */
export function finderFor(
  connection: SqliteConnection,
  record: CopyRecord,
  { key, columns: names }: LookupRequest,
  isGone: () => boolean,
): Finder | undefined {
  const index = record.indexes.findIndex(({ columns }) => isSameKey(columns, key));
  if (index < 0) return undefined;
  const table = quoteIdentifier(record.table);
  const fields = names.map((name) => storedColumn(record.schema, name));
  const columns = [...fields.map(({ sql, type }) => ({ sql, type })), { sql: 'sought.key', type: INT32 }];
  const equalities = key.map((name, at) => `${storedColumn(record.schema, name).sql} = sought.value ->> ${at}`);
  const sql = `json_each(?) sought CROSS JOIN ${table} t NOT INDEXED ON t.rowid IN (
    SELECT rowid FROM ${table} INDEXED BY ${indexName(record.table, index)}
    WHERE ${equalities.join(' AND ')} AND ${inVersion(record, '+rowid')} LIMIT ${MAX_FOUND_ROWS + 1})`;
  let waiting: Waiting[] = [];
  let keysUnderWay = 0;

  function handOut(group: readonly Waiting[], found: Batch): void {
    const owners = viewOf(found.columns.at(-1) as Column, Int32Array);
    let end = 0;
    for (const [at, { resolve }] of group.entries()) {
      const start = end;
      while (end < found.length && owners[end] === at) end++;
      const length = end - start;
      const part = (): Column[] =>
        fields.map(({ type }, column) => sliceColumn(type, found.columns[column] as Column, start, length));
      resolve(length > MAX_FOUND_ROWS ? undefined : { length, columns: part() });
    }
  }

  function send(): void {
    const group = waiting;
    waiting = [];
    // A run whose version has been replaced meanwhile is handed over, and reads the current one.
    const decline = (): void => {
      for (const { resolve } of group) resolve(undefined);
    };
    if (group.length === 0 || isGone()) {
      decline();
      return;
    }
    const params = [`[${group.map(({ json }) => json)}]`];
    keysUnderWay += group.length;
    connection
      .call('read', { columns, from: { sql, params } })
      .then((found) => handOut(group, found))
      .catch((error) => {
        if (isGone()) decline();
        else for (const { reject } of group) reject(error);
      })
      .finally(() => {
        keysUnderWay -= group.length;
      });
  }

  return (values) =>
    new Promise((resolve, reject) => {
      const count = waiting.push({ json: `[${values.map(jsonOf)}]`, resolve, reject });
      if (count === 1) setImmediate(send);
      else if (count >= Math.min(MIN_EARLY_KEYS + (keysUnderWay >> 2), MAX_KEYS_AT_ONCE)) send();
    });
}
