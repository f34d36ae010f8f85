import { type ClientOptions, RuntimeClient } from '../client.ts';
import { type Item, listed, type OutputOptions } from '../table.ts';
import { print } from '../terminal.ts';

type Options = ClientOptions & OutputOptions;

/** `member` is the key that the reply holds its list under, if it is not itself the list. */
const listing = (path: string, columns: Record<string, string>, member?: string) => async (options: Options) => {
  const reply = await new RuntimeClient(options).json<Item>(path);
  print(listed((member ? reply[member] : reply) as Item[], columns, options));
};

export const datasets = listing('/v1/datasets?status=true', {
  name: 'name',
  from: 'from',
  accelerated: 'acceleration_enabled',
  status: 'status',
  lag_seconds: 'lag_seconds',
  lag_bytes: 'lag_bytes',
  error: 'error_message',
});
export const catalogs = listing('/v1/catalogs', { name: 'name', from: 'from' });
export const status = listing('/v1/status', { name: 'name', endpoint: 'endpoint', status: 'status' });
export const models = listing(
  '/v1/models?status=true',
  { name: 'id', from: 'owned_by', kind: 'kind', status: 'status' },
  'data',
);
export const workers = listing('/v1/workers', { name: 'name', description: 'description' }, 'data');
export const pods = listing('/v1/spicepods', {
  name: 'name',
  version: 'version',
  datasets: 'datasets_count',
  dependencies: 'dependencies_count',
});

export function snapshots(dataset: string, options: Options): Promise<void> {
  const columns = { id: 'snapshot_id', rows: 'row_count', bytes: 'size_bytes' };
  return listing(`/v1/datasets/${encodeURIComponent(dataset)}/acceleration/snapshots`, columns, 'snapshots')(options);
}
