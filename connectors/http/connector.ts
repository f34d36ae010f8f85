import { type DatasetSource, defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { openRemoteTable } from '../../src/files/remote/remote-table.ts';
import { httpParams, paginationSettings } from './params.ts';
import { HttpStore } from './store.ts';
import { targetOf } from './target.ts';

/** An address is read as a file, unless the dataset lets SQL choose the request, or has pages. */
function isApi({ params, refreshMode }: DatasetSource<typeof httpParams>): boolean {
  const filters = [params.request_query_filters, params.request_body_filters];
  const isPaged = (params.pagination ?? 'disabled') !== 'disabled' || paginationSettings(params).length > 0;
  const chosen =
    isPaged || refreshMode === 'caching' || params.allowed_request_paths !== undefined || filters.includes('enabled');
  if (chosen && (params.file_format ?? 'json') !== 'json') {
    const fix = "Set file_format to json, or remove it, and take the 'content' column apart in SQL.";
    throw new SpiceError('configuration', `An API's answers are not read as ${params.file_format}. ${fix}`);
  }
  if (chosen && params.json_pointer !== undefined)
    throw new SpiceError('configuration', "json_pointer is for files. For an API's rows, set pagination_data_pointer.");
  return chosen;
}

export const httpConnector = defineConnector({
  serves: 'caching',
  params: httpParams,
  async open(source, context, signal) {
    const warn = (message: string) => context.log.warn(`Dataset ${source.name}: ${message}`);
    const target = targetOf(source.from, source.params, warn);
    if (isApi(source)) return (await import('./api/table.ts')).openApiTable(target, source.params);
    const store = new HttpStore(target, source.params);
    const location = { store, key: target.url.pathname, label: target.location };
    return openRemoteTable(store, () => location, source, context, signal);
  },
});
