import type { ExportResult } from '@opentelemetry/core';
import type { OtlpTarget } from '../../spicepod/config.ts';

export const TIMEOUT = 5000;
const GRPC_PORT = 4317;

export interface Exporter<Data> {
  export(data: Data, done: (result: ExportResult) => void): void;
  shutdown(): Promise<void>;
}

export const send = <Data>(exporter: Exporter<Data>, data: Data): Promise<void> =>
  new Promise((resolve, reject) => exporter.export(data, ({ error }) => (error ? reject(error) : resolve())));

/** As in Spice, a URL means OTLP over HTTP, and a bare host means gRPC. */
const isGrpc = ({ endpoint }: OtlpTarget): boolean => !endpoint.includes('/');

async function optionsOf(target: OtlpTarget, signal: string) {
  const { endpoint, headers } = target;
  if (isGrpc(target)) {
    const metadata = (await import('@grpc/grpc-js')).Metadata.fromHttp2Headers(headers);
    return {
      url: `http://${endpoint}${/:\d+$/.test(endpoint) ? '' : `:${GRPC_PORT}`}`,
      metadata,
      timeoutMillis: TIMEOUT,
    };
  }
  const url = new URL(endpoint.includes('://') ? endpoint : `http://${endpoint}`);
  if (url.pathname === '/') url.pathname = `/v1/${signal}`;
  return { url: url.href, headers, timeoutMillis: TIMEOUT };
}

export async function metricExporter(target: OtlpTarget) {
  const library = isGrpc(target)
    ? import('@opentelemetry/exporter-metrics-otlp-grpc')
    : import('@opentelemetry/exporter-metrics-otlp-proto');
  return new (await library).OTLPMetricExporter(await optionsOf(target, 'metrics'));
}

export async function traceExporter(target: OtlpTarget) {
  const library = isGrpc(target)
    ? import('@opentelemetry/exporter-trace-otlp-grpc')
    : import('@opentelemetry/exporter-trace-otlp-proto');
  return new (await library).OTLPTraceExporter(await optionsOf(target, 'traces'));
}
