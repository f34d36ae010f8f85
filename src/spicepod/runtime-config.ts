import { resolve } from 'node:path';
import { messageOf } from '../contracts/errors.ts';
import { parseSparkAddress, type SparkAddress } from '../util/spark-address.ts';
import type { CacheConfig, RuntimeConfig, Secrets } from './config.ts';
import { placeOf } from './places.ts';
import type { Problems } from './problems.ts';
import type { RuntimeSettings } from './schema/runtime.ts';
import { toAllowedHosts, toAllowedOrigins, toApiKeys, toTlsConfig } from './security-config.ts';
import { toTaskHistoryConfig, toTelemetryConfig } from './telemetry-config.ts';

const toCacheConfig = (cache: RuntimeSettings['caching']['embeddings']): CacheConfig => ({
  enabled: cache.enabled,
  maxSize: cache.max_size,
  itemTtl: cache.item_ttl,
});

function toCluster({ cluster }: RuntimeSettings, secrets: Secrets, problems: Problems): SparkAddress | undefined {
  if (cluster?.endpoint === undefined) return undefined;
  try {
    const address = parseSparkAddress(cluster.endpoint, "'endpoint'");
    if (address.token) secrets.protect(address.token);
    return address;
  } catch (error) {
    return problems.error(placeOf(cluster, 'endpoint'), messageOf(error));
  }
}

export function toRuntimeConfig(
  runtime: RuntimeSettings,
  directory: string,
  secrets: Secrets,
  problems: Problems,
): RuntimeConfig {
  const { query, cpu } = runtime;
  const cache = runtime.caching.sql_results;
  return {
    httpAddress: runtime.http?.bind_address,
    datasetLoadParallelism: runtime.dataset_load_parallelism,
    shutdownTimeout: runtime.shutdown_timeout,
    readyState: runtime.ready_state,
    verbose: runtime.output_level !== 'info',
    cpuCores: cpu?.cores === 'auto' ? undefined : cpu?.cores,
    flightMaxMessageSize: runtime.flight?.max_message_size,
    query: {
      memoryLimit: query.memory_limit,
      tempDirectory: query.temp_directory ? resolve(directory, query.temp_directory) : undefined,
      timeout: query.timeout,
      maxConcurrentQueries: query.max_concurrent_queries,
      maxQueuedQueries: query.max_queued_queries,
      asyncResultTtl: query.async_result_ttl,
    },
    resultsCache: {
      ...toCacheConfig(cache),
      staleWhileRevalidateTtl: cache.stale_while_revalidate_ttl,
      evictionPolicy: cache.eviction_policy === 'lru' ? 'lru' : 'tiny_lfu',
      keyType: cache.cache_key_type,
      encoding: cache.encoding,
    },
    cluster: toCluster(runtime, secrets, problems),
    searchCache: toCacheConfig(runtime.caching.search_results),
    embeddingsCache: toCacheConfig(runtime.caching.embeddings),
    mcpHosts: runtime.mcp?.allowed_hosts,
    apiKeys: toApiKeys(runtime, secrets, problems),
    tls: toTlsConfig(runtime, directory, problems),
    allowedHosts: toAllowedHosts(runtime, problems),
    allowedOrigins: toAllowedOrigins(runtime, problems),
    taskHistory: toTaskHistoryConfig(runtime),
    telemetry: toTelemetryConfig(runtime, secrets, problems),
  };
}
