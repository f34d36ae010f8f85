import { type DatasetSource, defineConnector, type PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import { IcebergTable } from '../../src/lake/iceberg/iceberg.ts';
import { normalUri } from '../../src/lake/warehouse.ts';
import { icebergConnector } from '../iceberg/connector.ts';
import type { IcebergParams } from '../iceberg/params.ts';
import { FORMATS } from '../lake/formats.ts';
import { openTable } from '../lake/warehouse.ts';
import { Glue, type GlueTable } from './client.ts';
import { openHiveTable } from './hive.ts';
import { GlueIceberg } from './iceberg.ts';
import { BUCKET_NAMES, bucketOf, type GlueParams, glueParams, regionOf } from './params.ts';

type Source = DatasetSource<typeof glueParams>;

function formatOf({ Parameters: parameters = {}, StorageDescriptor: storage }: GlueTable) {
  const declared = (parameters.table_type ?? parameters['spark.sql.sources.provider'])?.toLowerCase();
  const input = storage?.InputFormat ?? '';
  const serde = storage?.SerdeInfo?.SerializationLibrary ?? '';
  if (declared === 'iceberg' || declared === 'delta') return declared;
  if (declared === 'hudi' || input.includes('.hudi.')) return 'hudi';
  if (parameters.transactional === 'true') return undefined;
  if (input.endsWith('MapredParquetInputFormat')) return 'parquet';
  return input.endsWith('.TextInputFormat') && /^$|LazySimpleSerDe|OpenCSVSerde/.test(serde) ? 'csv' : undefined;
}

/** S3 Tables keep their own metadata, and take commits only through Glue's Iceberg REST address. */
function asRest(params: GlueParams, path: string): Pick<DatasetSource, 'from'> & { params: IcebergParams } {
  const endpoint = (params.glue_endpoint ?? `https://glue.${regionOf(params)}.amazonaws.com`).replace(/\/$/, '');
  const rest = {
    ...params,
    iceberg_warehouse: params.glue_catalog_id,
    iceberg_sigv4_enabled: true,
    iceberg_signing_name: 'glue',
    iceberg_s3_region: regionOf(params),
    iceberg_s3_endpoint: params.glue_s3_endpoint,
    iceberg_s3_path_style_access: true,
    iceberg_s3_access_key_id: params.glue_key,
    iceberg_s3_secret_access_key: params.glue_secret,
    iceberg_s3_session_token: params.glue_session_token,
  };
  return { from: `iceberg:${endpoint}/iceberg/v1/${path}`, params: rest as unknown as IcebergParams };
}

async function openIn(
  glue: Glue,
  [database, name]: [string, string],
  source: Source,
  context: PluginContext,
  signal: AbortSignal,
) {
  const table = await glue.table(database, name, signal);
  const format = formatOf(table);
  const { params } = source;
  const storage = { name: source.name, params, names: BUCKET_NAMES, bucket: () => bucketOf(params) };
  if (format === 'iceberg')
    return openTable(new IcebergTable(new GlueIceberg(glue, database, name)), undefined, storage, context, signal);
  if (format === 'parquet' || format === 'csv') return openHiveTable(glue, table, format, source, context, signal);
  if (!format) {
    const kind = table.StorageDescriptor?.InputFormat ?? table.TableType;
    throw new SpiceError(
      'source',
      `The Glue table ${source.path} is ${kind}. Only Iceberg, Delta, Hudi, Parquet and CSV tables are read.`,
    );
  }
  const root = normalUri(
    table.StorageDescriptor?.SerdeInfo?.Parameters?.path ?? table.StorageDescriptor?.Location ?? '',
  );
  return openTable(await FORMATS[format](root), root, storage, context, signal);
}

export const glueConnector = defineConnector({
  params: glueParams,
  listsLazily: true,
  async open(source, context, signal): Promise<Table> {
    // A catalog's tables come with its id before them.
    const [, catalogId = source.params.glue_catalog_id, database, name] =
      /^(?:(.+)\/\/)?([^.]+)\.(.+)$/.exec(source.path) ?? [];
    if (!database || !name)
      throw new SpiceError('configuration', "'from' must name a table, as in glue:database.table.");
    const params = { ...source.params, glue_catalog_id: catalogId };
    if (catalogId?.includes('s3tablescatalog')) {
      const path = `namespaces/${encodeURIComponent(database)}/tables/${encodeURIComponent(name)}`;
      return icebergConnector.open({ ...source, ...asRest(params, path) }, context, signal);
    }
    const glue = await Glue.connect(params);
    try {
      const table = await openIn(glue, [database, name], source, context, signal);
      return { ...table, close: async () => table.close?.().finally(() => glue.close()) };
    } catch (error) {
      glue.close();
      throw error;
    }
  },
  async listTables({ path, params }, _, signal) {
    const catalogId = path || params.glue_catalog_id;
    const glue = await Glue.connect(params, catalogId);
    const tables = await glue.tables(signal).finally(() => glue.close());
    return tables
      .filter((table) => catalogId?.includes('s3tablescatalog') || formatOf(table))
      .map(({ DatabaseName: schema = '', Name: table = '' }) => ({
        schema,
        table,
        path: `${path && `${path}//`}${schema}.${table}`,
      }));
  },
});
