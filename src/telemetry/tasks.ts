import { messageOf } from '../contracts/errors.ts';
import { newTrace, randomHex, type TraceContext } from './trace-context.ts';

export type Labels = Readonly<Record<string, string>>;

const LONGEST_TEXT = 4096;

/** A copy, since a slice would keep the whole of a long text alive. */
export const clipped = (text: string): string =>
  text.length <= LONGEST_TEXT ? text : `${Buffer.from(text.slice(0, LONGEST_TEXT)).toString()}...`;

/** One piece of work: a span of a trace, and a row of the task history. Its texts may hold secrets. */
export class Task {
  readonly name: string;
  readonly input: string;
  readonly trace: TraceContext;
  /** Unix milliseconds. */
  readonly startedAt = Date.now();
  labels: Labels;
  milliseconds = 0;
  output: string | undefined = undefined;
  error: string | undefined = undefined;
  #spanId: string | undefined = undefined;

  constructor(name: string, input: string, trace: TraceContext, labels: Labels) {
    this.name = name;
    this.input = clipped(input);
    this.trace = trace;
    this.labels = labels;
  }

  /** Made when it is first read, which for most cache hits is never. */
  get spanId(): string {
    this.#spanId ??= randomHex(8);
    return this.#spanId;
  }
}

/** A task that is under way. */
export class Span {
  readonly task: Task;
  readonly #tracer: Tracer;
  readonly #start = performance.now();

  constructor(tracer: Tracer, task: Task) {
    this.#tracer = tracer;
    this.task = task;
  }

  child(name: string, input: string, labels: Labels = {}): Span {
    const { trace, spanId } = this.task;
    return this.#tracer.start(name, input, labels, { ...trace, parentSpanId: spanId });
  }

  end(error?: unknown, labels?: Labels): void {
    const { task } = this;
    task.milliseconds = performance.now() - this.#start;
    if (labels) task.labels = { ...task.labels, ...labels };
    if (error !== undefined) task.error = clipped(messageOf(error));
    this.#tracer.record(task);
  }

  /** Ends with the work. */
  async around<Result>(work: () => Promise<Result>): Promise<Result> {
    try {
      const result = await work();
      this.end();
      return result;
    } catch (error) {
      this.end(error);
      throw error;
    }
  }
}

/** Hands each finished task to the history, the metrics and the exporters. */
export class Tracer {
  readonly #listeners: ((task: Task) => void)[] = [];

  listen(listener: (task: Task) => void): void {
    this.#listeners.push(listener);
  }

  start(name: string, input: string, labels: Labels, trace = newTrace()): Span {
    return new Span(this, new Task(name, input, trace, labels));
  }

  record(task: Task): void {
    for (const listener of this.#listeners) listener(task);
  }
}

/** A signal already reaches all that is done for a task. AsyncLocalStorage would slow every promise. */
export const spanOfSignal = new WeakMap<AbortSignal, Span>();

/** Runs work as a child of the task that `signal` belongs to, if there is one. */
export function traced<Result>(
  signal: AbortSignal,
  name: string,
  input: string,
  labels: Labels,
  work: () => Promise<Result>,
): Promise<Result> {
  return spanOfSignal.get(signal)?.child(name, input, labels).around(work) ?? work();
}
