import { randomFillSync } from 'node:crypto';

const TRACE_ID = /^(?!0{32})[\da-f]{32}$/i;
const TRACEPARENT = /^[\da-f]{2}-(?!0{32})([\da-f]{32})-([\da-f]{16})-[\da-f]{2}/;

/** The trace that a task belongs to. */
export interface TraceContext {
  readonly traceId: string;
  readonly parentSpanId: string | undefined;
  /** The id of the caller that the work is for. The runtime's own work has none. */
  readonly owner?: string | undefined;
}

// Random bytes are drawn in bulk, since one call costs as much as the rest of a cache hit.
const pool = Buffer.allocUnsafeSlow(16 * 1024);
let used = pool.length;

export function randomHex(bytes: number): string {
  if (used + bytes > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  used += bytes;
  return pool.toString('hex', used - bytes, used);
}

export const newTrace = (owner?: string): TraceContext => ({ traceId: randomHex(16), parentSpanId: undefined, owner });

/** The caller's `spice-trace-id`, else the trace in its `traceparent`, else a new one. */
export function traceOf(spiceTraceId: unknown, traceparent: unknown, owner?: string): TraceContext {
  const parent = typeof traceparent === 'string' ? TRACEPARENT.exec(traceparent) : null;
  const own = typeof spiceTraceId === 'string' && TRACE_ID.test(spiceTraceId) ? spiceTraceId.toLowerCase() : undefined;
  const traceId = own ?? parent?.[1] ?? randomHex(16);
  return { traceId, parentSpanId: traceId === parent?.[1] ? parent[2] : undefined, owner };
}
