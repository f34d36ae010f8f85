import { INITIAL_SNAPSHOT, type ParamSpecs } from '../../src/contracts/params.ts';
import { connectionParams } from '../../src/drivers/postgres/params.ts';

export const postgresParams = {
  ...connectionParams,
  pg_replication_slot: {
    description: 'The slot for refresh_mode: changes. Default: one for the connection.',
    type: 'string',
  },
  pg_publication: {
    description: 'The publication for refresh_mode: changes. Default: one for the slot.',
    type: 'string',
  },
  pg_replication_initial_snapshot: INITIAL_SNAPSHOT,
} as const satisfies ParamSpecs;
