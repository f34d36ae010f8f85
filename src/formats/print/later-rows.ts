import type { Batch } from '../../spi/batch.ts';
import type { RowStyle } from '../../spi/format.ts';
import type { Schema } from '../../spi/types.ts';
import { laterCsvRows } from '../csv.ts';
import { laterJsonRows } from './json-rows.ts';

/** Prints rows that follow others in a large result, on any thread. */
export const printLaterRows = (style: RowStyle, schema: Schema, batch: Batch): Uint8Array[] =>
  (style === 'json' ? laterJsonRows : laterCsvRows)(schema, batch);
