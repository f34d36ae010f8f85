import { LRUCache } from 'lru-cache';
import type { Catalog, Dataset, Versioned } from '../../catalog/catalog.ts';
import type { Finder, KeyValue, LookupRequest } from '../../contracts/lookup.ts';
import type { Table } from '../../contracts/table.ts';
import { type Schema, sameColumnTypes } from '../../contracts/types.ts';
import { sliceBatch } from '../../encoding/batch-ops.ts';
import type { Query } from '../../sql/ast.ts';
import { tableNameOf } from '../../sql/guard.ts';
import { keyValueOf, type Lookup, recogniseLookup } from '../execute/indexed/lookup.ts';
import type { Describer } from '../plan/describer.ts';
import { agreesWith, literalText, textShapeOf } from '../plan/text-shape.ts';
import { type PlannedLookup, type QueryRequest, withValue } from '../request.ts';
import type { CheckedStatement } from '../statement-memo.ts';

const MAX_SHAPES = 1024;

/** What is known of one shape of statement. */
interface Known extends Lookup {
  readonly dataset: Dataset;
  readonly request: LookupRequest;
  readonly tableSchema: Schema;
  readonly result: Schema;
  readonly reads: readonly Versioned[];
  served: { readonly table: Table; readonly find: Finder | undefined };
}

/** Plans for lookups by key, found from a statement's text. They need neither the parser nor the engine. */
export class Lookups {
  readonly #catalog: Catalog;
  readonly #describer: Describer;
  readonly #known = new LRUCache<string, Known>({ max: MAX_SHAPES });

  constructor(catalog: Catalog, describer: Describer) {
    this.#catalog = catalog;
    this.#describer = describer;
  }

  plan(request: QueryRequest): PlannedLookup | undefined {
    const shape = this.#known.size > 0 ? textShapeOf(request.sql) : undefined;
    const known = shape && this.#known.get(shape.key);
    if (!shape || !known) return undefined;
    const { result, reads } = known;
    const find = this.#finderOf(known);
    if (!find) {
      this.#known.delete(shape.key);
      return undefined;
    }
    const values: KeyValue[] = [];
    for (const { field, slot } of known.key) {
      const value = keyValueOf(slot, field.type.kind === 'utf8', shape.literals, request.parameters);
      if (value === undefined) return undefined;
      values.push(value);
    }
    const limit = known.limit ? Number(keyValueOf(known.limit, false, shape.literals, request.parameters)) : Infinity;
    if (!(limit >= 0)) return undefined;
    const rows = () => withValue(find(values), (batch) => sliceBatch(result, batch, 0, limit));
    return { schema: result, reads, rows };
  }

  /** Notes the shape of a statement that has passed the guard, if it is a lookup that its table can serve. */
  async learn({ sql, tokens, parsed, compiled }: CheckedStatement): Promise<void> {
    const [mention, another] = compiled.mentions;
    if (!mention || another || compiled.volatile || mention.dataset.fallback) return;
    const { dataset } = mention;
    const table = dataset.table();
    const lookup = table.index?.lookup && table.schema === mention.schema && recogniseLookup(parsed, table.schema);
    const shape = lookup && this.#isNamedBy(parsed, dataset) && textShapeOf(sql);
    if (!lookup || !shape || !agreesWith(sql, tokens)) return;
    if (JSON.stringify(shape.literals.map(literalText)) !== JSON.stringify(lookup.literals)) return;
    const wanted = { key: lookup.key.map(({ field }) => field.name), columns: lookup.columns.map(({ name }) => name) };
    const find = table.index?.lookup?.(wanted);
    if (!find) return;
    const result = await this.#describer.resultOf(compiled);
    if (!sameColumnTypes(lookup.columns, result)) return;
    this.#known.set(shape.key, {
      ...lookup,
      dataset,
      result,
      request: wanted,
      tableSchema: table.schema,
      reads: [this.#catalog, dataset],
      served: { table, find },
    });
  }

  /** For the rows as they are now, unless the dataset has been replaced, withdrawn or given other columns. */
  #finderOf(known: Known): Finder | undefined {
    const { dataset } = known;
    if (!this.#catalog.holds(dataset)) return undefined;
    try {
      const table = dataset.table();
      if (table !== known.served.table)
        known.served = {
          table,
          find: table.schema === known.tableSchema ? table.index?.lookup?.(known.request) : undefined,
        };
      return known.served.find;
    } catch {
      // The long way reports why it is not ready.
      return undefined;
    }
  }

  /** A view over the dataset mentions it too. */
  #isNamedBy({ body }: Query, dataset: Dataset): boolean {
    return (
      body.kind === 'select' && body.from?.kind === 'name' && this.#catalog.get(tableNameOf(body.from.path)) === dataset
    );
  }
}
