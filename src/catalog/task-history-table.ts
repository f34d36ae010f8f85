import { type DataType, FLOAT64, type Schema, UTF8 } from '../contracts/types.ts';
import type { Cell } from '../encoding/cells.ts';
import type { TaskHistory } from '../telemetry/task-history.ts';
import type { Task } from '../telemetry/tasks.ts';
import type { Dataset } from './catalog.ts';
import { systemTable } from './information-schema.ts';

const TIME: DataType = { kind: 'timestamp', unit: 'nanosecond', zoned: false };

const SCHEMA: Schema = [
  ...['trace_id', 'span_id', 'parent_span_id', 'task', 'input', 'captured_output'].map((name) => ({
    name,
    type: UTF8,
  })),
  { name: 'start_time', type: TIME },
  { name: 'end_time', type: TIME },
  { name: 'execution_duration_ms', type: FLOAT64 },
  { name: 'error_message', type: UTF8 },
  { name: 'labels', type: { kind: 'map', key: UTF8, value: UTF8 } },
];

/** `runtime.task_history`. Secrets are masked as it is read, so that recording a task costs nothing for it. */
export function taskHistoryTable(history: TaskHistory, redact: (text: string) => string): Dataset {
  const shown = (text: string | undefined): Cell => (text === undefined ? null : redact(text));
  const rowsOf = (tasks: readonly Task[]): Cell[][] =>
    tasks.map(({ trace, spanId, name, input, output, startedAt, milliseconds, error, labels }) => {
      const start = BigInt(startedAt) * 1_000_000n;
      const end = start + BigInt(Math.round(milliseconds * 1e6));
      const ids = [trace.traceId, spanId, trace.parentSpanId ?? null];
      return [
        ...ids,
        name,
        shown(input),
        shown(output),
        start,
        end,
        milliseconds,
        shown(error),
        Object.entries(labels),
      ];
    });
  const tableOf = (tasks: () => Task[]): Dataset =>
    systemTable('task_history', SCHEMA, () => rowsOf(tasks()), 'runtime');
  const all = tableOf(() => history.tasks());
  return {
    ...all,
    seenBy: ({ id, seesOnlyOwnTasks }) =>
      seesOnlyOwnTasks ? tableOf(() => history.tasks().filter(({ trace }) => trace.owner === id)) : all,
  };
}
