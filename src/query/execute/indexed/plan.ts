/*
 * Chooses how a statement uses the indexes in memory:
 *
 * 1. Its loops give the whole result, if it uses only primitives and reaches each large table through an index.
 * 2. Or else they narrow its tables, and the engine finishes.
 * 3. Or else the engine runs it as it is, and EXPLAIN says why.
 */

import type { Dataset } from '../../../catalog/catalog.ts';
import { isAligned } from '../../../catalog/snapshot.ts';
import type { Batch } from '../../../contracts/batch.ts';
import type { Engine } from '../../../contracts/engine.ts';
import { type Schema, sameColumnTypes } from '../../../contracts/types.ts';
import { memoryOf } from '../../../indexes/memory-copy.ts';
import { RowStore } from '../../../indexes/row-store.ts';
import type { Query } from '../../../sql/ast.ts';
import type { Parser } from '../../../sql/parse/parser.ts';
import type { Values } from '../../../sql/slots.ts';
import { andThen, type MaybePromise } from '../../../util/maybe-promise.ts';
import { type CompiledQuery, datasetsOf, quickKeysOf } from '../../plan/compile.ts';
import type { QueryPlan, Rows } from '../../plan/plan.ts';
import { withCleanUp } from '../../streams.ts';
import { labelOf } from '../engine/run-tables.ts';
import { takeTables } from '../tables.ts';
import { compileQuery } from './compile.ts';
import { CurrentLoops } from './current.ts';
import { TooManyRows, Unsupported, unsupported } from './limits.ts';
import { planLookup } from './lookup.ts';
import { compileNarrowing } from './narrow.ts';
import { columnTest, narrowedTables } from './narrowed-tables.ts';
import { treeToBind } from './tree.ts';

export interface IndexedParts {
  readonly engine: Engine;
  readonly parser: Parser;
}

interface Statement {
  readonly datasets: readonly Dataset[];
  readonly compiled: CompiledQuery;
  readonly tree: Query;
  readonly schema: Schema;
  /** The plan that runs it on the engine. */
  readonly base: QueryPlan;
}

/** The engine scans fewer rows than this, where it holds them, sooner than it takes in narrowed ones. */
const MIN_ROWS_TO_NARROW = 100_000;

/** Undefined unless all the datasets are in memory, at one commit. */
function storesOf(datasets: readonly Dataset[]): RowStore[] | undefined {
  const stores: RowStore[] = [];
  for (const table of takeTables(datasets)) {
    const store = memoryOf(table)?.store;
    if (!store) return undefined;
    stores.push(store);
  }
  return datasets.length < 2 || isAligned(datasets) ? stores : undefined;
}

const sameSchema = (a: Schema, b: Schema): boolean =>
  sameColumnTypes(a, b) && a.every(({ name }, at) => name === b[at]?.name);

const reasonOf = (refusal: Unsupported): string =>
  refusal instanceof TooManyRows
    ? `No Indexed plan, because ${refusal.message}.`
    : `Indexed plans do not compute ${refusal.message}.`;

const explained = (base: QueryPlan, reason: () => MaybePromise<string>): QueryPlan => ({
  ...base,
  explain: async (...asked) => [...(await base.explain(...asked)), ['not_indexed', await reason()]],
});

function indexedPlan(
  { base, schema, compiled }: Pick<Statement, 'base' | 'schema' | 'compiled'>,
  steps: readonly string[],
  run: (values: Values) => MaybePromise<Batch | undefined>,
): QueryPlan {
  const outcomeOf = (batch: Batch | undefined): Rows | undefined => batch && { schema, batch };
  const text = steps.join('\n');
  return {
    ...base,
    kind: 'indexed',
    keyOf: quickKeysOf(compiled),
    runIndexed: (values) => andThen(run(values), outcomeOf),
    async explain(values, analyze, signal) {
      if (!analyze) return [['physical_plan', text]];
      const start = performance.now();
      const batch = await run(values);
      if (!batch) return [['handed_over', text], ...(await base.explain(values, analyze, signal))];
      return [['Plan with Metrics', `${text}\nrows=${batch.length}, time=${(performance.now() - start).toFixed(2)}ms`]];
    },
  };
}

function narrowingPlan(
  { datasets, tree, base }: Statement,
  first: readonly RowStore[],
  refusal: Unsupported,
  engine: Engine,
): QueryPlan {
  const isRead = columnTest(tree);
  const loops = new CurrentLoops(datasets, (find, stores) => {
    const isFew = stores.reduce((sum, { rowCount }) => sum + rowCount, 0) < MIN_ROWS_TO_NARROW;
    if (isFew && base.kind === 'engine') unsupported(refusal.message);
    return compileNarrowing(tree, find);
  });
  const open: QueryPlan['open'] = async (values, signal) => {
    const stores = storesOf(datasets);
    const current = stores && loops.over(stores);
    const needed = current instanceof Unsupported ? undefined : current?.run(values);
    if (!stores || !needed) return base.open(values, signal);
    const { tables, release } = await narrowedTables(engine, stores, needed, isRead, signal);
    try {
      return withCleanUp(await base.open(values, signal, { tables }), release);
    } catch (error) {
      release();
      throw error;
    }
  };
  const planned = loops.over(first);
  if (planned instanceof Unsupported) {
    const reasons = [refusal, ...(planned instanceof TooManyRows ? [planned] : [])];
    return { ...explained(base, () => reasons.map(reasonOf).join(' ')), open };
  }
  const narrowing = ['narrowed_rows', `${planned.steps.join('\n')}\nThe engine finishes. ${reasonOf(refusal)}`];
  return {
    ...base,
    kind: 'indexed',
    open,
    explain: async (...asked) => [narrowing, ...(await base.explain(...asked))],
  };
}

function overStores(statement: Statement, first: readonly RowStore[], engine: Engine): QueryPlan {
  const { datasets, tree, schema, base } = statement;
  const loops = new CurrentLoops(datasets, (find) => compileQuery(tree, schema, find));
  const planned = loops.over(first);
  if (planned instanceof TooManyRows) return explained(base, () => reasonOf(planned));
  if (planned instanceof Unsupported) return narrowingPlan(statement, first, planned, engine);
  return indexedPlan(statement, planned.steps, (values) => {
    const stores = storesOf(datasets);
    const current = stores && loops.over(stores);
    return current instanceof Unsupported ? undefined : current?.run(values);
  });
}

/** Plans over stand-ins without indexes for the tables that are not in memory, to say which index each would need. */
function whyNotInMemory({ datasets, tree, schema }: Statement): string {
  const tables = takeTables(datasets);
  const troubled = tables.findIndex((table) => memoryOf(table)?.problem);
  const problem = tables[troubled] && memoryOf(tables[troubled])?.problem;
  if (problem) return `${labelOf(datasets[troubled] as Dataset)} has no indexes in memory. ${problem}`;
  const stores = tables.map(
    (table) =>
      memoryOf(table)?.store ??
      Object.assign(new RowStore(table.schema, []), { rowCount: table.statistics?.rowCount?.() ?? 0 }),
  );
  const planned = new CurrentLoops(datasets, (find) => compileQuery(tree, schema, find)).over(stores);
  if (planned instanceof Unsupported) return reasonOf(planned);
  const absent = datasets.filter((_, at) => tables[at] && !memoryOf(tables[at])?.store).map(labelOf);
  return `No Indexed plan, because ${absent.join(' and ')} has no primary_key or indexes.`;
}

/** An Indexed plan if the tables' indexes give one, and otherwise `base`. */
export async function withIndexes(
  compiled: CompiledQuery,
  first: Values,
  base: QueryPlan,
  { engine, parser }: IndexedParts,
): Promise<QueryPlan> {
  const datasets = datasetsOf(compiled);
  if (datasets.length === 0 || base.waitsForOthers || datasets.some(({ fallback }) => fallback)) return base;
  const tables = takeTables(datasets);
  const statement = async (): Promise<Statement> => {
    const schema = await base.schema(first);
    return { datasets, base, schema, compiled, tree: await treeToBind(compiled.query, first, parser) };
  };
  if (!tables.every(memoryOf)) {
    const [table, another] = tables;
    if (!table?.index?.lookup || another) return base;
    const schema = await base.schema(first);
    const lookup = planLookup(compiled.guarded, schema, table);
    return lookup
      ? indexedPlan({ base, schema, compiled }, [lookup.step], (values) => lookup.run(values, takeTables(datasets)))
      : base;
  }
  await Promise.all(tables.map((table) => memoryOf(table)?.loading));
  const presentStores = () => takeTables(datasets).flatMap((table) => memoryOf(table)?.store ?? []);
  const ready = presentStores().length === datasets.length ? await statement() : undefined;
  const stores = presentStores();
  const isSame =
    stores.length === datasets.length &&
    stores.every((store, at) => sameSchema(store.schema, tables[at]?.schema ?? []));
  return ready && isSame
    ? overStores(ready, stores, engine)
    : explained(base, async () => whyNotInMemory(await statement()));
}
