import type { Term } from '../../contracts/dialect.ts';
import type { RemoteSelect, SqlSource } from '../../contracts/remote.ts';
import type { Scan, ScanRequest, Statistics, Table } from '../../contracts/table.ts';
import type { Field, Schema } from '../../contracts/types.ts';
import { quoteIdentifier } from '../quote.ts';
import { narrowSelect, printStatement } from './select.ts';

/** A column of a source's table: its name here, and the expression that reads it there. */
export type RemoteColumn = Term & { readonly name: string };

export interface RemoteTableParts {
  readonly source: SqlSource;
  /** The table's quoted name in the source. */
  readonly name: string;
  /** `alias` is a plain word that stands for the table, to qualify each column with. */
  columns(alias: string): readonly RemoteColumn[];
  readonly estimatedRows?: number | undefined;
  readonly indexes?: Statistics['indexes'];
  close?(): Promise<void>;
}

const BASE_TABLES = new WeakMap<RemoteSelect, RemoteTableParts>();

/** The table under another alias, so that one statement can read it twice. */
export function aliasedSelect(select: RemoteSelect, alias: string): RemoteSelect | undefined {
  const parts = BASE_TABLES.get(select);
  return parts && selectAll(parts, alias);
}

const selectAll = ({ source, name, columns }: RemoteTableParts, alias: string): RemoteSelect => ({
  source,
  columns: columns(alias),
  from: `${name} ${alias}`,
  where: [],
  having: [],
  orderBy: [],
});

/** A table in a SQL source. It turns scans into SQL, and lets the planner send whole queries there. */
export function remoteTable(parts: RemoteTableParts): Table {
  const select = selectAll(parts, 't');
  BASE_TABLES.set(select, parts);
  const schema = parts.columns('t').map(({ name, type }): Field => ({ name, type }));
  return {
    ...selectTable(select, schema),
    statistics: { estimatedRows: parts.estimatedRows, indexes: parts.indexes },
    close: async () => parts.close?.(),
  };
}

/** The rows of a remote query as a table. */
export function selectTable(select: RemoteSelect, schema: Schema): Table {
  const sqlFor = (request: ScanRequest): string => printStatement(narrowSelect(select, schema, request));
  return {
    schema,
    remote: select,
    explain: async (request) => `${select.source.label}: ${sqlFor(request)}`,
    async scan(request, signal): Promise<Scan> {
      const fields = request.columns.map((name) => schema.find((field) => field.name === name) as Field);
      const scan = await select.source.run({ sql: sqlFor(request), schema: fields, purpose: 'stage' }, signal);
      if (scan.kind === 'batches' || fields.length === 0) return scan;
      const names = fields.map(({ name }, at) => `#${at + 1} AS ${quoteIdentifier(name)}`);
      return { ...scan, sql: `(SELECT ${names.join(', ')} FROM ${scan.sql})` };
    },
  };
}

/** Each index's columns, from rows of an index and a column, in the columns' order. An expression ends an index. */
export function indexColumns(rows: readonly (readonly unknown[])[]): string[][] {
  return [...new Set(rows.map(([index]) => index))].map((wanted) => {
    const columns = rows.filter(([index]) => index === wanted).map(([, column]) => column);
    const end = columns.findIndex((column) => !column);
    return columns.slice(0, end < 0 ? undefined : end).map(String);
  });
}
