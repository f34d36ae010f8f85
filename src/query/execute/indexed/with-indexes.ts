import type { Batch } from '../../../contracts/batch.ts';
import type { Values } from '../../../sql/slots.ts';
import { andThen } from '../../../util/maybe-promise.ts';
import { type CompiledQuery, datasetsOf } from '../../plan/compile.ts';
import type { Handover, QueryPlan, Rows } from '../../plan/plan.ts';
import { takeTables } from '../tables.ts';
import { planIndexed } from './plan.ts';

/** An Indexed plan if the tables' indexes give one, and otherwise `engine`, with the reason in its `EXPLAIN`. */
export async function withIndexes(compiled: CompiledQuery, first: Values, engine: QueryPlan): Promise<QueryPlan> {
  const datasets = datasetsOf(compiled);
  const tables = takeTables(datasets);
  const isIndexed = tables.length > 0 && tables.every(({ index }, at) => index && !datasets[at]?.fallback);
  if (!isIndexed || engine.waitsForOthers) return engine;
  const schema = await engine.schema(first);
  const indexed = planIndexed({ compiled, schema, datasets, tables });
  if (typeof indexed === 'string')
    return { ...engine, explain: async (...asked) => [...(await engine.explain(...asked)), ['not_indexed', indexed]] };

  const outcomeOf = (result: Batch | Handover): Rows | Handover =>
    'columns' in result ? { schema, batch: result } : result;
  const runIndexed = (values: Values) => andThen(indexed.run(values, takeTables(datasets)), outcomeOf);
  const steps = indexed.explain.join('\n');
  return {
    ...engine,
    kind: 'indexed',
    runIndexed,
    async explain(values, analyze, signal) {
      if (!analyze) return [['physical_plan', steps]];
      const start = performance.now();
      const outcome = await runIndexed(values);
      if (!('batch' in outcome)) return [['handed_over', steps], ...(await engine.explain(values, analyze, signal))];
      const time = (performance.now() - start).toFixed(2);
      return [['Plan with Metrics', `${steps}\nrows=${outcome.batch.length}, time=${time}ms`]];
    },
  };
}
