// The parts of the OpenTelemetry protocol that are sent, with the field numbers of its specification.
import { protoPackage } from '../../encoding/flight/codec.ts';
import { BOUNDS, type Snapshot } from '../metrics.ts';
import type { Labels, Task } from '../tasks.ts';

const message = protoPackage(
  'otlp',
  `
  message Value { string string_value = 1; }
  message Attribute { string key = 1; Value value = 2; }
  message Resource { repeated Attribute attributes = 1; }
  message Scope { string name = 1; }

  message Point { fixed64 start = 2; fixed64 time = 3; optional double as_double = 4; repeated Attribute attributes = 7; }
  message HistogramPoint {
    fixed64 start = 2; fixed64 time = 3; fixed64 count = 4; optional double sum = 5;
    repeated fixed64 bucket_counts = 6; repeated double explicit_bounds = 7; repeated Attribute attributes = 9;
  }
  message Sum { repeated Point points = 1; int32 temporality = 2; bool monotonic = 3; }
  message Gauge { repeated Point points = 1; }
  message Histogram { repeated HistogramPoint points = 1; int32 temporality = 2; }
  message Metric { string name = 1; string description = 2; Gauge gauge = 5; Sum sum = 7; Histogram histogram = 9; }
  message ScopeMetrics { Scope scope = 1; repeated Metric items = 2; }
  message ResourceMetrics { Resource resource = 1; repeated ScopeMetrics scopes = 2; }
  message ExportMetrics { repeated ResourceMetrics resources = 1; }

  message Status { string message = 2; int32 code = 3; }
  message Span {
    bytes trace_id = 1; bytes span_id = 2; bytes parent_span_id = 4; string name = 5; int32 kind = 6;
    fixed64 start = 7; fixed64 end = 8; repeated Attribute attributes = 9; Status status = 15;
  }
  message ScopeSpans { Scope scope = 1; repeated Span items = 2; }
  message ResourceSpans { Resource resource = 1; repeated ScopeSpans scopes = 2; }
  message ExportSpans { repeated ResourceSpans resources = 1; }
  `,
);

const CUMULATIVE = 2;
const INTERNAL = 1;
const ERROR = 2;

const attributesOf = (labels: Labels) =>
  Object.entries(labels).map(([key, stringValue]) => ({ key, value: { stringValue } }));

/** As text, which keeps every digit. */
const nanoseconds = (milliseconds: number): string => `${Math.round(milliseconds * 1000)}000`;

const encode = (name: string, resource: Labels, items: readonly object[]): Buffer =>
  message<object>(name).encode({
    resources: [{ resource: { attributes: attributesOf(resource) }, scopes: [{ scope: { name: 'spice-ts' }, items }] }],
  });

export function encodeMetrics(metrics: readonly Snapshot[], resource: Labels, startedAt: number): Buffer {
  const times = { start: nanoseconds(startedAt), time: nanoseconds(Date.now()) };
  const items = metrics
    .filter(({ samples }) => samples.length > 0)
    .map(({ name, kind, help: description, samples }) => {
      const points = samples.map(({ labels, value, buckets = [] }) => {
        const common = { ...times, attributes: attributesOf(labels) };
        if (kind !== 'histogram') return { ...common, asDouble: value };
        const bucketCounts = [...buckets];
        const count = bucketCounts.reduce((sum, each) => sum + each, 0);
        return { ...common, count, sum: value, bucketCounts, explicitBounds: BOUNDS };
      });
      const data = { points, temporality: CUMULATIVE, monotonic: true };
      return { name, description, [kind === 'counter' ? 'sum' : kind]: data };
    });
  return encode('ExportMetrics', resource, items);
}

export function encodeSpans(tasks: readonly Task[], resource: Labels, redact: (text: string) => string): Buffer {
  const items = tasks.map(({ trace, spanId, name, input, labels, startedAt, milliseconds, error }) => ({
    traceId: Buffer.from(trace.traceId, 'hex'),
    spanId: Buffer.from(spanId, 'hex'),
    parentSpanId: Buffer.from(trace.parentSpanId ?? '', 'hex'),
    name,
    kind: INTERNAL,
    start: nanoseconds(startedAt),
    end: nanoseconds(startedAt + milliseconds),
    attributes: attributesOf({ ...labels, input: redact(input) }),
    status: error === undefined ? undefined : { code: ERROR, message: redact(error) },
  }));
  return encode('ExportSpans', resource, items);
}
