import type { Metrics } from '../telemetry/metrics.ts';

const requestMeters = (metrics: Metrics, prefix: string, what: string) => ({
  requests: metrics.define('counter', `${prefix}_requests`, `Requests sent to ${what}.`),
  failures: metrics.define('counter', `${prefix}_failures`, 'Those that failed.'),
  duration: metrics.define('histogram', `${prefix}_internal_request_duration_ms`, 'How long they took.'),
});

export type RequestMeters = ReturnType<typeof requestMeters>;

export const modelMeters = (metrics: Metrics) => ({
  chat: requestMeters(metrics, 'llm', 'chat models'),
  embeddings: requestMeters(metrics, 'embeddings', 'embedding models'),
  promptTokens: metrics.define('counter', 'llm_prompt_tokens_total', 'Tokens that chat models read.'),
  completionTokens: metrics.define('counter', 'llm_completion_tokens_total', 'Tokens that they wrote.'),
});

export type ModelMeters = ReturnType<typeof modelMeters>;
