/* Making, filling and dropping a scratch table takes longer than a small query, so a few values go into its SQL. */

import type { Change, Rows } from '../contracts/accelerator.ts';
import type { Batch, Batches, Column } from '../contracts/batch.ts';
import type { Engine, RunOptions, TypedRelation } from '../contracts/engine.ts';
import type { Relation } from '../contracts/table.ts';
import type { DataType, Schema } from '../contracts/types.ts';
import { contentBytes } from '../encoding/batch-ops.ts';
import { type Cell, cellReader } from '../encoding/cells.ts';
import { readIfFew } from '../util/read-if-few.ts';
import { decimalText } from './decimal-text.ts';
import { engineTypeName, quoteString } from './quote.ts';
import { columnList, emptyRelation } from './relations.ts';
import { instantText } from './temporal.ts';

const MAX_VALUES = 32;
const MAX_BYTES = 4096;
/** The engine cannot parse the first and last instants that nanoseconds reach. */
const MAX_TICKS = 9n * 10n ** 18n;

/** Undefined for a value that might not come back the same from its text. */
function textOf(type: DataType, cell: Cell): string | undefined {
  switch (type.kind) {
    case 'boolean':
    case 'int':
      return String(cell);
    case 'float':
      return Number.isFinite(cell) && !Object.is(cell, -0) ? String(cell) : undefined;
    case 'decimal':
      return decimalText(cell as bigint, type.scale);
    case 'utf8':
      // Bytes that are not UTF-8 read as U+FFFD, and must be refused as in a longer scan.
      return /[\0\ufffd]/.test(cell as string) ? undefined : (cell as string);
    case 'date':
    case 'timestamp': {
      const ticks = BigInt(cell as number | bigint);
      return -MAX_TICKS <= ticks && ticks <= MAX_TICKS ? instantText(type, ticks) : undefined;
    }
    default:
      return undefined;
  }
}

function inlined(fields: Schema, batches: readonly Batch[]): string | undefined {
  const rows: string[] = [];
  for (const { length, columns } of batches) {
    const readers = fields.map(({ type }, at) => cellReader(type, columns[at] as Column));
    for (let row = 0; row < length; row++) {
      const values: string[] = [];
      for (const [at, { type }] of fields.entries()) {
        const cell = readers[at]?.(row) ?? null;
        const text = cell === null ? null : textOf(type, cell);
        if (text === undefined) return undefined;
        values.push(`${text === null ? 'NULL' : quoteString(text)}::${engineTypeName(type)}`);
      }
      rows.push(`(${values.join(', ')})`);
    }
  }
  if (fields.length === 0) return `range(${rows.length})`;
  return rows.length > 0
    ? `(FROM (VALUES ${rows.join(', ')}) AS scanned(${columnList(fields)}))`
    : emptyRelation(fields);
}

/** Makes a scan's batches readable by the engine. */
export async function inlinedOrStaged(
  engine: Engine,
  fields: Schema,
  batches: Batches,
  signal: AbortSignal,
): Promise<Relation> {
  let values = 0;
  let bytes = 0;
  const read = await readIfFew(batches, ({ length, columns }) => {
    values += length * Math.max(1, fields.length);
    bytes += contentBytes(columns);
    return values > MAX_VALUES || bytes > MAX_BYTES;
  });
  if (!Array.isArray(read)) return engine.stage(fields, read, signal).finally(() => read.return?.());
  const sql = inlined(fields, read);
  return sql ? { sql } : engine.stage(fields, read, signal);
}

/** Makes rows readable by the engine. Releasing the result frees only what this has made. */
export async function relationOver(engine: Engine, rows: Rows, { signal }: RunOptions): Promise<TypedRelation> {
  const { schema, rowCount } = rows;
  if (!('batches' in rows)) return { sql: rows.sql, schema, rowCount };
  const relation = await inlinedOrStaged(engine, schema, rows.batches, signal ?? new AbortController().signal);
  return { ...relation, schema, rowCount };
}

/** Runs a task on a change whose rows the engine can read. */
export async function withRelations<Result>(
  engine: Engine,
  change: Change,
  run: RunOptions,
  task: (change: Change<TypedRelation>) => Promise<Result>,
): Promise<Result> {
  const remove = change.remove && (await relationOver(engine, change.remove, run));
  let insert: TypedRelation | undefined;
  try {
    insert = change.insert && (await relationOver(engine, change.insert, run));
    return await task({ ...change, remove, insert });
  } finally {
    remove?.release?.();
    insert?.release?.();
  }
}
