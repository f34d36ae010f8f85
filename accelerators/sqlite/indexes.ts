import type { Index } from '../../src/contracts/accelerator.ts';
import type { Filter } from '../../src/contracts/table.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { storedColumn, type VersionRecord } from '../common/copy-store.ts';

/** The first columns of an index, as far as they narrow a search. */
export interface IndexPrefix {
  /** Quoted. */
  readonly name: string;
  readonly columns: readonly string[];
}

export const indexName = (table: string, position: number): string => quoteIdentifier(`index_${position}_${table}`);

export const removedIndex = (table: string): string => quoteIdentifier(`removed_${table}`);

export function indexStatements({ table, schema, indexes }: VersionRecord): string[] {
  const on = `ON ${quoteIdentifier(table)}`;
  const columnsOf = ({ columns }: Index): string => columns.map((name) => storedColumn(schema, name).sql).join(', ');
  return indexes.map((index, at) => `CREATE INDEX ${indexName(table, at)} ${on} (${columnsOf(index)})`);
}

/**
 * The index that narrows a search most, given the columns that must equal something and those that lie in a range.
 * Between equals, an index that is used whole wins, and then a key.
 */
export function bestIndex(
  { table, indexes }: VersionRecord,
  equal: ReadonlySet<string>,
  ranged: ReadonlySet<string> = new Set(),
): IndexPrefix | undefined {
  const candidates = indexes.map(({ columns, declared }, at) => {
    const unmatched = columns.findIndex((column) => !equal.has(column));
    const equalities = unmatched < 0 ? columns.length : unmatched;
    const length = equalities + Number(ranged.has(columns[equalities] as string));
    const score = 4 * (equalities + length) + 2 * Number(length === columns.length) + Number(!declared);
    return { name: indexName(table, at), columns: columns.slice(0, length), score };
  });
  return candidates.filter(({ columns }) => columns.length > 0).sort((a, b) => b.score - a.score)[0];
}

type ColumnFilter = Extract<Filter, { column: string }>;

const isEquality = (filter: ColumnFilter): boolean =>
  filter.kind === 'compare' ? filter.operator === '=' : filter.kind !== 'isNotNull';

/** The best index for filters that must all hold, and those of them that it serves. */
export function indexFor(
  record: VersionRecord,
  filters: readonly Filter[],
): { name: string; filters: Filter[] } | undefined {
  const narrowing = filters.filter(
    (filter): filter is ColumnFilter =>
      'column' in filter && (isEquality(filter) || (filter.kind === 'compare' && filter.operator !== '<>')),
  );
  const columnsOf = (some: readonly ColumnFilter[]): Set<string> => new Set(some.map(({ column }) => column));
  const index = bestIndex(record, columnsOf(narrowing.filter(isEquality)), columnsOf(narrowing));
  return index && { name: index.name, filters: narrowing.filter(({ column }) => index.columns.includes(column)) };
}

/**
 * Marks the rows that equal one in the table `keys`, whose columns are named as the copy's. The index is searched
 * once for each distinct value, so one that narrows little costs no more than a scan.
 */
export function removalStatement(
  record: VersionRecord,
  keys: string,
  columns: readonly string[],
  nullsMatch: boolean,
): string {
  const table = quoteIdentifier(record.table);
  const list = (alias: string, names: readonly string[]): string =>
    names.map((name) => `${alias}.${storedColumn(record.schema, name).sql}`).join(', ');
  const same = (alias: string, names: readonly string[]): string =>
    `(${list(alias, names)}) ${nullsMatch ? 'IS' : '='} (${list('t', names)})`;
  const index = bestIndex(record, new Set(columns));
  const candidates = index
    ? `(SELECT DISTINCT ${list('k', index.columns)} FROM ${keys} k) sought
       CROSS JOIN ${table} t INDEXED BY ${index.name} ON ${same('sought', index.columns)}`
    : `${table} t NOT INDEXED`;
  const rest =
    index?.columns.length === columns.length ? 'true' : `EXISTS (SELECT 1 FROM ${keys} k WHERE ${same('k', columns)})`;
  return `UPDATE ${table} SET removed = ${record.version + 1} WHERE rowid IN (
    SELECT t.rowid FROM ${candidates} WHERE +t.rowid <= ${record.lastRow} AND t.removed IS NULL AND ${rest})`;
}
