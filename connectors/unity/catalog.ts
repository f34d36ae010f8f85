import pMap from 'p-map';
import type { DatasetSource, ListedTable, PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import { normalUri } from '../../src/lake/warehouse.ts';
import { FORMATS } from '../lake/formats.ts';
import { bearer, JsonApi } from '../lake/json-api.ts';
import type { cloudParams, transferParams } from '../lake/params.ts';
import { openTable } from '../lake/warehouse.ts';

const PAGE_TOKEN = ['page_token', 'next_page_token'] as const;

interface UnityTable {
  readonly name: string;
  readonly data_source_format?: string;
  readonly storage_location?: string;
  readonly row_filter?: object | null;
  readonly columns?: readonly { readonly mask?: object | null }[];
}

export interface UnityPlace {
  readonly origin: string;
  readonly token: string | undefined;
  /** The prefix of the connector's parameters. */
  readonly prefix: string;
  readonly cloud: ReturnType<typeof cloudParams>;
}

type Source = DatasetSource<typeof transferParams>;

const apiOf = ({ token, prefix }: UnityPlace, { params }: Source): JsonApi =>
  new JsonApi(params, (request) => bearer(request, token), `Check ${prefix}_token.`);

const urlOf = ({ origin }: UnityPlace, path: string, query: Record<string, string> = {}): URL =>
  Object.assign(new URL(`/api/2.1/unity-catalog/${path}`, origin), { search: String(new URLSearchParams(query)) });

const isDelta = (table: UnityTable): boolean => table.data_source_format === 'DELTA' && Boolean(table.storage_location);

/** A catalog's Delta tables. Each one's `path` is its full name. */
export async function listUnityTables(
  place: UnityPlace,
  catalog: string,
  source: Source,
  signal: AbortSignal,
): Promise<ListedTable[]> {
  const api = apiOf(place, source);
  const schemas = await api.list<{ name: string }>(
    urlOf(place, 'schemas', { catalog_name: catalog }),
    'schemas',
    PAGE_TOKEN,
    signal,
  );
  async function tablesIn({ name: schema }: { name: string }): Promise<ListedTable[]> {
    const url = urlOf(place, 'tables', { catalog_name: catalog, schema_name: schema, omit_columns: 'true' });
    const tables = await api.list<UnityTable>(url, 'tables', PAGE_TOKEN, signal);
    return tables.filter(isDelta).map(({ name }) => ({ schema, table: name, path: `${catalog}.${schema}.${name}` }));
  }
  return (
    await pMap(
      schemas.filter(({ name }) => name !== 'information_schema'),
      tablesIn,
      { concurrency: 4 },
    )
  ).flat();
}

export async function openUnityTable(
  place: UnityPlace,
  source: Source,
  context: PluginContext,
  signal: AbortSignal,
): Promise<Table> {
  const { name, path, params } = source;
  if (!/^[^.]+\.[^.]+\.[^.]+$/.test(path))
    throw new SpiceError('configuration', "'from' must name a table, as in databricks:catalog.schema.table.");
  const table = await apiOf(place, source).send<UnityTable>(
    { url: urlOf(place, `tables/${encodeURIComponent(path)}`) },
    signal,
  );
  if (!isDelta(table))
    throw new SpiceError(
      'source',
      `${path} is not a Delta table with a storage location, so its files cannot be read.`,
    );
  if (table.row_filter || table.columns?.some(({ mask }) => mask))
    throw new SpiceError(
      'source',
      `${path} has a row filter or a column mask, which reading its files would get round.`,
    );
  const root = normalUri(table.storage_location as string);
  const storage = { name, params, names: place.cloud.names, bucket: () => place.cloud.bucket(params) };
  return openTable(await FORMATS.delta(root), root, storage, context, signal);
}
