import { SpiceError } from '../../contracts/errors.ts';
import { type ClientOptions, RuntimeClient } from '../client.ts';
import { boxed, type OutputOptions } from '../table.ts';
import { print } from '../terminal.ts';

interface TraceOptions extends ClientOptions, OutputOptions {
  readonly id?: string;
  readonly traceId?: string;
  readonly includeInput?: boolean;
  readonly includeOutput?: boolean;
}

interface Row {
  readonly trace_id: string;
  readonly span_id: string;
  readonly parent_span_id: string | null;
  readonly task: string;
  readonly input: string;
  readonly captured_output: string | null;
  readonly execution_duration_ms: number;
  readonly error_message: string | null;
}

const HISTORY = 'runtime.task_history';

function queryFor(task: string, { id, traceId }: TraceOptions): { sql: string; parameters: string[] } {
  // Looking at the history is a query too, and never the one that was meant.
  const latest = `task = $1 AND input NOT LIKE '%${HISTORY}%' ORDER BY start_time DESC, end_time DESC`;
  const [condition, value] = traceId
    ? ['trace_id = $1', traceId]
    : id
      ? ['span_id = $1', id]
      : [latest, task.replace('accelerated_', 'acceleration_')];
  const sql = `SELECT * FROM ${HISTORY} WHERE trace_id = (SELECT trace_id FROM ${HISTORY} WHERE ${condition} LIMIT 1) ORDER BY start_time`;
  return { sql, parameters: [value] };
}

/** Each row after its parent, with the lines that lead to it. */
function treeOf(rows: readonly Row[], parent?: Row, indent = ''): [prefix: string, row: Row][] {
  const isRoot = (row: Row): boolean => !rows.some(({ span_id }) => span_id === row.parent_span_id);
  const children = rows.filter((row) => (parent ? row.parent_span_id === parent.span_id : isRoot(row)));
  return children.flatMap((row, at) => {
    const [branch, below] = !parent ? ['', ''] : at === children.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    return [[indent + branch, row], ...treeOf(rows, row, indent + below)];
  });
}

export async function trace(task: string, options: TraceOptions): Promise<void> {
  const call = { body: JSON.stringify(queryFor(task, options)), headers: { 'content-type': 'application/json' } };
  const rows = await new RuntimeClient(options).json<Row[]>('/v1/sql', call);
  if (rows.length === 0)
    throw new SpiceError('not_found', `The task history has no such task. ${HISTORY} lists those that it has.`);
  if (options.output === 'json') return print(JSON.stringify(rows));
  const columns: Record<string, (row: Row, prefix: string) => string> = {
    task: (row, prefix) => prefix + row.task,
    status: (row) => row.error_message ?? 'ok',
    duration: (row) => `${row.execution_duration_ms.toFixed(2)} ms`,
    span: (row) => row.span_id,
    ...(options.includeInput && { input: (row) => row.input }),
    ...(options.includeOutput && { output: (row) => row.captured_output ?? '' }),
  };
  const cells = treeOf(rows).map(([prefix, row]) => Object.values(columns).map((read) => read(row, prefix)));
  print(`Trace ${rows[0]?.trace_id}\n${boxed(Object.keys(columns), cells)}`);
}
