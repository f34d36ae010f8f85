import { defineConnector } from '../../src/contracts/connector.ts';
import { mysqlParams } from './params.ts';

export const mysqlConnector = defineConnector({
  serves: 'changes',
  appendsByTime: true,
  params: mysqlParams,
  open: async (source, context, signal) => (await import('./table.ts')).openMySqlTable(source, context, signal),
  listTables: async (source, context, signal) => (await import('./table.ts')).listMySqlTables(source, context, signal),
});
