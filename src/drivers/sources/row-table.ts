import type { Engine } from '../../contracts/engine.ts';
import type { ScanRequest, Table } from '../../contracts/table.ts';
import type { Field, Schema } from '../../contracts/types.ts';
import { scanOfTexts, type TextRow } from './kit.ts';

export interface RowSource extends Pick<Table, 'schema' | 'close' | 'explain'> {
  /** At least the rows that pass the filters, with the values of `fields`. It is left early once a limit is met. */
  pages(fields: Schema, request: ScanRequest, signal: AbortSignal): AsyncIterable<readonly TextRow[]>;
}

async function* atLeast(count: number, pages: AsyncIterable<readonly TextRow[]>): AsyncGenerator<readonly TextRow[]> {
  let left = count;
  for await (const page of pages) {
    yield page;
    left -= page.length;
    if (left <= 0) return;
  }
}

/** A table over a source that gives its rows a page at a time. */
export function rowTable(engine: Engine, { pages, ...table }: RowSource): Table {
  return {
    ...table,
    scan(asked, signal) {
      // These sources apply filters loosely, and a limit holds only behind exact ones.
      const request = asked.filters.length > 0 ? { ...asked, limit: undefined } : asked;
      const fields = request.columns.map((name) => table.schema.find((field) => field.name === name) as Field);
      return scanOfTexts(
        engine,
        fields,
        atLeast(request.limit ?? Number.POSITIVE_INFINITY, pages(fields, request, signal)),
        signal,
      );
    },
  };
}
