import { type DatasetSource, defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { type ParamSpecs, refused } from '../../src/contracts/params.ts';
import { percentDecoded } from '../../src/files/file-columns.ts';
import type { SparkAddress } from '../../src/util/spark-address.ts';
import { httpUrl } from '../lake/json-api.ts';
import { cloudParams, transferParams } from '../lake/params.ts';
import { addressIn } from '../lake/warehouse.ts';
import { listUnityTables, openUnityTable, type UnityPlace } from './catalog.ts';

const TOKEN = { description: 'A bearer token for the catalog.', type: 'string', secret: true } as const;

const unityCloud = cloudParams('unity_catalog');
const databricksCloud = cloudParams('databricks');

const unityParams = {
  ...transferParams,
  ...unityCloud.specs,
  unity_catalog_token: TOKEN,
} as const satisfies ParamSpecs;

function unityPlace({ from, params }: DatasetSource<typeof unityParams>): UnityPlace & { catalog: string } {
  const { origin, pathname } = httpUrl(addressIn(from), "The catalog in 'from'");
  const catalog = /^\/api\/2\.1\/unity-catalog\/catalogs\/([^/]+)\/?$/.exec(pathname)?.[1];
  if (!catalog)
    throw new SpiceError(
      'configuration',
      "'from' must name a catalog, as in unity_catalog:https://HOST/api/2.1/unity-catalog/catalogs/NAME.",
    );
  return {
    origin,
    catalog: percentDecoded(catalog),
    token: params.unity_catalog_token,
    prefix: 'unity_catalog',
    cloud: unityCloud,
  };
}

export const unityConnector = defineConnector({
  params: unityParams,
  listsLazily: true,
  open: (source, context, signal) => openUnityTable(unityPlace(source), source, context, signal),
  listTables: (source, _, signal) => listUnityTables(unityPlace(source), unityPlace(source).catalog, source, signal),
});

const databricksParams = {
  ...transferParams,
  ...databricksCloud.specs,
  mode: {
    description:
      'How tables are read: by a cluster, or with delta_lake from their files. sql_warehouse is not available.',
    type: ['spark_connect', 'delta_lake', 'sql_warehouse'],
    default: 'spark_connect',
  },
  databricks_endpoint: { description: "The workspace's host or address.", type: 'string', required: true },
  databricks_token: TOKEN,
  ...refused('Set databricks_token.', 'databricks_client_id databricks_client_secret'),
  databricks_cluster_id: { description: 'The cluster, for spark_connect.', type: 'string', keepsCopy: true },
  databricks_use_ssl: {
    description: 'Whether spark_connect uses TLS.',
    type: 'boolean',
    default: 'true',
    keepsCopy: true,
  },
} as const satisfies ParamSpecs;

function databricksPlace({ params }: DatasetSource<typeof databricksParams>): UnityPlace {
  const { mode, databricks_endpoint: endpoint, databricks_token: token } = params;
  if (mode === 'sql_warehouse')
    throw new SpiceError(
      'configuration',
      "The mode sql_warehouse is not available. Set 'mode: delta_lake' or spark_connect.",
    );
  const { origin } = httpUrl(endpoint.includes('://') ? endpoint : `https://${endpoint}`, 'databricks_endpoint');
  return { origin, token, prefix: 'databricks', cloud: databricksCloud };
}

function clusterOf(source: DatasetSource<typeof databricksParams>): SparkAddress {
  const { databricks_cluster_id: cluster, databricks_use_ssl: encrypted } = source.params;
  if (!cluster)
    throw new SpiceError(
      'configuration',
      "The mode spark_connect needs 'databricks_cluster_id'. Set it, or 'mode: delta_lake'.",
    );
  const { origin, token } = databricksPlace(source);
  const { hostname, port } = new URL(origin);
  return {
    target: `${hostname}:${port || 443}`,
    encrypted,
    token,
    user: 'spice',
    headers: { 'x-databricks-cluster-id': cluster },
  };
}

export const databricksConnector = defineConnector({
  params: databricksParams,
  listsLazily: true,
  async open(source, context, signal) {
    if (source.params.mode !== 'spark_connect') return openUnityTable(databricksPlace(source), source, context, signal);
    return (await import('../spark/table.ts')).openSparkTable(clusterOf(source), source, context, signal);
  },
  listTables: (source, _, signal) => listUnityTables(databricksPlace(source), source.path, source, signal),
});
