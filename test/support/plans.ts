import { onTestFinished, vi } from 'vitest';
import { Executor } from '../../src/query/execute/engine/executor.ts';

/** Counts the queries that the engine runs, since the count was last read. */
export function engineRuns() {
  const spy = vi.spyOn(Executor.prototype, 'open');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.splice(0).length;
}

export const outcome = async (server, body, headers) => {
  const response = await server.sql(body, headers);
  return [response.status, response.ok ? await response.text() : ''];
};

export const UNCACHED = { runtime: { caching: { sql_results: { enabled: false } } } };

/** A statement this long is never cached, and its literals stay in the text that the engine gets. */
export const compiledAnew = (sql) => `${sql} /* ${'-'.repeat(40_000)} */`;

const total = (server, metric, labels = {}) =>
  server.runtime.backend.telemetry.metrics
    .snapshot()
    .find(({ name }) => name === metric)
    .samples.filter((sample) => Object.entries(labels).every(([name, value]) => sample.labels[name] === value))
    .reduce((sum, { value }) => sum + value, 0);

export const compilations = (server) => total(server, 'query_compilations');
export const runsOf = (server, plan) => total(server, 'query_plan_runs', { plan });
