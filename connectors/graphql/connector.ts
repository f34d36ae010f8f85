import { defineConnector } from '../../src/contracts/connector.ts';
import { graphqlParams } from './params.ts';

export const graphqlConnector = defineConnector({
  appendsByTime: true,
  params: graphqlParams,
  open: async (source, context, signal) => (await import('./table.ts')).openGraphqlTable(source, context, signal),
});
