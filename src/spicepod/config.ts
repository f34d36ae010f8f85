import type { StorageMode } from '../contracts/accelerator.ts';
import type { RefreshMode, UnsupportedTypeAction } from '../contracts/connector.ts';
import type { TableName } from '../contracts/table-name.ts';
import type { DataType, Schema } from '../contracts/types.ts';
import type { SparkAddress } from '../util/spark-address.ts';

/*
 * A spicepod as the runtime uses it: references followed, spellings unified, secrets filled in and
 * defaults applied. Durations are milliseconds and sizes are bytes.
 */

/** Gives `file:line` for a key below a component, or for the nearest enclosing key that is written. */
export type Locate = (...path: readonly (string | number)[]) => string;

/** Parameters as written, to be checked against the declarations of the plug-in that they are for. */
export interface ParamBlock {
  readonly values: Readonly<Record<string, string>>;
  readonly locate: Locate;
}

export interface Secrets {
  /** The value that `${secrets:key}` would give. */
  lookup(key: string): string | undefined;
  /** Fills in each `${store:key}`. Undefined if one has no value. */
  substitute(text: string, onMissing: (reason: string) => void): string | undefined;
  /** The text that `substitute` made a value from, or else the value. */
  asWritten(value: string): string;
  /** Marks a value as one to keep out of logs, errors and APIs. */
  protect(value: string): void;
  /** Masks every protected value, and any password inside a URL. */
  redact(text: string): string;
}

export interface CacheConfig {
  readonly enabled: boolean;
  readonly maxSize: number;
  readonly itemTtl: number;
}

export interface ResultsCacheConfig extends CacheConfig {
  readonly staleWhileRevalidateTtl: number;
  readonly evictionPolicy: 'lru' | 'tiny_lfu';
  readonly keyType: 'plan' | 'sql';
  readonly encoding: 'none' | 'zstd';
}

export interface QueryConfig {
  readonly memoryLimit: number | undefined;
  /** Absolute. */
  readonly tempDirectory: string | undefined;
  readonly timeout: number | undefined;
  /** Zero means unbounded; undefined, four per core. */
  readonly maxConcurrentQueries: number | undefined;
  readonly maxQueuedQueries: number;
  readonly asyncResultTtl: number;
}

export interface ApiKey {
  readonly key: string;
  readonly canWrite: boolean;
}

/** One of the two is set. */
export interface Pem {
  readonly text: string | undefined;
  /** Absolute. */
  readonly file: string | undefined;
}

export interface TlsConfig {
  readonly certificate: Pem;
  readonly key: Pem;
  readonly clientAuth: 'none' | 'request' | 'required';
  readonly clientIssuers: Pem | undefined;
}

export interface TaskHistoryConfig {
  readonly retentionPeriod: number;
  readonly retentionCheckInterval: number;
  readonly minSqlDuration: number;
  readonly minPlanDuration: number;
  readonly capturesOutput: boolean;
  /** Whether the texts that are sent to models are recorded. */
  readonly capturesPrompts: boolean;
  readonly capturedPlan: 'explain' | 'explain analyze' | undefined;
}

export interface OtlpTarget {
  readonly endpoint: string;
  readonly headers: Readonly<Record<string, string>>;
}

export interface TelemetryConfig {
  readonly metricPrefix: string;
  readonly properties: Readonly<Record<string, string>>;
  /** `runtime.metrics`: whether each named metric is published. */
  readonly switches: Readonly<Record<string, boolean>>;
  /** An empty `only` means every metric. */
  readonly metricsExport: (OtlpTarget & { readonly interval: number; readonly only: readonly string[] }) | undefined;
  readonly tracesExport: OtlpTarget | undefined;
  readonly zipkinEndpoint: string | undefined;
}

export interface RuntimeConfig {
  /** `runtime.http.bind_address`; a flag outranks it. */
  readonly httpAddress: string | undefined;
  readonly datasetLoadParallelism: number | undefined;
  readonly shutdownTimeout: number;
  /** `on_registration` makes `/v1/ready` answer 200 without waiting for datasets to load. */
  readonly readyState: 'on_load' | 'on_registration';
  readonly verbose: boolean;
  readonly cpuCores: number | undefined;
  readonly flightMaxMessageSize: number | undefined;
  readonly query: QueryConfig;
  readonly cluster: SparkAddress | undefined;
  readonly resultsCache: ResultsCacheConfig;
  readonly searchCache: CacheConfig;
  readonly embeddingsCache: CacheConfig;
  /** The hosts that `/v1/mcp` may be addressed by. Undefined allows loopback alone. */
  readonly mcpHosts: readonly string[] | undefined;
  /** Undefined when requests need none. */
  readonly apiKeys: readonly ApiKey[] | undefined;
  readonly tls: TlsConfig | undefined;
  /** Empty when CORS is off. */
  readonly allowedOrigins: readonly string[];
  /** Further names that a runtime without keys answers under. */
  readonly allowedHosts: readonly string[] | undefined;
  readonly taskHistory: TaskHistoryConfig | undefined;
  readonly telemetry: TelemetryConfig;
}

export interface RefreshConfig {
  /** Undefined leaves it to the connector: `full`, unless that only streams. */
  readonly mode: RefreshMode | undefined;
  readonly dataWindow: number | undefined;
  /** Undefined takes the default, within which only late rows count as new. */
  readonly appendOverlap: number | undefined;
  readonly checkInterval: number | undefined;
  readonly cron: string | undefined;
  readonly sql: string | undefined;
  readonly onStartup: 'auto' | 'always';
  readonly retryEnabled: boolean;
  readonly retryMaxAttempts: number | undefined;
  /** How long the source may stay silent. */
  readonly stallTimeout: number | undefined;
  /** The longest random delay before a scheduled refresh; zero when jitter is off. */
  readonly jitterMax: number;
}

export type OnConflict = 'drop' | 'upsert' | 'upsert_dedup' | 'upsert_dedup_by_row_id';

/** The primary key or a unique index. */
export interface KeyConfig {
  readonly columns: readonly string[];
  readonly primary: boolean;
  /** Undefined makes a conflict an error. */
  readonly onConflict: OnConflict | undefined;
}

export interface RetentionConfig {
  readonly checkInterval: number;
  readonly period: number | undefined;
  /** A DELETE statement. */
  readonly sql: string | undefined;
}

export type TimeFormat =
  'timestamp' | 'timestamptz' | 'unix_seconds' | 'unix_millis' | 'unix_nanos' | 'ISO8601' | 'date';

export interface TimeColumnConfig {
  readonly column: string;
  readonly format: TimeFormat | undefined;
}

export type OnSchemaChange = 'block' | 'fail' | 'append_new_columns' | 'sync_all_columns' | 'drop_and_recreate';

export interface CachingConfig {
  readonly ttl: number;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: boolean;
}

/** The top-level `snapshots` block. */
export interface SnapshotsConfig {
  readonly location: string;
  readonly params: ParamBlock;
  readonly onFailure: 'warn' | 'retry' | 'fallback';
  readonly locate: Locate;
}

export interface DatasetSnapshotsConfig {
  readonly bootstraps: boolean;
  readonly creates: boolean;
  /** Undefined leaves it to the refresh mode. */
  readonly trigger: 'refresh_complete' | 'time_interval' | 'stream_batches' | undefined;
  /** Milliseconds, or batches for `stream_batches`. */
  readonly threshold: number | undefined;
  readonly onlyOnChange: boolean;
}

export interface AccelerationConfig {
  readonly engine: string;
  readonly mode: StorageMode;
  /** `mode: file_create`: data from an earlier run is not served. */
  readonly startFresh: boolean;
  readonly params: ParamBlock;
  readonly onZeroResults: 'return_empty' | 'use_source';
  readonly refresh: RefreshConfig;
  /** The primary key comes first. */
  readonly keys: readonly KeyConfig[];
  /** The columns of each entry of `indexes`. */
  readonly indexes: readonly (readonly string[])[];
  /** SQL expressions. */
  readonly partitionBy: readonly string[];
  readonly retention: RetentionConfig | undefined;
  /** Set for `refresh_mode: caching`. */
  readonly caching: CachingConfig | undefined;
  readonly snapshots: DatasetSnapshotsConfig | undefined;
}

export interface SearchedColumn {
  readonly column: string;
  /** The columns that name a row in results. Undefined leaves it to the primary key. */
  readonly rowId: readonly string[] | undefined;
}

export interface TextColumn extends SearchedColumn {
  /** Undefined follows the acceleration's mode. */
  readonly store: StorageMode | undefined;
  readonly directory: string | undefined;
}

/** Sizes are in tokens. */
export interface Chunking {
  readonly size: number;
  readonly overlap: number;
  readonly trims: boolean;
}

export interface EmbeddedColumn extends SearchedColumn {
  /** Undefined stands for the only embedding model. */
  readonly model: string | undefined;
  readonly vectorSize: number | undefined;
  readonly chunking: Chunking | undefined;
  /** For a column that is a list of texts. */
  readonly aggregation: 'max' | 'mean' | 'sum';
  readonly maxElements: number;
}

export interface SearchConfig {
  readonly texts: readonly TextColumn[];
  readonly vectors: readonly EmbeddedColumn[];
  /** `vectors.enabled: false`: no graph is built, and every vector search is exact. */
  readonly exact: boolean;
}

export type ReadyState = 'on_load' | 'on_registration' | 'on_schema_resolved';

export interface DatasetConfig {
  /** The definitions of the user functions that its rows may depend on. */
  readonly functions?: readonly unknown[] | undefined;
  readonly name: TableName;
  /** Set when this stands for an accelerated view. */
  readonly viewSql?: string;
  readonly from: string;
  /** The lower-case prefix of `from`, or `spice.ai` when there is none. */
  readonly connector: string;
  /** What follows the prefix and its `:`, `/` or `://`. */
  readonly path: string;
  readonly params: ParamBlock;
  /** Set under `access: read_write`. */
  readonly writable?: boolean;
  readonly metadata: Readonly<Record<string, unknown>>;
  readonly unsupportedTypeAction: UnsupportedTypeAction | undefined;
  /** The columns whose `type` is set. */
  readonly columnTypes?: Schema | undefined;
  readonly readyState: ReadyState;
  readonly time: TimeColumnConfig | undefined;
  readonly timePartition: TimeColumnConfig | undefined;
  readonly onSchemaChange: OnSchemaChange;
  /** Undefined when acceleration is absent or disabled. */
  readonly acceleration: AccelerationConfig | undefined;
  readonly search?: SearchConfig | undefined;
  readonly locate: Locate;
}

export type FunctionConfig = {
  readonly name: string;
  readonly description: string | undefined;
  readonly parameters: Schema;
  readonly volatility: string;
  /** Whether answers that call it stay out of the cache. */
  readonly volatile: boolean;
  readonly body: string;
  readonly locate: DatasetConfig['locate'];
} & ({ readonly kind: 'scalar'; readonly returns: DataType } | { readonly kind: 'table'; readonly returns: Schema });

export interface ViewConfig extends Pick<DatasetConfig, 'functions' | 'search'> {
  readonly name: TableName;
  /** The text of `sql`, or of the `sql_ref` file. */
  readonly sql: string;
  readonly readyState: ReadyState;
  readonly acceleration: AccelerationConfig | undefined;
  readonly locate: Locate;
}

export interface CatalogConfig {
  /** One identifier, in lower case unless it was quoted. */
  readonly name: string;
  readonly from: string;
  /** The lower-case prefix of `from`, or all of it when it is one word. */
  readonly connector: string;
  /** What follows the prefix and its `:`, `/` or `://`; often empty. */
  readonly path: string;
  readonly params: ParamBlock;
  readonly writable: boolean;
  /** Glob patterns over `schema.table`. None means every table. */
  readonly include: readonly string[];
  readonly exclude: readonly string[];
  /** For each of its tables. */
  readonly acceleration: AccelerationConfig | undefined;
  readonly locate: Locate;
}

export interface ModelConfig {
  readonly name: string;
  readonly from: string;
  /** The lower-case prefix of `from`. */
  readonly provider: string;
  /** What follows it. */
  readonly id: string;
  readonly params: ParamBlock;
  readonly files: readonly string[];
  /** The tables that its tools may read. None means all. */
  readonly datasets: readonly string[];
  readonly locate: Locate;
}

export interface ToolConfig {
  readonly name: string;
  readonly from: string;
  readonly description: string | undefined;
  readonly params: ParamBlock;
  readonly env: Readonly<Record<string, string>>;
  readonly locate: Locate;
}

export interface WorkerConfig {
  readonly name: string;
  readonly description: string | undefined;
  readonly routing: 'order' | 'weight' | 'round_robin';
  /** Under `order`, sorted. */
  readonly routes: readonly { readonly model: string; readonly weight: number }[];
  readonly cron: string | undefined;
  readonly sql: string | undefined;
  readonly prompt: string | undefined;
}

/** What a model is told about a table. */
export interface TableNotes {
  readonly description: string | undefined;
  readonly columns: Readonly<Record<string, string>>;
}

export interface AiConfig {
  readonly models: readonly ModelConfig[];
  readonly embeddings: readonly ModelConfig[];
  readonly tools: readonly ToolConfig[];
  readonly workers: readonly WorkerConfig[];
  /** By `nameKey`. */
  readonly notes: Readonly<Record<string, TableNotes>>;
}

export interface Spicepod {
  readonly name: string;
  readonly version: string;
  readonly dependencyCount: number;
  /** The absolute project folder. */
  readonly directory: string;
  readonly runtime: RuntimeConfig;
  /** Its own, then those of its dependencies. */
  readonly datasets: readonly DatasetConfig[];
  readonly views: readonly ViewConfig[];
  readonly functions: readonly FunctionConfig[];
  readonly catalogs: readonly CatalogConfig[];
  readonly ai: AiConfig;
  readonly snapshots: SnapshotsConfig | undefined;
  readonly secrets: Secrets;
  /** Each starts with `file:line`. */
  readonly warnings: readonly string[];
}
