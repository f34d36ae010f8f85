import { anything, boolean, choice, duration, firstOf, integer, object, size, text, type ValueOf } from '../shape.ts';
import { metadata, metrics, off, on, params, texts } from './common.ts';

const cacheFields = {
  enabled: on,
  max_size: size({ default: '128MiB' }),
  item_ttl: duration({ default: '1s' }),
  eviction_policy: firstOf('lru', 'tiny_lfu', 'lfu'),
  hashing_algorithm: choice('xxh3', 'xxh32', 'xxh64', 'xxh128', 'siphash', 'ahash', 'blake3'),
  encoding: firstOf('none', 'zstd'),
  engine: text(),
};
const cacheAliases = { cache_max_size: 'max_size', caching_policy: 'eviction_policy' };
const otherCache = object(cacheFields, { aliases: cacheAliases, implied: true });

const caching = object(
  {
    sql_results: object(
      {
        ...cacheFields,
        cache_key_type: firstOf('plan', 'sql'),
        stale_while_revalidate_ttl: duration({ default: '0s' }),
        warmup: anything,
      },
      { aliases: cacheAliases, implied: true },
    ),
    search_results: otherCache,
    embeddings: otherCache,
  },
  { aliases: { embeddings_results: 'embeddings' }, implied: true },
);

const query = object(
  {
    memory_limit: size({ min: 1 }),
    temp_directory: text(),
    timeout: duration({ min: 1 }),
    max_concurrent_queries: integer({ min: 0 }),
    max_queued_queries: integer({ min: 0, default: '1024' }),
    async_result_ttl: duration({ min: 1, default: '1h' }),
    target_partitions: integer({ min: 1 }),
    spill_compression: choice('zstd', 'lz4_frame', 'uncompressed'),
  },
  { implied: true },
);

const tls = object(
  {
    enabled: boolean(),
    certificate: text(),
    certificate_file: text(),
    key: text(),
    key_file: text(),
    client_auth_mode: firstOf('none', 'request', 'required'),
    client_auth_ca: text(),
    client_auth_ca_file: text(),
  },
  { required: ['enabled'] },
);

const taskHistory = object(
  {
    enabled: on,
    captured_output: firstOf('none', 'truncated'),
    captured_context: firstOf('truncated', 'redacted', 'full'),
    captured_plan: firstOf('none', 'explain', 'explain analyze'),
    min_sql_duration: duration(),
    min_plan_duration: duration(),
    retention_period: duration({ default: '8h' }),
    retention_check_interval: duration({ min: 1, default: '15m' }),
  },
  { implied: true },
);

const otelExporter = object(
  {
    enabled: on,
    endpoint: text(),
    push_interval: duration({ min: 1, default: '60s' }),
    metrics: texts,
    headers: params,
    temporality: firstOf('cumulative', 'delta', 'low_memory'),
  },
  { required: ['endpoint'] },
);

export const runtimeShape = object(
  {
    params,
    dataset_load_parallelism: integer({ min: 1 }),
    shutdown_timeout: duration({ default: '30s' }),
    ready_state: firstOf('on_load', 'on_registration'),
    output_level: firstOf('info', 'verbose', 'very_verbose'),
    cpu: object({ cores: integer({ min: 1, or: ['auto'] }) }),
    http: object({ bind_address: text() }),
    flight: object({ max_message_size: size({ min: 1 }), do_put_rate_limit_enabled: on }),
    auth: object({ 'api-key': object({ enabled: on, keys: texts }) }, { aliases: { api_key: 'api-key' } }),
    tls,
    allowed_hosts: texts,
    cors: object({ enabled: off, allowed_origins: texts }),
    caching,
    query,
    task_history: taskHistory,
    functions: object({ enabled: off }),
    mcp: object({ allowed_hosts: texts }),
    metrics,
    telemetry: object({
      enabled: on,
      user_agent_collection: text(),
      metric_prefix: text(),
      properties: metadata,
      otel_exporter: otelExporter,
    }),
    tracing: object({ zipkin_enabled: off, zipkin_endpoint: text(), otlp_endpoint: text(), otlp_headers: params }),
    cluster: object({ engine: firstOf('spark'), endpoint: text() }, { required: ['endpoint'] }),
    scheduler: anything,
    state: anything,
    source_rate_control: anything,
    drasi: anything,
    adaptive_tuning: anything,
  },
  {
    aliases: {
      results_cache: 'caching.sql_results',
      memory_limit: 'query.memory_limit',
      temp_directory: 'query.temp_directory',
    },
    implied: true,
  },
);

export type RuntimeSettings = ValueOf<typeof runtimeShape>;
