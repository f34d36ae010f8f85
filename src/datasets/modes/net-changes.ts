import type { BatchRows, Change } from '../../contracts/accelerator.ts';
import type { Column } from '../../contracts/batch.ts';
import { type Schema, UTF8 } from '../../contracts/types.ts';
import { cellReader } from '../../encoding/cells.ts';
import { columnNamed, isPlainKey, keyReader, type Place, rowsAt } from '../../encoding/row-keys.ts';

/**
 * The one edit that a few changes come to, found without the engine, whose every statement costs more than this does.
 * Undefined if they need more than a choice of rows: a truncation, a value left out, or a key that is NULL.
 */
export function netChanges(schema: Schema, key: Schema, { batches }: BatchRows): Change<BatchRows> | undefined {
  if (!isPlainKey(key)) return undefined;
  const last = new Map<unknown, Place & { readonly isDelete: boolean }>();
  for (const [at, batch] of batches.entries()) {
    const [operations, unchanged] = batch.columns.slice(schema.length) as [Column, Column];
    const lacksKey = key.some(({ name }) => columnNamed(schema, batch, name).nullCount > 0);
    if (lacksKey || unchanged.nullCount < batch.length) return undefined;
    const operationAt = cellReader(UTF8, operations);
    const keyAt = keyReader(schema, key, batch);
    for (let row = 0; row < batch.length; row++) {
      const operation = operationAt(row);
      if (operation !== 'upsert' && operation !== 'move' && operation !== 'delete') return undefined;
      const id = keyAt(row);
      // Rows are stored in the order of their last changes.
      last.delete(id);
      last.set(id, { batch: at, row, isDelete: operation === 'delete' });
    }
  }
  const picked = (fields: Schema, places: readonly Place[]): BatchRows | undefined =>
    places.length > 0
      ? { schema: fields, batches: [rowsAt(schema, batches, places, fields)], rowCount: places.length }
      : undefined;
  const places = [...last.values()];
  const kept = places.filter(({ isDelete }) => !isDelete);
  return { remove: picked(key, places), insert: picked(schema, kept) };
}
