import type { Table } from '../../../contracts/table.ts';
import type { Query, Source } from '../../../sql/ast.ts';
import { bottomUp } from '../../../sql/walk.ts';

/** A mention of a dataset, fixed to the table that serves this one run, or a part of the query that a source runs. */
export interface TableSource extends Source {
  /** The datasets' names, for errors and plans. */
  readonly label: string;
  readonly table: Table;
}

export function sourcesOf(query: Query): TableSource[] {
  const sources = new Set<TableSource>();
  bottomUp({
    from(from) {
      if (from.kind === 'source') sources.add(from.source as TableSource);
      return from;
    },
  }).query(query);
  return [...sources];
}

export const labelOf = (sources: readonly TableSource[]): string =>
  [...new Set(sources.map(({ label }) => label))].join("', '");
