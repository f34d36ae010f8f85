/* Recording keeps plain numbers and tasks. They take the shapes of OpenTelemetry's SDK only here, as they are exported. */
import { SpanKind, SpanStatusCode, TraceFlags, ValueType } from '@opentelemetry/api';
import { millisToHrTime } from '@opentelemetry/core';
import { resourceFromAttributes } from '@opentelemetry/resources';
import {
  AggregationTemporality,
  DataPointType,
  type MetricData,
  type ResourceMetrics,
} from '@opentelemetry/sdk-metrics';
import type { ReadableSpan } from '@opentelemetry/sdk-trace';
import { BOUNDS, type Sample, type Snapshot } from '../metrics.ts';
import type { Task } from '../tasks.ts';
import type { Telemetry } from '../telemetry.ts';

const scope = { name: 'spice-ts' };
const POINT_TYPES = { counter: DataPointType.SUM, gauge: DataPointType.GAUGE, histogram: DataPointType.HISTOGRAM };

function histogramOf({ value: sum, buckets = new Float64Array() }: Sample) {
  return {
    sum,
    count: buckets.reduce((all, each) => all + each, 0),
    buckets: { boundaries: BOUNDS, counts: [...buckets] },
  };
}

export function metricsOf(snapshots: readonly Snapshot[], telemetry: Telemetry): ResourceMetrics {
  const times = { startTime: millisToHrTime(telemetry.metrics.startedAt), endTime: millisToHrTime(Date.now()) };
  const metrics = snapshots.map(({ name, kind, help, samples }) => ({
    descriptor: { name, description: help, unit: '', valueType: ValueType.DOUBLE },
    aggregationTemporality: AggregationTemporality.CUMULATIVE,
    dataPointType: POINT_TYPES[kind],
    isMonotonic: true,
    dataPoints: samples.map((sample) => ({
      ...times,
      attributes: sample.labels,
      value: kind === 'histogram' ? histogramOf(sample) : sample.value,
    })),
  })) as MetricData[];
  return { resource: resourceFromAttributes(telemetry.resource), scopeMetrics: [{ scope, metrics }] };
}

export function spansOf(tasks: readonly Task[], { resource: labels, redact }: Telemetry): ReadableSpan[] {
  const resource = resourceFromAttributes(labels);
  return tasks.map(({ trace: { traceId, parentSpanId }, spanId, startedAt, milliseconds, error, ...task }) => {
    const contextOf = (id: string) => ({ traceId, spanId: id, traceFlags: TraceFlags.SAMPLED });
    return {
      name: task.name,
      kind: SpanKind.INTERNAL,
      spanContext: () => contextOf(spanId),
      ...(parentSpanId && { parentSpanContext: contextOf(parentSpanId) }),
      startTime: millisToHrTime(startedAt),
      endTime: millisToHrTime(startedAt + milliseconds),
      // Zipkin takes a duration of zero for an unfinished span.
      duration: millisToHrTime(Math.max(milliseconds, 0.001)),
      status:
        error === undefined ? { code: SpanStatusCode.UNSET } : { code: SpanStatusCode.ERROR, message: redact(error) },
      attributes: { ...task.labels, input: redact(task.input) },
      resource,
      instrumentationScope: scope,
      ended: true,
      links: [],
      events: [],
      droppedAttributesCount: 0,
      droppedEventsCount: 0,
      droppedLinksCount: 0,
    };
  });
}
