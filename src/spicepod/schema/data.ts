import {
  anything,
  boolean,
  choice,
  duration,
  firstOf,
  integer,
  list,
  map,
  object,
  text,
  type ValueOf,
} from '../shape.ts';
import { component, metadata, metrics, off, on, oneOrMore, params, texts, verbatim } from './common.ts';

const readyState = firstOf('on_load', 'on_registration', 'on_schema_resolved');
const access = firstOf('read', 'read_write', 'read_write_create');
const timeFormat = choice('timestamp', 'timestamptz', 'unix_seconds', 'unix_millis', 'unix_nanos', 'ISO8601', 'date');
const interval = duration({ min: 1 });

export const accelerationShape = object({
  enabled: on,
  engine: choice('arrow', 'duckdb', 'sqlite', 'cayenne', 'turso', 'postgres'),
  mode: firstOf('memory', 'file', 'file_create', 'file_update'),
  params,
  primary_key: text(),
  indexes: map(choice('enabled', 'unique')),
  on_conflict: map(choice('drop', 'upsert', 'upsert_dedup', 'upsert_dedup_by_row_id')),
  on_zero_results: firstOf('return_empty', 'use_source'),
  partition_by: anything,
  write_mode: firstOf('write_through', 'write_back'),
  storage_profile: text({ default: 'auto' }),
  maintained_aggregates: anything,
  metrics,
  refresh_mode: firstOf('full', 'append', 'changes', 'caching', 'snapshot'),
  refresh_check_interval: interval,
  refresh_cron: text(),
  refresh_sql: verbatim,
  refresh_data_window: duration(),
  refresh_append_overlap: duration(),
  refresh_on_startup: firstOf('auto', 'always'),
  refresh_retry_enabled: on,
  refresh_retry_max_attempts: integer({ min: 0 }),
  refresh_stall_timeout: interval,
  refresh_jitter_enabled: off,
  refresh_jitter_max: duration(),
  retention_check_enabled: off,
  retention_check_interval: interval,
  retention_period: duration(),
  retention_sql: verbatim,
  snapshots: firstOf('disabled', 'enabled', 'bootstrap_only', 'create_only'),
  snapshots_trigger: choice('refresh_complete', 'time_interval', 'stream_batches'),
  snapshots_trigger_threshold: text(),
  snapshots_compaction: text(),
  snapshots_reset_expiry_on_load: text(),
  snapshots_creation_policy: firstOf('on_change', 'always'),
});

export type Acceleration = ValueOf<typeof accelerationShape>;

const chunking = object({
  enabled: off,
  target_chunk_size: integer({ min: 0 }),
  overlap_size: integer({ min: 0, default: '0' }),
  trim_whitespace: off,
});

const column = object(
  {
    name: text(),
    description: verbatim,
    type: text(),
    nullable: on,
    metadata,
    embeddings: list(
      object(
        {
          from: text(),
          row_id: oneOrMore,
          vector_size: integer({ min: 1 }),
          aggregation: firstOf('max', 'mean', 'sum'),
          max_elements_per_row: integer({ min: 1, default: '32' }),
          chunking,
        },
        { aliases: { use: 'from' } },
      ),
    ),
    full_text_search: object(
      { enabled: boolean(), row_id: oneOrMore, index_store: firstOf('memory', 'file'), index_directory: text() },
      { required: ['enabled'], switchable: true },
    ),
  },
  { required: ['name'] },
);

const searchIndex = object({ enabled: on, engine: text(), params, partition_by: anything });

const table = {
  ...component,
  metadata,
  params,
  columns: list(column),
  acceleration: accelerationShape,
  ready_state: readyState,
  vectors: searchIndex,
};
const tableAliases = {
  'acceleration.ready_state': 'ready_state',
  'acceleration.columns': 'columns',
  'vectors.columns': 'columns',
};

export const datasetShape = object(
  {
    from: text(),
    ...table,
    access,
    time_column: text(),
    time_format: timeFormat,
    time_partition_column: text(),
    time_partition_format: timeFormat,
    unsupported_type_action: choice('error', 'warn', 'ignore', 'string'),
    on_schema_change: firstOf('block', 'fail', 'append_new_columns', 'sync_all_columns', 'drop_and_recreate'),
    check_availability: choice('auto', 'disabled'),
    check_availability_interval: interval,
    replication: object({ enabled: off }),
    has_metadata_table: boolean(),
    embeddings: list(object({ column: text(), use: text(), column_pk: oneOrMore, chunking }, { required: ['column'] })),
    full_text_search: searchIndex,
    metrics,
    drasi: anything,
  },
  {
    required: ['from', 'name'],
    aliases: {
      ...tableAliases,
      mode: 'access',
      invalid_type_action: 'unsupported_type_action',
      'acceleration.time_column': 'time_column',
      'acceleration.time_format': 'time_format',
    },
  },
);

export const viewShape = object(
  { ...table, sql: verbatim, sql_ref: text() },
  { required: ['name'], aliases: tableAliases },
);

export const catalogShape = object(
  {
    from: text(),
    ...component,
    metadata,
    access,
    include: texts,
    exclude: texts,
    params,
    dataset_params: params,
    acceleration: accelerationShape,
    metrics,
  },
  { required: ['from', 'name'] },
);
