/**
 * A Spice setting that the schema accepts and the runtime does not act on. Building one means deleting its row
 * here, carrying it into config.ts, and taking it off the list in docs/spicepod.md; tests check the last two.
 *
 * A row is silent about a setting that is left out, has its default, is empty or is switched off.
 */
export interface NotBuilt {
  /** Dotted keys, passing through lists. `{a,b}` stands for either, and `*` for any key of a mapping. */
  readonly path: string;
  /** An error if going on without the setting would change an answer or weaken security. */
  readonly severity: 'error' | 'warning';
  /** What happens without it, or what to do. */
  readonly advice: string;
  /** Limits the row to one value. */
  readonly value?: string;
  /** The built value that takes the place of `value`. */
  readonly instead?: string;
}

type Narrowing = Pick<NotBuilt, 'value' | 'instead'>;

const row =
  (severity: NotBuilt['severity']) =>
  (path: string, advice: string, narrowing?: Narrowing): NotBuilt => ({ path, severity, advice, ...narrowing });
const error = row('error');
const warning = row('warning');

const ACCELERATION = '{datasets,views,catalogs}.acceleration';

// biome-ignore format: one row a line, so that deleting a line removes a row
export const NOT_BUILT: readonly NotBuilt[] = [
  error('datasets.replication', 'Nothing is written back to a source. Remove it.'),
  error('views.columns.type', "Remove it, and cast the column in the view's query."),
  error('{datasets,views}.columns.nullable', 'NULLs would not be refused. Remove it.'),
  error('catalogs.dataset_params', 'Remove it, and declare the tables that need them as datasets.'),

  error('catalogs.acceleration.{refresh_sql,refresh_data_window,retention_sql,primary_key,on_conflict}', 'It would not apply. Declare the tables that need it as datasets.'),
  error(`${ACCELERATION}.write_mode`, "Use 'write_through'.", { value: 'write_back' }),

  warning(`${ACCELERATION}.storage_profile`, 'The engine chooses the layout.'),
  warning(`${ACCELERATION}.maintained_aggregates`, 'Aggregates are computed by each query.'),
  warning(`${ACCELERATION}.snapshots_compaction`, 'A snapshot is always compact.'),
  warning(`${ACCELERATION}.snapshots_reset_expiry_on_load`, 'Datasets in caching mode have no snapshots.'),
  warning('views.params', 'A view takes no parameters.'),
  warning('catalogs.acceleration.{indexes,partition_by,refresh_append_overlap,retention_period}', 'Declare the tables that need it as datasets.'),

  warning('datasets.{check_availability,check_availability_interval}', 'A source is checked when it is read.'),
  warning('{datasets,catalogs}.access', 'Rows can be written, and no table created.', { value: 'read_write_create', instead: 'read_write' }),
  warning('datasets.has_metadata_table', 'No metadata table is made.'),
  warning('{datasets,views,catalogs}.dependsOn', 'Components load in parallel.'),
  warning('{datasets.vectors,views.vectors,datasets.full_text_search}.{engine,params,partition_by}', 'The index is kept by the runtime itself.'),

  warning('{rerankers,evals}', 'It is not loaded.'),
  warning('{models,embeddings,tools,workers}.dependsOn', 'Components load in parallel.'),
  warning('{models,embeddings,tools}.metrics', 'The metrics of all models are always published.'),
  warning('{models,embeddings}.files.{name,type}', 'A file is known by its extension.'),
  warning('embeddings.datasets', 'Name the model under the columns that it embeds.'),
  warning('tools.{as_sql,signature}', 'A tool cannot be called from SQL.'),
  error('functions.signature.tables', 'A function cannot take a table. Name the table in its body.'),
  warning('functions.as_tool', "Models call a function through the 'sql' tool."),
  warning('functions.{params,metrics,dependsOn}', 'A function in SQL has no use for it.'),
  warning('{extensions,management}', 'It is ignored.'),

  warning('{datasets,datasets.acceleration,views.acceleration,catalogs,catalogs.acceleration}.metrics', 'Connectors have no metrics of their own.'),
  warning('runtime.telemetry.user_agent_collection', 'No usage data is collected.'),
  warning('runtime.telemetry.otel_exporter.temporality', 'Metrics are cumulative.'),
  warning('runtime.task_history.captured_context', 'Prompts are truncated.', { value: 'full', instead: 'truncated' }),
  warning('runtime.caching.{search_results,embeddings}.{eviction_policy,hashing_algorithm,encoding,engine}', 'These caches drop the least recently used, and do not compress.'),
  warning('runtime.caching.sql_results.eviction_policy', 'The tiny_lfu policy is used instead.', { value: 'lfu', instead: 'tiny_lfu' }),
  warning('runtime.caching.sql_results.{hashing_algorithm,engine}', 'The cache has one implementation.'),
  warning('runtime.caching.sql_results.warmup', 'The cache starts empty.'),
  warning('runtime.query.target_partitions', "Set 'runtime.cpu.cores' to limit parallelism."),
  warning('runtime.query.spill_compression', 'The engine chooses how to compress what it spills.'),
  warning('runtime.flight.do_put_rate_limit_enabled', 'Writes are not paced.'),
  warning('runtime.{scheduler,state}', "Set 'runtime.cluster' to run heavy queries on Spark."),
  warning('runtime.source_rate_control', 'Requests to sources are not paced.'),
  warning('runtime.{params,adaptive_tuning}', 'It is ignored.'),
  warning('{runtime,datasets}.drasi', 'No changes are forwarded.'),
];
