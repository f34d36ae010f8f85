import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { DeltaTable } from '../../src/lake/delta/delta.ts';
import { momentParam } from '../../src/lake/values.ts';
import { cloudParams, transferParams } from '../lake/params.ts';
import { addressIn, openTable, rootOf } from '../lake/warehouse.ts';

const cloud = cloudParams('delta_lake');

export const deltaConnector = defineConnector({
  params: {
    ...transferParams,
    ...cloud.specs,
    delta_lake_version: { description: 'Reads the table as it was at this version.', type: 'integer' },
    delta_lake_timestamp: { description: 'Reads the table as it was at this time.', type: 'string' },
  },
  open({ name, from, params }, context, signal) {
    const travel = {
      version: params.delta_lake_version,
      time: momentParam('delta_lake_timestamp', params.delta_lake_timestamp),
    };
    if (travel.version !== undefined && (travel.version < 0 || travel.time !== undefined))
      throw new SpiceError(
        'configuration',
        'delta_lake_version must be zero or more, and cannot go with delta_lake_timestamp.',
      );
    const root = rootOf(addressIn(from), context);
    const storage = { name, params, names: cloud.names, bucket: () => cloud.bucket(params) };
    return openTable(new DeltaTable(root, travel), root, storage, context, signal);
  },
});
