import type { ErrorKind } from '../../contracts/errors.ts';
import { UTF8 } from '../../contracts/types.ts';
import { batchFromRows } from '../../encoding/cells.ts';
import { csvFormat } from '../../encoding/csv.ts';
import type { Backend, DatasetReport } from '../backend.ts';
import { modelListings } from './model-listings.ts';
import { queryFlag, queryValue, wantsCsv } from './query-string.ts';
import type { Exchange, RouteSpec, Routes } from './routes.ts';

/** Spice's names for why a component failed. */
const ERROR_TYPES: Partial<Record<ErrorKind, string>> = {
  configuration: 'validation',
  invalid_query: 'validation',
  read_only: 'permission',
  not_found: 'not_found',
  source: 'connection',
  timeout: 'timeout',
  out_of_memory: 'internal',
  encoding: 'internal',
  internal: 'internal',
};

function statusOf({ status, error, lastRefresh, nextRefresh, rowCount, lag }: DatasetReport) {
  const type = error && (ERROR_TYPES[error.kind] ?? 'unknown');
  return {
    status,
    error: type ? { category: 'dataset', type, code: `dataset.${type}` } : null,
    error_message: error?.message ?? null,
    last_refresh: lastRefresh?.toISOString(),
    next_refresh: nextRefresh?.toISOString(),
    row_count: rowCount,
    lag_seconds: lag?.seconds,
    lag_bytes: lag?.bytes,
  };
}

const listingOf = (dataset: DatasetReport, withStatus: boolean) => ({
  from: dataset.from,
  name: dataset.name,
  replication_enabled: false,
  acceleration_enabled: dataset.accelerated,
  ...(withStatus ? statusOf(dataset) : {}),
  properties: {
    search: dataset.search ? 'supported' : 'unsupported',
    vector_search: dataset.search === 'vectors' ? 'supported' : 'unsupported',
  },
});

/** Each heading with the way to its value. */
type CsvColumns<Item> = Record<string, (item: Item) => string | number | boolean | null | undefined>;

const columnsOf = <Item>(...keys: (keyof Item & string)[]): CsvColumns<Item> =>
  Object.fromEntries(keys.map((key) => [key, (item: Item) => item[key] as string]));

type Listing = ReturnType<typeof listingOf>;

const DATASET_COLUMNS: CsvColumns<Listing> = {
  ...columnsOf<Listing>('from', 'name', 'replication_enabled', 'acceleration_enabled', 'status'),
  error: (item) => item.error?.code,
  ...columnsOf<Listing>('error_message', 'last_refresh', 'next_refresh'),
  'properties.search': (item) => item.properties.search,
  'properties.vector_search': (item) => item.properties.vector_search,
};

function csvOf<Item>(items: readonly Item[], columns: CsvColumns<Item>): string {
  const schema = Object.keys(columns).map((name) => ({ name, type: UTF8 }));
  const rows = items.map((item) => Object.values(columns).map((value) => value(item)?.toString() ?? null));
  const encoder = csvFormat.createEncoder(schema);
  return Buffer.concat([...encoder.push(batchFromRows(schema, rows)), ...encoder.finish()]).toString();
}

/** The routes that list what the runtime has, as JSON or CSV. */
export function addListRoutes(routes: Routes, backend: Backend): void {
  function list<Item>(
    spec: RouteSpec,
    itemsOf: (exchange: Exchange) => Item[] | Promise<Item[]>,
    columns: CsvColumns<Item>,
    wrapped = false,
  ) {
    routes.add({ ...spec, errors: 'text', query: ['format', ...(spec.query ?? [])] }, async (exchange) => {
      const items = await itemsOf(exchange);
      if (!wantsCsv(exchange.request)) return wrapped ? { object: 'list', data: items } : items;
      exchange.reply.type('text/csv; charset=utf-8');
      return csvOf(items, columns);
    });
  }

  list(
    { route: 'GET /v1/status', summary: 'Lists the endpoints' },
    () => backend.endpoints(),
    columnsOf('name', 'endpoint', 'status'),
  );
  list(
    { route: 'GET /v1/catalogs', summary: 'Lists the catalogs' },
    () => backend.catalogs(),
    columnsOf('from', 'name'),
  );
  list(
    { route: 'GET /v1/datasets', query: ['status', 'source'], summary: 'Lists the datasets' },
    ({ request }) => {
      const withStatus = queryFlag(request, 'status');
      const source = queryValue(request, 'source');
      return backend
        .datasets()
        .filter(({ connector, from }) => source === undefined || source === connector || source === from)
        .map((dataset) => listingOf(dataset, withStatus));
    },
    DATASET_COLUMNS,
  );
  list(
    { route: 'GET /v1/spicepods', summary: 'Describes the spicepod' },
    () => {
      const { name, version, dependencyCount, ai } = backend.spicepod();
      const counts = {
        datasets_count: backend.datasets().length,
        models_count: ai.models.length,
        dependencies_count: dependencyCount,
      };
      return [{ name, version, ...counts }];
    },
    columnsOf('name', 'version', 'datasets_count', 'models_count', 'dependencies_count'),
  );
  list(
    { route: 'GET /v1/functions', summary: 'Lists the user functions' },
    () => backend.functions(),
    columnsOf('name', 'kind', 'volatility', 'from', 'description'),
  );
  list(
    { route: 'GET /v1/models', query: ['status'], summary: 'Lists the models' },
    ({ request }) => modelListings(backend, queryFlag(request, 'status')),
    columnsOf('id', 'owned_by', 'kind', 'status'),
    true,
  );
  list(
    { route: 'GET /v1/workers', summary: 'Lists the workers' },
    () =>
      backend
        .spicepod()
        .ai.workers.map(({ name, description = null, routes }) => ({ name, description, is_llm: routes.length > 0 })),
    columnsOf('name', 'description', 'is_llm'),
    true,
  );
}
