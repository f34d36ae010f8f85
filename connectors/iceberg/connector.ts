import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { isMetadataFile, TableAtPath } from '../../src/lake/iceberg/by-path.ts';
import { IcebergTable, type TimeTravel } from '../../src/lake/iceberg/iceberg.ts';
import { momentParam } from '../../src/lake/values.ts';
import { isAbsolute, normalUri } from '../../src/lake/warehouse.ts';
import { addressIn, openTable, rootOf } from '../lake/warehouse.ts';
import { bucketAccess } from './access.ts';
import { BUCKET_NAMES, type IcebergParams, icebergParams } from './params.ts';
import { parseAddress, RestCatalog, RestTable } from './rest.ts';

const misconfigured = (message: string): SpiceError => new SpiceError('configuration', message);
const isRest = (address: string): boolean => /^https?:/i.test(address);
const CATALOG_PARAMS = [
  'iceberg_token',
  'iceberg_oauth2_credential',
  'iceberg_warehouse',
  'iceberg_sigv4_enabled',
] as const;

function travelOf({ iceberg_snapshot: snapshot, iceberg_timestamp: time }: IcebergParams): TimeTravel {
  if (snapshot !== undefined && time !== undefined)
    throw misconfigured('Set iceberg_snapshot or iceberg_timestamp, not both.');
  return { snapshot, time: momentParam('iceberg_timestamp', time) };
}

export const icebergConnector = defineConnector({
  params: icebergParams,
  listsLazily: true,
  async open({ name, from, params }, context, signal) {
    const address = addressIn(from);
    const travel = travelOf(params);
    const { metadata_path: file } = params;
    const storage = { name, params, names: BUCKET_NAMES };
    if (!isRest(address)) {
      for (const param of CATALOG_PARAMS.filter((each) => params[each]))
        context.log.warn(`Dataset ${name}: ${param} has no effect on a table that is read by path.`);
      const place = rootOf(address, context);
      const root = isMetadataFile(place) ? place.replace(/(\/[^/]*){2}$/, '') : place;
      const named =
        file && (isAbsolute(file) ? normalUri(file) : `${root}/${file.includes('/') ? '' : 'metadata/'}${file}`);
      const source = new TableAtPath(root, named || (root === place ? undefined : place));
      const bucket = () => bucketAccess(params, () => ({}));
      return openTable(new IcebergTable(source, travel), root, { ...storage, bucket }, context, signal);
    }
    const parsed = parseAddress(address);
    if (!parsed.namespace || !parsed.table)
      throw misconfigured(
        "'from' must name a table, as in iceberg:https://catalog.example.com/v1/namespaces/sales/tables/orders.",
      );
    if (file)
      throw misconfigured('metadata_path is for a table that is read by path. Use iceberg_snapshot with a catalog.');
    const catalog = await RestCatalog.connect(parsed, params, signal);
    const source = new RestTable(catalog, catalog.urlOf(parsed.namespace, parsed.table));
    const bucket = () => bucketAccess(params, () => source.properties);
    return openTable(new IcebergTable(source, travel), undefined, { ...storage, bucket }, context, signal);
  },
  async listTables({ from, params }, _, signal) {
    if (!isRest(addressIn(from)))
      throw misconfigured(
        "An Iceberg catalog's 'from' must be its REST address, as in iceberg:https://catalog.example.com/v1/namespaces.",
      );
    const address = parseAddress(addressIn(from));
    const catalog = await RestCatalog.connect(address, params, signal);
    return (await catalog.tables(address.namespace ?? [], signal)).map(({ namespace, name }) => {
      const path = catalog.urlOf(namespace, name).href;
      return { schema: namespace.join('.'), table: name, path, from: `iceberg:${path}` };
    });
  },
});
