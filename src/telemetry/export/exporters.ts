import { messageOf } from '../../contracts/errors.ts';
import type { Logger } from '../../contracts/logger.ts';
import type { TelemetryConfig } from '../../spicepod/config.ts';
import type { Task } from '../tasks.ts';
import type { Telemetry } from '../telemetry.ts';
import { httpSender, otlpSender } from './collector.ts';
import { encodeMetrics, encodeSpans } from './otlp.ts';
import { zipkinSpans } from './zipkin.ts';

const SPAN_INTERVAL = 1000;
/** For one interval. It keeps a request below a collector's 4 MiB, and a slow collector from costing memory. */
export const MAX_WAITING_SPANS = 400;

export type StopExporting = () => Promise<void>;

/** Pushes at an interval, and once more at the end. A failure is logged once, until a push works again. */
function repeat(what: string, interval: number, log: Logger, push: () => Promise<void>): StopExporting {
  let failing = false;
  let running: Promise<void> | undefined;
  const attempt = async (): Promise<void> => {
    try {
      await push();
      failing = false;
    } catch (error) {
      if (!failing) log.warn(`Cannot send ${what}: ${messageOf(error)}. Check that the collector is running.`);
      failing = true;
    }
    running = undefined;
  };
  const timer = setInterval(() => (running ??= attempt()), Math.min(interval, 2 ** 31 - 1)).unref();
  return async () => {
    clearInterval(timer);
    await running;
    if (!failing) await attempt();
  };
}

export function startExporters(telemetry: Telemetry, config: TelemetryConfig, log: Logger): StopExporting {
  const { metrics, tracer, resource, redact } = telemetry;
  const { metricsExport, tracesExport, zipkinEndpoint } = config;
  const stops: StopExporting[] = [];
  const dropped = metrics.define(
    'counter',
    'runtime_spans_dropped',
    'Spans that came faster than they are exported.',
  )();

  function exportSpans(endpoint: string, send: (tasks: Task[]) => Promise<void>): void {
    const [work, hits]: [Task[], Task[]] = [[], []];
    tracer.listen((task) => {
      const waiting = task.labels.results_cache_hit ? hits : work;
      if (waiting.length < MAX_WAITING_SPANS) waiting.push(task);
      else dropped.value++;
    });
    const push = async (): Promise<void> => {
      for (const waiting of [work, hits]) if (waiting.length > 0) await send(waiting.splice(0));
    };
    stops.push(repeat(`traces to ${endpoint}`, SPAN_INTERVAL, log, push));
  }

  if (metricsExport) {
    const { endpoint, headers, interval, only } = metricsExport;
    const send = otlpSender(endpoint, 'metrics', headers);
    const push = () => send(encodeMetrics(telemetry.published(only), resource, metrics.startedAt));
    stops.push(repeat(`metrics to ${endpoint}`, interval, log, push));
  }
  if (tracesExport) {
    const send = otlpSender(tracesExport.endpoint, 'traces', tracesExport.headers);
    exportSpans(tracesExport.endpoint, (tasks) => send(encodeSpans(tasks, resource, redact)));
  }
  if (zipkinEndpoint) {
    const send = httpSender(zipkinEndpoint, { 'content-type': 'application/json' });
    exportSpans(zipkinEndpoint, (tasks) => send(zipkinSpans(tasks, resource['service.name'] ?? '', redact)));
  }
  return async () => void (await Promise.all(stops.map((stop) => stop())));
}
