import { defineConnector } from '../../src/contracts/connector.ts';
import { postgresParams } from './params.ts';

export const postgresConnector = defineConnector({
  serves: 'changes',
  appendsByTime: true,
  params: postgresParams,
  open: async (source, context, signal) => (await import('./table.ts')).openPostgresTable(source, context, signal),
  listTables: async (source, context, signal) =>
    (await import('./table.ts')).listPostgresTables(source, context, signal),
  release: async (...args) => (await import('./replication/release.ts')).release(...args),
  withLeftovers: async (...args) => (await import('./replication/leftovers.ts')).withLeftovers(...args),
});
