import type { Batch, Column } from '../../src/contracts/batch.ts';
import type { Field, Schema } from '../../src/contracts/types.ts';
import { columnName, storedColumn } from '../common/copy-store.ts';
import { byteSize } from '../common/read-rows.ts';
import type { CopyRecord } from './catalog.ts';
import { arrayOf, copyData, copyRows } from './encode.ts';
import { postgresType, toWire } from './stored-types.ts';
import type { Transaction } from './transaction.ts';

/** One COPY takes this much, while the rows for the next are encoded. */
const COPY_BYTES = 4 * 2 ** 20;
/** Without an index, each statement that removes rows scans the table, so it takes many values. */
const REMOVAL_BYTES = 16 * 2 ** 20;

const wireColumns = (schema: Schema, { columns }: Batch): Column[] =>
  schema.map(({ type }, at) => toWire(type, columns[at] as Column));

/** Adds rows after the record's last, and returns the record with them. */
export async function insertRows(
  transaction: Transaction,
  table: string,
  record: CopyRecord,
  batches: AsyncIterable<Batch>,
  { freeze }: { freeze: boolean },
): Promise<CopyRecord> {
  const { schema } = record;
  const names = ['number', ...schema.map((_, at) => columnName(at))].join(', ');
  const sql = `COPY ${table} (${names}) FROM STDIN (FORMAT binary, FREEZE ${freeze})`;
  const escaped = new Set(record.escaped);
  let { lastRow } = record;
  let waiting: Buffer[] = [];
  let size = 0;
  let copying: Promise<void> | undefined;

  async function send(): Promise<void> {
    await copying;
    copying = transaction.copy(sql, copyData(waiting));
    // It is awaited only once more rows are ready.
    copying.catch(() => {});
    waiting = [];
    size = 0;
  }

  for await (const batch of batches) {
    const columns = wireColumns(schema, batch);
    for (const [at, { name, type }] of schema.entries()) {
      if (type.kind === 'utf8' && columns[at] !== batch.columns[at]) escaped.add(name);
    }
    const rows = copyRows(schema, { length: batch.length, columns }, lastRow);
    waiting.push(rows);
    size += rows.length;
    lastRow += batch.length;
    if (size >= COPY_BYTES) await send();
  }
  if (size > 0) await send();
  await copying;
  return { ...record, lastRow, rowCount: record.rowCount + lastRow - record.lastRow, escaped: [...escaped] };
}

/** Marks the rows that equal one of the batches' as removed by the next version, and returns their number. */
export async function removeRows(
  transaction: Transaction,
  table: string,
  record: CopyRecord,
  { schema, batches, nullsMatch }: { schema: Schema; batches: AsyncIterable<Batch>; nullsMatch: boolean },
): Promise<number> {
  const names = schema.map(({ name }) => storedColumn(record.schema, name).sql);
  let waiting: Column[][] = [];
  let size = 0;
  let removed = 0;

  async function send(): Promise<void> {
    const pieces = schema.map((_, at) => waiting.map((columns) => columns[at] as Column));
    // Arrays of NULL are equal. Unlike IS NOT DISTINCT FROM, they can be hashed, though they use no index.
    const same = names.map((name, at) =>
      nullsMatch && pieces[at]?.some(({ nullCount }) => nullCount > 0)
        ? `ARRAY[t.${name}] = ARRAY[k.${name}]`
        : `t.${name} = k.${name}`,
    );
    const arrays = schema.map(({ type }, at) => `CAST($${at + 1} AS ${postgresType(type).name}[])`);
    const { rowCount } = await transaction.query(
      `UPDATE ${table} t SET removed = ${record.version + 1} WHERE removed IS NULL
       AND EXISTS (SELECT FROM unnest(${arrays.join(', ')}) k (${names.join(', ')}) WHERE ${same.join(' AND ')})`,
      pieces.map((columns, at) => arrayOf((schema[at] as Field).type, columns)),
    );
    removed += rowCount ?? 0;
    waiting = [];
    size = 0;
  }

  for await (const batch of batches) {
    const columns = wireColumns(schema, batch);
    waiting.push(columns);
    size += byteSize(columns) + 4 * batch.length * columns.length;
    if (size >= REMOVAL_BYTES) await send();
  }
  if (size > 0) await send();
  return removed;
}
