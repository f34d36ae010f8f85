import type { BatchStream } from '../../../contracts/batch.ts';
import type { Schema } from '../../../contracts/types.ts';
import type { Query } from '../../../sql/ast.ts';
import type { Values } from '../../../sql/slots.ts';
import { spanOfSignal } from '../../../telemetry/tasks.ts';
import { type CompiledQuery, filled } from '../../plan/compile.ts';
import type { Describer } from '../../plan/describer.ts';
import type { QueryPlan } from '../../plan/plan.ts';
import type { QueryRequest } from '../../request.ts';
import type { Executor } from '../engine/executor.ts';
import { announcedStream } from '../engine/result-types.ts';
import { withTables } from '../engine/run-tables.ts';

/** A distributed engine, for queries whose sources are `TableSource`s. A text says why a query runs locally instead. */
export interface Cluster {
  open(query: Query, schema: Schema, signal: AbortSignal): Promise<BatchStream | string>;
  explain(query: Query, schema: Schema, signal: AbortSignal): Promise<{ readonly sql: string } | string>;
  close(): Promise<void>;
}

/** A comment, so that it works on every protocol, and the SQL stays valid elsewhere. */
const HINT = /^\s*(explain\s+(analyze\s+)?)?(select\s+)?\/\*\+\s*cluster\s*\*\//i;

export const wantsCluster = ({ sql, isAsync }: QueryRequest): boolean => isAsync || HINT.test(sql);

interface Parts {
  readonly describer: Describer;
  readonly executor: Executor;
}

/** Runs on the cluster, unless the query would mean something else there. Then `local` runs it. */
export function clusterPlan(
  cluster: Cluster,
  compiled: CompiledQuery,
  local: QueryPlan,
  { describer, executor }: Parts,
): QueryPlan {
  async function forCluster(values: Values): Promise<[Query, Schema]> {
    const { query, wideIntegers } = filled(compiled, values);
    return [withTables(query, executor.tablesOf(compiled)), await describer.schemaOf(query, wideIntegers)];
  }

  return {
    ...local,
    kind: 'cluster',
    waitsForOthers: true,
    async open(values, signal) {
      const outcome = await cluster.open(...(await forCluster(values)), signal);
      const task = spanOfSignal.get(signal)?.task;
      if (task)
        task.labels = { ...task.labels, cluster: typeof outcome === 'object' ? 'spark' : `local, because ${outcome}` };
      return typeof outcome === 'object' ? announcedStream(outcome, compiled.outputs) : local.open(values, signal);
    },
    async explain(values, analyze, signal) {
      const outcome = analyze
        ? 'EXPLAIN ANALYZE times the local plan'
        : await cluster.explain(...(await forCluster(values)), signal);
      if (typeof outcome === 'object') return [['cluster', `Runs on Spark: ${outcome.sql}`]];
      return [
        ['cluster', `Runs locally, because ${outcome.replace(/\.?$/, '.')}`],
        ...(await local.explain(values, analyze, signal)),
      ];
    },
  };
}
