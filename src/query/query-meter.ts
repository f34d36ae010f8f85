import type { ErrorKind } from '../contracts/errors.ts';
import type { Family, Metrics, Series } from '../telemetry/metrics.ts';
import type { Labels } from '../telemetry/tasks.ts';
import type { PlanKind } from './plan/plan.ts';
import type { CacheStatus, Protocol } from './request.ts';

/** The series of one protocol. */
export interface ProtocolMeter {
  readonly labels: Labels;
  count(milliseconds: number, rows: number, bytes: number, cacheStatus: CacheStatus | undefined): void;
  executed(plan: PlanKind, milliseconds: number): void;
  failed(kind: ErrorKind): void;
}

/** Counts queries and their use of the cache. */
export class QueryMeter {
  readonly #families: Record<'executions' | 'failures' | 'duration' | 'execution' | 'runs' | 'rows' | 'bytes', Family>;
  readonly #hits: Series;
  readonly #misses: Series;
  readonly #protocols: Partial<Record<Protocol, ProtocolMeter>> = {};

  constructor(metrics: Metrics) {
    this.#families = {
      executions: metrics.define('counter', 'query_executions', 'Statements that have ended, cache hits included.'),
      failures: metrics.define('counter', 'query_failures', 'Statements that failed or were cancelled.'),
      duration: metrics.define('histogram', 'query_duration_ms', "From a statement's arrival to its last byte."),
      execution: metrics.define('histogram', 'query_execution_duration_ms', 'The same without planning and waiting.'),
      runs: metrics.define('counter', 'query_plan_runs', 'Statements that were run, by their kind of plan.'),
      rows: metrics.define('counter', 'query_returned_rows', 'Rows in results.'),
      bytes: metrics.define('counter', 'query_returned_bytes', 'Encoded bytes in results.'),
    };
    this.#hits = metrics.define('counter', 'results_cache_hits', 'Queries answered from the cache.')();
    this.#misses = metrics.define('counter', 'results_cache_misses', 'Cacheable queries that had to run.')();
    const requests = (): number => this.#hits.value + this.#misses.value;
    metrics.read('counter', 'results_cache_requests', 'Hits and misses.', requests);
    metrics.read(
      'gauge',
      'results_cache_hit_ratio',
      'Hits as a share of requests.',
      () => this.#hits.value / (requests() || 1),
    );
  }

  of(protocol: Protocol): ProtocolMeter {
    this.#protocols[protocol] ??= this.#meterFor(protocol);
    return this.#protocols[protocol];
  }

  #meterFor(protocol: Protocol): ProtocolMeter {
    const labels = { protocol };
    const { failures, ...families } = this.#families;
    const executions = families.executions(labels);
    const duration = families.duration(labels);
    const execution = families.execution(labels);
    const returnedRows = families.rows(labels);
    const returnedBytes = families.bytes(labels);
    const runs: Partial<Record<PlanKind, Series>> = {};
    return {
      labels,
      count: (milliseconds, rows, bytes, cacheStatus) => {
        executions.value++;
        duration.observe(milliseconds);
        returnedRows.value += rows;
        returnedBytes.value += bytes;
        if (cacheStatus === 'MISS') this.#misses.value++;
        else if (cacheStatus === 'HIT' || cacheStatus === 'STALE') this.#hits.value++;
      },
      executed(plan, milliseconds) {
        execution.observe(milliseconds);
        runs[plan] ??= families.runs({ protocol, plan });
        runs[plan].value++;
      },
      failed: (kind) => void failures({ protocol, err_code: kind }).value++,
    };
  }
}
