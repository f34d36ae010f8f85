import type { Caller } from '../auth/caller.ts';
import { type Span, spanOfSignal } from '../telemetry/tasks.ts';
import type { TraceContext } from '../telemetry/trace-context.ts';

/** What a call to a model is made for: it ends with the signal, and is recorded under the trace. */
export interface CallContext {
  readonly signal: AbortSignal;
  readonly trace: TraceContext | undefined;
}

/** A call for a client, whose permissions any tool runs with. */
export interface Requester extends CallContext {
  readonly caller: Caller;
}

const traceBelow = ({ task }: Span): TraceContext => ({ ...task.trace, parentSpanId: task.spanId });

export const below = <Outer extends CallContext>(span: Span, outer: Outer): Outer => ({
  ...outer,
  trace: traceBelow(span),
});

/** The context of the query or the refresh that `signal` belongs to. */
export function contextOf(signal: AbortSignal): CallContext {
  const span = spanOfSignal.get(signal);
  return { signal, trace: span && traceBelow(span) };
}

/** Passes on a stream's items, and ends the span with it. */
export async function* within<Item>(span: Span, items: AsyncIterable<Item>): AsyncGenerator<Item> {
  let failure: unknown;
  try {
    yield* items;
  } catch (error) {
    failure = error;
    throw error;
  } finally {
    span.end(failure);
  }
}

export async function lastOf<Item>(items: AsyncIterable<Item>): Promise<Item> {
  let last: Item | undefined;
  for await (const item of items) last = item;
  return last as Item;
}

export async function* only<Item>(item: Promise<Item>): AsyncGenerator<Item> {
  yield await item;
}
