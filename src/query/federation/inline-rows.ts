/* Making, filling and dropping a scratch table takes longer than a small query, so a scan's few values go into its SQL. */

import type { Batch, Column } from '../../contracts/batch.ts';
import type { Engine } from '../../contracts/engine.ts';
import type { Relation } from '../../contracts/table.ts';
import type { DataType, Schema } from '../../contracts/types.ts';
import { contentBytes } from '../../encoding/batch-ops.ts';
import { type Cell, cellReader } from '../../encoding/cells.ts';
import { decimalText } from '../../sql/decimal-text.ts';
import { engineTypeName, quoteString } from '../../sql/quote.ts';
import { columnList, emptyRelation } from '../../sql/relations.ts';
import { instantText } from '../../sql/temporal.ts';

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
  batches: AsyncIterable<Batch>,
  signal: AbortSignal,
): Promise<Relation> {
  const source = batches[Symbol.asyncIterator]();
  const first: Batch[] = [];
  async function* all(): AsyncGenerator<Batch> {
    yield* first.splice(0);
    for (let step = await source.next(); !step.done; step = await source.next()) yield step.value;
  }
  try {
    for (let [values, bytes] = [0, 0]; values <= MAX_VALUES && bytes <= MAX_BYTES; ) {
      const { done, value } = await source.next();
      const sql = done ? inlined(fields, first) : undefined;
      if (sql) return { sql };
      if (done) break;
      first.push(value);
      values += value.length * Math.max(1, fields.length);
      bytes += contentBytes(value.columns);
    }
    return await engine.stage(fields, all(), signal);
  } finally {
    await source.return?.();
  }
}
