import type { Engine } from '../../../contracts/engine.ts';
import type { Filter, Literal, ScanRequest } from '../../../contracts/table.ts';
import { type Field, sameType } from '../../../contracts/types.ts';
import type { KeyLink } from '../../../engine/plans/links.ts';
import { engineWhere } from '../../../sql/print/engine-filter.ts';
import { quoteIdentifier } from '../../../sql/quote.ts';
import { literalAs } from '../../../sql/remote/literals.ts';
import type { TableSource } from './table-source.ts';

export type Link = KeyLink<TableSource>;

const MAX_KEYS = 10_000;
const MAX_KEY_CHARACTERS = 500_000;
/** A side with more rows is not small, and is not worth waiting for. */
const MAX_SMALL_ROWS = 100_000;
/** A table with fewer rows is read faster than its keys are sent. */
const MIN_LARGE_ROWS = 1000;
const UNKNOWN_ROWS = 1_000_000;
const FILTERED_SHARE = 0.1;
const KEY_KINDS = new Set(['int', 'decimal', 'utf8', 'date', 'timestamp']);

/** Zero for a table that is cheap to look into. */
const storedRows = ({ table }: TableSource): number =>
  table.statistics?.estimatedRows ?? (table.remote ? UNKNOWN_ROWS : 0);

/** The links worth using. Each leads from a smaller scan to a larger one, so none waits for itself. */
export function usefulLinks(links: readonly Link[], requests: ReadonlyMap<TableSource, ScanRequest>): Link[] {
  const fetchedRows = (source: TableSource): number => {
    const filtered = requests.get(source)?.filters.length || source.table.remote?.where.length;
    return storedRows(source) * (filtered ? FILTERED_SHARE : 1);
  };
  return links.filter(({ from, to }) => {
    const a = from.field.type;
    const b = to.field.type;
    const comparable = KEY_KINDS.has(a.kind) && (sameType(a, b) || (a.kind === 'int' && b.kind === 'int'));
    const small = fetchedRows(from.table);
    return (
      comparable &&
      storedRows(to.table) >= MIN_LARGE_ROWS &&
      small <= MAX_SMALL_ROWS &&
      small * 2 < fetchedRows(to.table)
    );
  });
}

/** A filter for the link's large side, from the rows of its small one. Undefined if those turn out too many. */
export async function keyFilter(
  engine: Pick<Engine, 'rows'>,
  { from, to }: Record<'from' | 'to', { readonly field: Field }>,
  relation: string,
  filters: readonly Filter[],
  signal: AbortSignal,
): Promise<Filter | undefined> {
  const rows = `SELECT ${quoteIdentifier(from.field.name)} AS key FROM ${relation}${engineWhere(filters)} LIMIT ${MAX_SMALL_ROWS + 1}`;
  const keys = `SELECT key, count(*) AS uses FROM (${rows}) GROUP BY key`;
  const fits = `count(key) <= ${MAX_KEYS} AND coalesce(sum(uses), 0) <= ${MAX_SMALL_ROWS} AND coalesce(sum(strlen(key::VARCHAR)), 0) <= ${MAX_KEY_CHARACTERS}`;
  const list = 'coalesce(list(key::VARCHAR ORDER BY key) FILTER (key IS NOT NULL), [])';
  const [found] = await engine.rows(`SELECT ${list} AS keys FROM (${keys}) HAVING ${fits}`, { signal });
  if (!found) return undefined;
  const { name: column, type } = to.field;
  const literals = (found.keys as string[]).map((text) => literalAs(text, type));
  const values = literals.filter((literal): literal is Literal => literal !== undefined);
  // An integer outside the column's range matches nothing. Any other value that cannot be spelt might.
  return values.length === literals.length || type.kind === 'int' ? { kind: 'in', column, values } : undefined;
}
