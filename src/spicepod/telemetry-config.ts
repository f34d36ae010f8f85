import type { OtlpTarget, Secrets, TaskHistoryConfig, TelemetryConfig } from './config.ts';
import { placeOf, writtenAt } from './places.ts';
import type { Place, Problems } from './problems.ts';
import type { RuntimeSettings } from './schema/runtime.ts';

export function toTaskHistoryConfig({ task_history: history }: RuntimeSettings): TaskHistoryConfig | undefined {
  if (!history.enabled) return undefined;
  return {
    retentionPeriod: history.retention_period,
    retentionCheckInterval: history.retention_check_interval,
    minSqlDuration: history.min_sql_duration ?? 0,
    minPlanDuration: history.min_plan_duration ?? 0,
    capturesPrompts: history.captured_context !== 'redacted',
    capturesOutput: history.captured_output === 'truncated',
    capturedPlan: history.captured_plan === 'none' ? undefined : history.captured_plan,
  };
}

function checkEndpoint(endpoint: string, at: Place, problems: Problems): void {
  const url = endpoint.includes('://') ? endpoint : `http://${endpoint}`;
  if (URL.canParse(url) && /^https?:\/\/[^@/]+(\/|$)/.test(url)) return;
  problems.error(at, 'An endpoint is an http(s) URL without a login, or for gRPC a host and port, such as otel:4317.');
}

export function toTelemetryConfig(runtime: RuntimeSettings, secrets: Secrets, problems: Problems): TelemetryConfig {
  const { telemetry, tracing, metrics = [] } = runtime;
  function target(block: object, key: string, endpoint: string, headers: OtlpTarget['headers'] = {}): OtlpTarget {
    checkEndpoint(endpoint, placeOf(block, key), problems);
    for (const [name, value] of Object.entries(headers))
      if (/auth|key|token|secret/i.test(name)) secrets.protect(value);
    return { endpoint, headers };
  }
  const exporter = telemetry?.otel_exporter;
  const zipkin = tracing?.zipkin_enabled ? tracing.zipkin_endpoint : undefined;
  if (tracing?.zipkin_enabled && !/^https?:\/\//.test(zipkin ?? '')) {
    problems.error(
      placeOf(tracing),
      "'zipkin_enabled' needs 'zipkin_endpoint', such as http://zipkin:9411/api/v2/spans.",
    );
  }
  if (tracing?.zipkin_endpoint && !writtenAt(tracing, 'zipkin_enabled')) {
    problems.warn(placeOf(tracing), "'zipkin_endpoint' has no effect without 'zipkin_enabled: true'.");
  }
  if (tracing?.otlp_endpoint === undefined && tracing && Object.keys(tracing.otlp_headers ?? {}).length > 0) {
    problems.warn(placeOf(tracing), "'otlp_headers' has no effect without 'otlp_endpoint'.");
  }
  const properties = Object.entries(telemetry?.properties ?? {});
  return {
    metricPrefix: telemetry?.metric_prefix ?? '',
    properties: Object.fromEntries(properties.map(([key, value]) => [key, secrets.redact(String(value))])),
    switches: Object.fromEntries(metrics.map(({ name, enabled }) => [name, enabled])),
    metricsExport:
      exporter?.enabled && exporter.endpoint !== undefined
        ? {
            ...target(exporter, 'endpoint', exporter.endpoint, exporter.headers),
            interval: exporter.push_interval,
            only: exporter.metrics ?? [],
          }
        : undefined,
    tracesExport: tracing?.otlp_endpoint
      ? target(tracing, 'otlp_endpoint', tracing.otlp_endpoint, tracing.otlp_headers)
      : undefined,
    zipkinEndpoint: zipkin,
  };
}
