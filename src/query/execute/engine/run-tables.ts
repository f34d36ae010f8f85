import type { Dataset, DatasetMention } from '../../../catalog/catalog.ts';
import type { Table } from '../../../contracts/table.ts';
import { displayName } from '../../../contracts/table-name.ts';
import type { Query, Source } from '../../../sql/ast.ts';
import { printQuery } from '../../../sql/print/engine-sql.ts';
import { bottomUp } from '../../../sql/walk.ts';
import type { CompiledQuery } from '../../plan/compile.ts';
import type { TableSource } from '../federated/table-source.ts';
import { hasFewRows } from './few-rows.ts';

/** The table that serves each dataset for one run, so that every mention of it reads the same copy. */
export type Tables = ReadonlyMap<Dataset, Table>;

const datasetOf = (source: Source): Dataset => (source as DatasetMention).dataset;

export const labelOf = ({ title, name }: Dataset): string => title ?? displayName(name);

export function withTables(query: Query, tables: Tables): Query {
  return bottomUp({
    from(from) {
      if (from.kind !== 'source') return from;
      const dataset = datasetOf(from.source);
      const table = tables.get(dataset) as Table;
      const source: TableSource = {
        schema: from.source.schema,
        label: labelOf(dataset),
        table,
      };
      return { ...from, source };
    },
  }).query(query);
}

/** The query's SQL, if the engine holds all its tables. */
export function inEngine(query: Query, tables: Tables): string | undefined {
  if (![...tables.values()].every((table) => table.relation)) return undefined;
  return printQuery(query, (source) => tables.get(datasetOf(source))?.relation ?? '');
}

export const isSmall = ({ query, volatile }: CompiledQuery, tables: Tables): boolean =>
  !volatile && hasFewRows(query, (source) => tables.get(datasetOf(source))?.statistics?.rowCount?.());
