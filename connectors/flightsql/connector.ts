import { defineConnector } from '../../src/contracts/connector.ts';
import { tablePath } from '../flight/names.ts';
import { serverParams } from '../flight/params.ts';
import { serverSettings } from '../flight/settings.ts';

export const flightSqlConnector = defineConnector({
  params: serverParams('flightsql'),
  async open(source, context, signal) {
    const path = tablePath(source.path, 'flightsql:my_schema.my_table');
    const settings = await serverSettings('flightsql', source, context);
    return (await import('../flight/table.ts')).openFlightTable(settings, path, source, context, signal);
  },
  async listTables(source, context, signal) {
    const settings = await serverSettings('flightsql', source, context);
    return (await import('../flight/catalog.ts')).listFlightTables(settings, source.path || undefined, context, signal);
  },
});
