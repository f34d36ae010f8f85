import { defineConnector } from '../../src/contracts/connector.ts';
import { tablePath } from '../flight/names.ts';
import { serverParams } from '../flight/params.ts';
import { serverSettings } from '../flight/settings.ts';

export const dremioConnector = defineConnector({
  params: serverParams('dremio'),
  async open(source, context, signal) {
    // A part may name a file or a folder, whose case counts.
    const path = tablePath(source.path, 'dremio:my_space.my_table', { keepCase: true });
    const settings = await serverSettings('dremio', source, context);
    return (await import('../flight/table.ts')).openFlightTable(settings, path, source, context, signal);
  },
});
