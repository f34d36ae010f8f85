import type { DatasetSource, PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import { openRemoteTable } from '../../src/files/remote/remote-table.ts';
import { normalUri } from '../../src/lake/warehouse.ts';
import { bucketParamsOf } from '../lake/warehouse.ts';
import { s3Connector } from '../s3/connector.ts';
import { S3Store } from '../s3/store.ts';
import type { Glue, GlueTable } from './client.ts';
import { bucketOf, type glueParams } from './params.ts';
import { partitionStore } from './partitions.ts';

/** A folder of Parquet or CSV files. Its columns are the files' own, and those of its folders. */
export async function openHiveTable(
  glue: Glue,
  table: GlueTable,
  format: 'parquet' | 'csv',
  source: DatasetSource<typeof glueParams>,
  context: PluginContext,
  signal: AbortSignal,
): Promise<Table> {
  const { StorageDescriptor: storage, PartitionKeys: keys = [] } = table;
  const refusal = (problem: string) =>
    new SpiceError('source', `The Glue table ${source.path} cannot be read: ${problem}`);
  const root = normalUri(storage?.Location ?? '');
  if (!root.startsWith('s3://')) throw refusal('its files are not in S3.');
  const options = { ...table.Parameters, ...storage?.Parameters, ...storage?.SerdeInfo?.Parameters };
  if (format === 'csv' && options['skip.header.line.count'] !== '1')
    throw refusal(
      'its files have no header line to name their columns. Read them as an s3: dataset, with csv_has_header.',
    );
  if (Number(options['skip.footer.line.count'] ?? 0) > 0) throw refusal('its files end in lines that are not rows.');
  // Athena computes the partitions of such a table, and ignores any that are registered.
  const isProjected = options['projection.enabled']?.toLowerCase() === 'true';
  if (isProjected && options['storage.location.template'])
    throw refusal('its partitions are projected through storage.location.template. Register them in Glue.');
  const params = {
    ...source.params,
    ...bucketParamsOf(source.params, bucketOf(source.params)),
    refresh_skip: 'disabled',
    file_format: format,
    // Hive and Athena write files without one.
    file_extension: source.params.file_extension ?? '*',
    hive_partitioning_enabled: keys.length > 0,
    csv_delimiter:
      source.params.csv_delimiter ?? (format === 'csv' ? (options['field.delim'] ?? options.separatorChar) : undefined),
  } as const;
  const files = { ...source, from: `${root.replaceAll('%', '%25')}/`, params };
  if (keys.length === 0 || isProjected) return s3Connector.open(files, context, signal);
  const [, name = '', key = ''] = /^s3:\/\/([^/]+)\/(.*)$/s.exec(`${root}/`) ?? [];
  const bucket = await S3Store.open(
    name,
    params,
    (message) => context.log.warn(`Dataset ${source.name}: ${message}`),
    signal,
  );
  const store = partitionStore(glue, table, bucket, key);
  return openRemoteTable(store, () => ({ store, key, label: `${root}/` }), files, context, signal);
}
