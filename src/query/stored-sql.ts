import type { Catalog, CatalogEntry } from '../catalog/catalog.ts';
import { kindOf, messageOf, SpiceError } from '../contracts/errors.ts';
import { DEFAULT_CATALOG, displayName, nameKey, type TableName } from '../contracts/table-name.ts';
import type { Query } from '../sql/ast.ts';
import { guard } from '../sql/guard.ts';
import type { Parser } from '../sql/parse/parser.ts';
import { readStatement } from '../sql/parse/statement.ts';

/* SQL that a spicepod holds: views and `refresh_sql`. It passes the same guard as a client's. */

const UNKNOWN_COLUMNS = { source: { schema: [] } };

export async function parseStoredQuery(parser: Parser, sql: string): Promise<Query> {
  const statement = readStatement(sql);
  if (statement.kind !== 'query') throw new SpiceError('invalid_query', 'It must be a SELECT query.');
  const { query, parameters } = await parser.parse(sql, statement.tokens);
  if (parameters.length > 0) throw new SpiceError('invalid_query', 'It cannot have parameters.');
  return query;
}

/** Checks the names that a view uses, and gives what they name. Its columns can be checked only once its datasets have loaded. */
export function checkView(query: Query, catalog: Catalog): CatalogEntry[] {
  const read = new Set<CatalogEntry>();
  guard(query, (name) => {
    const entry = name.catalog === DEFAULT_CATALOG ? catalog.find(name, 'runtime') : undefined;
    if (entry) read.add(entry);
    return entry?.kind === 'view' ? { view: entry.query } : UNKNOWN_COLUMNS;
  });
  return [...read];
}

/** Parses a dataset's `refresh_sql`, which reads that dataset and no other. */
export async function parseRefreshSql(parser: Parser, sql: string, dataset: TableName): Promise<Query> {
  try {
    const query = await parseStoredQuery(parser, sql);
    const read: TableName[] = [];
    guard(query, (name) => {
      read.push(name);
      return UNKNOWN_COLUMNS;
    });
    if (read.length > 0 && read.every((name) => nameKey(name) === nameKey(dataset))) return query;
    throw new SpiceError('invalid_query', `It must select from '${displayName(dataset)}' and no other table.`);
  } catch (cause) {
    const kind = kindOf(cause) === 'read_only' ? 'invalid_query' : kindOf(cause);
    throw new SpiceError(kind, `refresh_sql is not valid. ${messageOf(cause)}`, { cause });
  }
}
