import { defineConnector, type PluginContext } from '../../src/contracts/connector.ts';
import { limitsOf } from '../flight/params.ts';
import { base64Login, type FlightSettings, headerValue, type Login } from '../flight/settings.ts';
import { readTls } from '../flight/tls.ts';
import { spiceAiParams } from './params.ts';
import { type AppHeaders, addressOf, catalogTarget, datasetTarget, type SpiceAiSource } from './target.ts';

function loginOf(key: string): Login {
  if (!key) return { secrets: [], advice: 'Set spiceai_api_key.' };
  const encoded = base64Login('', key);
  const direct = `Bearer ${headerValue(key, 'spiceai_api_key')}`;
  return { handshake: `Basic ${encoded}`, direct, secrets: [encoded, key], advice: 'Check spiceai_api_key.' };
}

async function settingsOf(source: SpiceAiSource, headers: AppHeaders, context: PluginContext): Promise<FlightSettings> {
  const address = addressOf(source);
  return {
    kind: 'spice.ai',
    prefix: 'spiceai',
    address,
    tls: await readTls('spiceai', address, source, context),
    login: loginOf(source.params.spiceai_api_key?.trim() ?? ''),
    headers,
    limits: limitsOf(source.params),
  };
}

export const spiceAiConnector = defineConnector({
  params: spiceAiParams,
  async open(source, context, signal) {
    const { headers, table } = datasetTarget(source);
    const settings = await settingsOf(source, headers, context);
    return (await import('../flight/table.ts')).openFlightTable(settings, table, source, context, signal);
  },
  async listTables(source, context, signal) {
    const { headers, catalog, prefix } = catalogTarget(source);
    const settings = await settingsOf(source, headers, context);
    const tables = await (await import('../flight/catalog.ts')).listFlightTables(settings, catalog, context, signal);
    return tables.map((table) => ({ ...table, path: prefix + table.path }));
  },
});
