import { onTestFinished, vi } from 'vitest';
import { Executor } from '../../src/query/execute/engine/executor.ts';

/** Counts the queries that take the long way, since the count was last read. */
export function longWays() {
  const spy = vi.spyOn(Executor.prototype, 'open');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.splice(0).length;
}

export const outcome = async (server, body, headers) => {
  const response = await server.sql(body, headers);
  return [response.status, response.ok ? await response.text() : ''];
};

export const UNCACHED = { runtime: { caching: { sql_results: { enabled: false } } } };

/** A number in a comment keeps a statement from being learnt. */
export const compiledAnew = (sql) => `${sql} /* 1 */`;
