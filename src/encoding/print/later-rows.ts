import type { Batch } from '../../contracts/batch.ts';
import type { RowStyle } from '../../contracts/format.ts';
import type { Schema } from '../../contracts/types.ts';
import { laterCsvRows } from '../csv.ts';
import { laterJsonRows } from './json-rows.ts';

/** Prints rows that follow others in a large result, on any thread. */
export const printLaterRows = (style: RowStyle, schema: Schema, batch: Batch): Uint8Array[] =>
  (style === 'json' ? laterJsonRows : laterCsvRows)(schema, batch);
