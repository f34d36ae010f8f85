import type { BatchRows, Change } from '../../contracts/accelerator.ts';
import type { Batch, Column } from '../../contracts/batch.ts';
import type { Schema } from '../../contracts/types.ts';
import { cellReader } from '../../encoding/cells.ts';
import { gather } from '../../encoding/gather.ts';

/** Two values of these types are equal exactly when their cells print alike. */
const PLAIN_KEYS = new Set(['boolean', 'int', 'decimal', 'utf8', 'date', 'time', 'timestamp']);

interface Place {
  readonly batch: number;
  readonly row: number;
  readonly isDelete: boolean;
}

/**
 * The one edit that a few changes come to, found without the engine, whose every statement costs more than this does.
 * Undefined if they need more than a choice of rows: a truncation, a value left out, or a key that is NULL.
 */
export function netChanges(schema: Schema, key: Schema, changes: BatchRows): Change<BatchRows> | undefined {
  if (!key.every(({ type }) => PLAIN_KEYS.has(type.kind))) return undefined;
  const { batches } = changes;
  const positionsOf = (fields: Schema): number[] => fields.map((field) => schema.indexOf(field));
  const last = new Map<unknown, Place>();
  for (const [batch, { length, columns }] of batches.entries()) {
    const [operations, unchanged] = columns.slice(schema.length) as [Column, Column];
    const keyColumns = positionsOf(key).map((at) => columns[at] as Column);
    if (unchanged.nullCount < length || keyColumns.some(({ nullCount }) => nullCount > 0)) return undefined;
    const operationAt = cellReader({ kind: 'utf8' }, operations);
    const readers = key.map(({ type }, at) => cellReader(type, keyColumns[at] as Column));
    for (let row = 0; row < length; row++) {
      const operation = operationAt(row);
      if (operation === 'truncate') return undefined;
      const id = readers.length === 1 ? readers[0]?.(row) : JSON.stringify(readers.map((read) => String(read(row))));
      // Rows are stored in the order of their last changes.
      last.delete(id);
      last.set(id, { batch, row, isDelete: operation === 'delete' });
    }
  }

  function picked(fields: Schema, places: readonly Place[]): BatchRows | undefined {
    if (places.length === 0) return undefined;
    const picks = {
      rows: Int32Array.from(places, ({ row }) => row),
      sources: Int32Array.from(places, ({ batch }) => batch),
    };
    const columnsAt = (at: number): Column[] => batches.map(({ columns }) => columns[at] as Column);
    const columns = fields.map((field) => gather(field.type, columnsAt(schema.indexOf(field)), picks));
    const batch: Batch = { length: places.length, columns };
    return { schema: fields, batches: [batch], rowCount: places.length };
  }
  const places = [...last.values()];
  const kept = places.filter(({ isDelete }) => !isDelete);
  return { remove: picked(key, places), insert: picked(schema, kept) };
}
