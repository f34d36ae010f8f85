import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import { type HudiRead, HudiTable } from '../../src/lake/hudi/hudi.ts';
import { instantParam } from '../../src/lake/hudi/timeline.ts';
import { transferParams } from '../lake/params.ts';
import { addressIn, openTable, rootOf } from '../lake/warehouse.ts';
import { bucketParams } from '../s3/params.ts';

const instant = (description: string, alias: string) => ({ description, type: 'string', aliases: [alias] }) as const;

const hudiParams = {
  ...bucketParams,
  ...transferParams,
  hudi_query_type: {
    description: 'All rows, those of the base files alone, or those written in a span of time.',
    type: ['snapshot', 'read_optimized', 'incremental'],
    default: 'snapshot',
    aliases: ['hoodie.datasource.query.type'],
  },
  'hoodie.read.use.read_optimized.mode': {
    description: 'Leaves the logs out of any query type.',
    type: 'boolean',
    default: 'false',
  },
  hudi_as_of_timestamp: instant('Reads the table as it was at this instant.', 'hoodie.read.as.of.timestamp'),
  hudi_start_timestamp: instant('An incremental read begins after this instant.', 'hoodie.read.start.timestamp'),
  hudi_end_timestamp: instant('An incremental read ends with this instant.', 'hoodie.read.end.timestamp'),
} as const satisfies ParamSpecs;

function readOf(params: ParamValues<typeof hudiParams>): HudiRead {
  const [asOf, start, end] = (['hudi_as_of_timestamp', 'hudi_start_timestamp', 'hudi_end_timestamp'] as const).map(
    (name) => instantParam(name, params[name]),
  );
  const isIncremental = params.hudi_query_type === 'incremental';
  if (isIncremental ? asOf : (start ?? end)) {
    const rule = "go with 'hudi_query_type: incremental', and hudi_as_of_timestamp with the other types";
    throw new SpiceError('configuration', `hudi_start_timestamp and hudi_end_timestamp ${rule}.`);
  }
  const readOptimized = params.hudi_query_type === 'read_optimized' || params['hoodie.read.use.read_optimized.mode'];
  return { readOptimized, until: asOf ?? end, after: start };
}

export const hudiConnector = defineConnector({
  params: hudiParams,
  open({ name, from, params }, context, signal) {
    const root = rootOf(addressIn(from), context);
    return openTable(
      new HudiTable(root, readOf(params)),
      root,
      { name, params, bucket: () => params },
      context,
      signal,
    );
  },
});
