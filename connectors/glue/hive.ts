import type { DatasetSource, PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import { normalUri } from '../../src/lake/warehouse.ts';
import { bucketParamsOf } from '../lake/warehouse.ts';
import { s3Connector } from '../s3/connector.ts';
import type { Glue, GlueTable } from './client.ts';
import { bucketOf, type glueParams } from './params.ts';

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
  for (const folder of keys.length > 0 ? await glue.partitionFolders(table, signal) : []) {
    const segments = normalUri(folder).startsWith(`${root}/`)
      ? normalUri(folder)
          .slice(root.length + 1)
          .split('/')
      : [];
    if (!keys.every(({ Name }, at) => segments[at]?.toLowerCase().startsWith(`${Name}=`.toLowerCase())))
      throw refusal(`its partition '${folder}' is not a key=value folder below the table's.`);
  }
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
  return s3Connector.open({ ...source, from: `${root.replaceAll('%', '%25')}/`, params }, context, signal);
}
