import type { Caller } from '../auth/caller.ts';
import type { Opens, TableListing } from '../catalog/information-schema.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { ResultFormat } from '../contracts/format.ts';
import { displayName, type TableName } from '../contracts/table-name.ts';
import type { Schema } from '../contracts/types.ts';
import type { TaskHistoryConfig } from '../spicepod/config.ts';
import { mayWrite, readWrite } from '../sql/parse/write-statement.ts';
import { Task, type Tracer } from '../telemetry/tasks.ts';
import type { ActiveQueries } from './active-queries.ts';
import { totalBytes } from './answer.ts';
import { capturePlan } from './captured-plan.ts';
import { noteArrival } from './execute/time-slice.ts';
import type { Planner } from './plan/planner.ts';
import type { Queries } from './queries.ts';
import type { QueryMeter } from './query-meter.ts';
import { firstRows, QueryRun } from './query-run.ts';
import { type Answer, type AtHand, type Origin, type Parameters, type QueryRequest, withValue } from './request.ts';
import type { Ingestion, QueryService, StatementInfo } from './service.ts';
import { countAnswer } from './writes/count.ts';

export interface SessionParts {
  readonly queries: Queries;
  readonly planner: Planner;
  readonly active: ActiveQueries;
  readonly tracer: Tracer;
  readonly meter: QueryMeter;
  readonly history: TaskHistoryConfig | undefined;
}

export function refuseReadOnly({ readOnly }: Caller): void {
  if (readOnly !== undefined) throw new SpiceError('read_only', readOnly);
}

/** Queries on behalf of one origin. Every protocol passes through here, so all get the same permissions and records. */
export class Session implements QueryService {
  readonly #parts: SessionParts;
  readonly #origin: Origin;

  constructor(parts: SessionParts, origin: Origin) {
    this.#parts = parts;
    this.#origin = origin;
  }

  peek(request: QueryRequest, format: ResultFormat): Answer | undefined {
    return this.#parts.queries.cached(request, format, this.#origin.caller.id);
  }

  atHand(request: QueryRequest, format: ResultFormat): AtHand<Answer> {
    noteArrival();
    const answer = this.peek(request, format);
    if (!answer) return this.#lookUp(request, format);
    const meter = this.#parts.meter.of(this.#origin.protocol);
    // Reading the clock would take a good part of the time that it measured.
    meter.count(0, answer.cachedRows ?? 0, totalBytes(answer.parts), answer.cacheStatus);
    this.#parts.tracer.record(new Task('sql_query', request.sql, this.#origin.trace, meter.hitLabels));
    return answer;
  }

  async execute(request: QueryRequest, format: ResultFormat, signal: AbortSignal): Promise<Answer> {
    const { sql, parameters } = request;
    const count = mayWrite(sql) ? await this.write(sql, [parameters ?? new Map()], signal) : undefined;
    if (count !== undefined) return countAnswer(count, format);
    const { queries, planner, history } = this.#parts;
    const run = this.#begin(sql, signal);
    if (history?.capturedPlan) run.onExecuted = () => void capturePlan(planner, history, request, run.span);
    return run.deliver(queries.answer(request, format, run.signal, this.#origin.caller.id, run));
  }

  describe(request: QueryRequest): Promise<StatementInfo> {
    return this.#parts.queries.describe(request);
  }

  columnsOf(request: QueryRequest): Promise<Schema> {
    return this.#parts.queries.columnsOf(request);
  }

  async write(sql: string, parameters: readonly Parameters[], signal: AbortSignal): Promise<number | undefined> {
    const write = readWrite(sql);
    return write && this.#writing(sql, signal, (until) => this.#parts.queries.write(sql, write, parameters, until));
  }

  ingest(name: TableName, read: () => Promise<Ingestion>, signal: AbortSignal): Promise<number> {
    return this.#writing(`INSERT INTO ${displayName(name)}`, signal, (until) =>
      this.#parts.queries.ingest(name, read, until),
    );
  }

  listTables(opens?: Opens): Promise<TableListing[]> {
    return this.#parts.queries.listTables(opens);
  }

  /** Whatever goes wrong here goes wrong again in `execute`, which reports it. */
  #lookUp(request: QueryRequest, format: ResultFormat): AtHand<Answer> {
    const { queries, tracer, history } = this.#parts;
    const { caller, protocol, trace } = this.#origin;
    const start = performance.now();
    try {
      const atHand = queries.lookUp(request, format, caller.id);
      const found = withValue(atHand, ({ rows, answer }) => {
        const meter = this.#parts.meter.of(protocol);
        const task = new Task('sql_query', request.sql, trace, { protocol, rows_produced: String(rows.length) });
        task.milliseconds = performance.now() - start;
        if (history?.capturesOutput && rows.length > 0) task.output = firstRows(rows, answer.schema);
        tracer.record(task);
        meter.count(task.milliseconds, rows.length, totalBytes(answer.parts), answer.cacheStatus);
        meter.executed(task.milliseconds);
        return answer;
      });
      return found instanceof Promise ? found.catch(() => undefined) : found;
    } catch {
      return undefined;
    }
  }

  #writing(sql: string, signal: AbortSignal, write: (signal: AbortSignal) => Promise<number>): Promise<number> {
    const run = this.#begin(sql, signal);
    const permitted = async (): Promise<number> => {
      refuseReadOnly(this.#origin.caller);
      return write(run.signal);
    };
    return run.written(permitted());
  }

  #begin(sql: string, signal: AbortSignal): QueryRun {
    const { active, tracer, meter, history } = this.#parts;
    const [origin, capturesOutput] = [this.#origin, history?.capturesOutput ?? false];
    return new QueryRun({ origin, active, tracer, capturesOutput, meter: meter.of(origin.protocol) }, sql, signal);
  }
}
