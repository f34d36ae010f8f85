import { setTimeout as sleep } from 'node:timers/promises';
import { ZipkinExporter } from '@opentelemetry/exporter-zipkin';
import type { ReadableSpan } from '@opentelemetry/sdk-trace';
import { messageOf } from '../../contracts/errors.ts';
import type { Logger } from '../../contracts/logger.ts';
import type { TelemetryConfig } from '../../spicepod/config.ts';
import type { Task } from '../tasks.ts';
import type { Telemetry } from '../telemetry.ts';
import { type Exporter, metricExporter, send, TIMEOUT, traceExporter } from './collector.ts';
import { metricsOf, spansOf } from './otel-data.ts';

const SPAN_INTERVAL = 1000;
/** For one interval. It keeps a request below a collector's 4 MiB, and a slow collector from costing memory. */
export const MAX_WAITING_SPANS = 400;

export type StopExporting = () => Promise<void>;

/** Pushes at an interval, and once more at the end. A failure is logged once, until a push works again. */
function repeat(
  what: string,
  exporter: Exporter<never>,
  interval: number,
  log: Logger,
  push: () => Promise<void>,
): StopExporting {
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
    await exporter.shutdown();
  };
}

export async function startExporters(
  telemetry: Telemetry,
  config: TelemetryConfig,
  log: Logger,
): Promise<StopExporting> {
  const { metrics, tracer } = telemetry;
  const { metricsExport, tracesExport, zipkinEndpoint } = config;
  const stops: StopExporting[] = [];
  const dropped = metrics.define(
    'counter',
    'runtime_spans_dropped',
    'Spans that came faster than they are exported.',
  )();

  function exportSpans(endpoint: string, exporter: Exporter<ReadableSpan[]>): void {
    const work: Task[] = [];
    const hits: Task[] = [];
    tracer.listen((task) => {
      const waiting = task.labels.results_cache_hit ? hits : work;
      if (waiting.length < MAX_WAITING_SPANS) waiting.push(task);
      else dropped.value++;
    });
    const push = async (): Promise<void> => {
      for (const waiting of [work, hits])
        if (waiting.length > 0) await send(exporter, spansOf(waiting.splice(0), telemetry));
    };
    stops.push(repeat(`traces to ${endpoint}`, exporter, SPAN_INTERVAL, log, push));
  }

  if (metricsExport) {
    const { endpoint, interval, only } = metricsExport;
    const exporter = await metricExporter(metricsExport);
    const recorded = () => telemetry.published(only).filter(({ samples }) => samples.length > 0);
    stops.push(
      repeat(`metrics to ${endpoint}`, exporter, interval, log, () => send(exporter, metricsOf(recorded(), telemetry))),
    );
  }
  if (tracesExport) exportSpans(tracesExport.endpoint, await traceExporter(tracesExport));
  if (zipkinEndpoint) exportSpans(zipkinEndpoint, new ZipkinExporter({ url: zipkinEndpoint }));
  // Zipkin's exporter has no timeout of its own, and a silent collector must not hold up a shutdown.
  return async () =>
    void (await Promise.race([
      Promise.all(stops.map((stop) => stop())),
      sleep(2 * TIMEOUT, undefined, { ref: false }),
    ]));
}
