import type { Caller } from '../auth/caller.ts';
import { batchesOf, type Column } from '../contracts/batch.ts';
import { UTF8 } from '../contracts/types.ts';
import { cellReader } from '../encoding/cells.ts';
import type { TaskHistoryConfig } from '../spicepod/config.ts';
import { readStatement } from '../sql/parse/statement.ts';
import { clipped, type Span } from '../telemetry/tasks.ts';
import type { Planner } from './plan/planner.ts';
import type { QueryRequest } from './request.ts';

const TIMEOUT = 60_000;

const capturing = new WeakSet<Planner>();

/** Records a finished query's plan as its child. One is made at a time, so that this never doubles the load. */
export async function capturePlan(
  planner: Planner,
  config: TaskHistoryConfig,
  request: QueryRequest,
  caller: Caller,
  query: Span,
) {
  const isQuick = query.task.milliseconds < Math.max(config.minPlanDuration, config.minSqlDuration);
  if (isQuick || capturing.has(planner) || readStatement(request.sql).kind !== 'query') return;
  const sql = `${config.capturedPlan?.toUpperCase()} ${request.sql}`;
  const span = query.child('plan', sql);
  async function explain(): Promise<void> {
    const { plan, values } = await planner.plan({ sql, parameters: request.parameters }, caller);
    const lines: unknown[] = [];
    for await (const { length, columns } of batchesOf(await plan.open(values, AbortSignal.timeout(TIMEOUT)))) {
      const read = cellReader(UTF8, columns.at(-1) as Column);
      lines.push(...Array.from({ length }, (_, row) => read(row)));
    }
    span.task.output = clipped(lines.join('\n'));
  }
  capturing.add(planner);
  // The span holds the failure.
  await span.around(explain).catch(() => undefined);
  capturing.delete(planner);
}
