import { UTF8 } from '../contracts/types.ts';
import { batchFromRows } from '../encoding/cells.ts';
import { tableFormat } from '../encoding/text-table.ts';

export interface OutputOptions {
  readonly output: 'table' | 'json';
}

/** Rows of text in a box. */
export function boxed(headings: readonly string[], rows: readonly (readonly string[])[]): string {
  const schema = headings.map((name) => ({ name, type: UTF8 }));
  const encoder = tableFormat.createEncoder(schema);
  return Buffer.concat([...encoder.push(batchFromRows(schema, rows)), ...encoder.finish()])
    .toString()
    .trimEnd();
}

export type Item = Readonly<Record<string, unknown>>;

/** `columns` maps each heading to the key of its value. */
export function listed(items: readonly Item[], columns: Record<string, string>, { output }: OutputOptions): string {
  if (output === 'json') return JSON.stringify(items);
  const rows = items.map((item) => Object.values(columns).map((key) => String(item[key] ?? '')));
  return boxed(Object.keys(columns), rows);
}
