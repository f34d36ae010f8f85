import type { Catalog } from '../../../catalog/catalog.ts';
import type { Schema } from '../../../contracts/types.ts';
import { sameSchema } from '../../../sql/relations.ts';
import { explanationRows } from '../../explain.ts';
import { type CompiledQuery, datasetsOf, filled, planKeyOf } from '../../plan/compile.ts';
import type { Describer } from '../../plan/describer.ts';
import type { QueryPlan } from '../../plan/plan.ts';
import { takeTables } from '../tables.ts';
import type { Executor } from './executor.ts';
import { preparedFormOf } from './placeholders.ts';

interface Parts {
  readonly catalog: Catalog;
  readonly describer: Describer;
  readonly executor: Executor;
}

/**
 * The plan that can run any query, and that the other kinds build on. It is Engine if the engine holds every table, and
 * Federated if some must be scanned.
 */
export function enginePlan(compiled: CompiledQuery, { catalog, describer, executor }: Parts): QueryPlan {
  const datasets = datasetsOf(compiled);
  const isInEngine = takeTables(datasets).every(({ relation }, at) => relation && !datasets[at]?.fallback);
  const preparedFor = isInEngine ? preparedFormOf(compiled) : undefined;
  let schema: Schema | undefined;
  let lastSchema: Schema | undefined;
  return {
    kind: isInEngine ? 'engine' : 'federated',
    cacheable: !compiled.volatile,
    reads: [catalog, ...datasets],
    datasets,
    waitsForOthers: compiled.callsModels || datasets.some(({ callsModels }) => callsModels),
    schema: (values) => schema ?? describer.resultOf(filled(compiled, values)).then((found) => (schema = found)),
    keyOf: (values) => planKeyOf(filled(compiled, values)),
    async open(values, signal, handover) {
      const stream = await executor.open(filled(compiled, values, preparedFor?.(values)), signal, handover?.tables);
      // Encoders remember what they make of a schema, so every run gives the same object.
      if (!lastSchema || !sameSchema(lastSchema, stream.schema)) lastSchema = stream.schema;
      return { schema: lastSchema, next: () => stream.next(), close: () => stream.close() };
    },
    explain: async (values, analyze, signal) =>
      explanationRows(await executor.explain(filled(compiled, values), analyze, signal), analyze),
  };
}
