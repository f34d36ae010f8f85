import type { Batch, Column } from '../contracts/batch.ts';
import type { Schema } from '../contracts/types.ts';
import { cellReader } from './cells.ts';
import { gather } from './gather.ts';

/** Two values of these types are equal exactly when their cells print alike. */
const PLAIN_KEYS = new Set(['boolean', 'int', 'decimal', 'utf8', 'date', 'time', 'timestamp']);

export const isPlainKey = (key: Schema): boolean => key.every(({ type }) => PLAIN_KEYS.has(type.kind));

export const columnNamed = (schema: Schema, { columns }: Batch, name: string): Column =>
  columns[schema.findIndex((field) => field.name === name)] as Column;

/** Gives each row's plain key, which holds no NULL, as a value for a `Map` or a `Set`. */
export function keyReader(schema: Schema, key: Schema, batch: Batch): (row: number) => unknown {
  const readers = key.map(({ name, type }) => cellReader(type, columnNamed(schema, batch, name)));
  const [only] = readers;
  return only && readers.length === 1 ? only : (row) => JSON.stringify(readers.map((read) => String(read(row))));
}

/** A row of one of several batches. */
export interface Place {
  readonly batch: number;
  readonly row: number;
}

/** These fields of the rows at some places, in that order. */
export function rowsAt(schema: Schema, batches: readonly Batch[], places: readonly Place[], fields = schema): Batch {
  const picks = {
    rows: Int32Array.from(places, ({ row }) => row),
    sources: Int32Array.from(places, ({ batch }) => batch),
  };
  const columns = fields.map(({ name, type }) =>
    gather(
      type,
      batches.map((batch) => columnNamed(schema, batch, name)),
      picks,
    ),
  );
  return { length: places.length, columns };
}
