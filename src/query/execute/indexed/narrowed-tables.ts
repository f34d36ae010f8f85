import type { Engine } from '../../../contracts/engine.ts';
import type { Relation, Table } from '../../../contracts/table.ts';
import type { Field } from '../../../contracts/types.ts';
import { gather } from '../../../encoding/gather.ts';
import type { RowStore } from '../../../indexes/row-store.ts';
import type { StoredColumn } from '../../../indexes/stored-column.ts';
import type { Query } from '../../../sql/ast.ts';
import { engineTypeName, quoteIdentifier } from '../../../sql/quote.ts';
import { inlinedOrStaged } from '../../../sql/small-relation.ts';
import { bottomUp } from '../../../sql/walk.ts';
import type { Needed } from './narrow.ts';

/** Whether the query may read a column. It goes by names alone, so it may say so of more than it does. */
export function columnTest(query: Query): (field: Field) => boolean {
  const names = new Set<string>();
  const aliases = new Set<string>();
  const bare = new Set<string>();
  let readsAll = false;
  bottomUp({
    expr(expr) {
      readsAll ||= expr.kind === 'star' || expr.kind === 'position';
      for (const name of expr.kind === 'column' ? expr.path : []) names.add(name.toLowerCase());
      if (expr.kind === 'column' && expr.path.length === 1) bare.add(expr.path.join().toLowerCase());
      return expr;
    },
    from(from) {
      for (const name of from.kind === 'join' ? from.using : []) names.add(name.toLowerCase());
      if (from.kind !== 'source') return from;
      readsAll ||= from.columnAliases.length > 0;
      aliases.add(from.alias?.toLowerCase() ?? '');
      return from;
    },
  }).query(query);
  // A table's own name stands for its whole row.
  readsAll ||= [...aliases].some((alias) => bare.has(alias));
  return ({ name }) => readsAll || names.has(name.toLowerCase());
}

/** Copies the needed rows at once, and then makes them tables for the engine. The columns that are not read are NULL. */
export async function narrowedTables(
  engine: Engine,
  stores: readonly RowStore[],
  needed: Needed,
  isRead: (field: Field) => boolean,
  signal: AbortSignal,
): Promise<{ tables: Table[]; release(): void }> {
  const making = stores.map((store) => {
    const rows = Int32Array.from(needed.get(store) ?? []).sort();
    const read = store.schema.filter((field, at) => at === 0 || isRead(field));
    const columns = read.map((field) =>
      gather(field.type, [(store.columns[store.schema.indexOf(field)] as StoredColumn).view()], { rows }),
    );
    const list = store.schema.map((field) => {
      const name = quoteIdentifier(field.name);
      return read.includes(field) ? name : `NULL::${engineTypeName(field.type)} AS ${name}`;
    });
    const batches = rows.length > 0 ? [{ length: rows.length, columns }] : [];
    return inlinedOrStaged(engine, read, batches, signal).then(
      (relation): Relation => ({ ...relation, sql: `(SELECT ${list.join(', ')} FROM ${relation.sql})` }),
    );
  });
  const made = await Promise.allSettled(making);
  const release = (): void => {
    for (const each of made) if (each.status === 'fulfilled') each.value.release?.();
  };
  const tables = made.map((each, at): Table => {
    if (each.status === 'rejected') {
      release();
      throw each.reason;
    }
    const store = stores[at] as RowStore;
    const { sql } = each.value;
    const statistics = { rowCount: () => needed.get(store)?.size ?? 0 };
    return { schema: store.schema, relation: sql, statistics, scan: async () => ({ kind: 'relation', sql }) };
  });
  return { tables, release };
}
