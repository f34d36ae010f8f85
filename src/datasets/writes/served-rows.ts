import { type Filter, type Table, withScan } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import { type Candidates, ROW_ID } from '../../contracts/writer.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { reshaped, sameValues } from '../../sql/relations.ts';
import { tokenize } from '../../sql/tokens.ts';
import { resolveKeys } from '../copy/keys.ts';
import { matching } from '../copy/matching.ts';
import type { Workspace } from '../copy/workspace.ts';
import type { Refresh } from '../modes/refresh.ts';

/* A source's rows as the dataset shows them, which is what the WHERE of a write must see. */

/** The columns that tell one row of the copy from another. */
export const identityOf = ({ acceleration, schema }: Refresh): Schema =>
  resolveKeys(acceleration.keys, schema).find(({ primary }) => primary)?.fields ?? schema;

const columnsIn = (filter: Filter): string[] =>
  'filters' in filter ? filter.filters.flatMap(columnsIn) : [filter.column];

function withRowId(sql: string): string {
  const select = tokenize(sql).find(({ text }) => text.toLowerCase() === 'select');
  const at = select ? select.start + select.text.length : 0;
  return `${sql.slice(0, at)} ${quoteIdentifier(ROW_ID.name)}, ${sql.slice(at)}`;
}

/** A table with the source's columns, seen through `refresh_sql`. It keeps `ROW_ID` if it has that. */
export async function throughRefreshSql(refresh: Refresh, work: Workspace, table: Table): Promise<Table> {
  const { reader, dataset, sql: written } = refresh;
  const hasId = table.schema.includes(ROW_ID);
  const schema = hasId ? [...refresh.schema, ROW_ID] : refresh.schema;
  const dropsId =
    hasId && !(await reader.schemaOf(dataset.name, table, written)).some(({ name }) => name === ROW_ID.name);
  const sql = written !== undefined && dropsId ? withRowId(written) : written;
  const passes = await reader.passedColumns(dataset.name, table.schema, written);
  return {
    schema,
    statistics: { estimatedRows: table.statistics?.estimatedRows },
    async scan({ filters }, signal) {
      const sent = filters.filter((filter) => columnsIn(filter).every((name) => passes.has(name)));
      const filtered = withScan(table, ({ columns, filters: own }) =>
        table.scan({ columns, filters: [...own, ...sent] }, signal),
      );
      const rows = await reader.read(dataset.name, table.relation ? table : filtered, sql, signal);
      return { kind: 'relation', sql: reshaped(work.own(rows, rows.schema), schema).sql };
    },
  };
}

/** The rows that an UPDATE or DELETE may choose from: never one that the dataset's settings keep out of it. */
export async function servedRows(refresh: Refresh, work: Workspace, candidates: Candidates): Promise<Candidates> {
  if (!refresh.partial && refresh.schema.length === refresh.source.schema.length) return candidates;
  const table = await throughRefreshSql(refresh, work, candidates);
  const { acceleration, copy } = refresh;
  const ages = acceleration.refresh.dataWindow !== undefined || acceleration.retention !== undefined;
  if (!ages || !copy.complete) return table;
  // Rows leave the copy some time after they have grown too old, so only it can tell which are served.
  const identity = identityOf(refresh);
  return withScan(table, async (request) => {
    const rows = await work.hold(await work.scan(table, table.schema, request.filters));
    const held = await matching(work, copy.stored.table, { sql: rows.sql, schema: identity });
    const from = `${rows.sql} AS r SEMI JOIN ${held.sql} AS h ON ${sameValues('r', 'h', identity, true)}`;
    return { kind: 'relation', sql: `(SELECT * FROM ${from})` };
  });
}
