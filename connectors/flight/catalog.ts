import type { ListedTable, PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { DEFAULT_CATALOG, DEFAULT_SCHEMA } from '../../src/contracts/table-name.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { readTables, type ServerTable } from './metadata.ts';
import { leaseServer } from './server.ts';
import type { FlightSettings } from './settings.ts';

const SYSTEM_SCHEMAS = ['information_schema', 'pg_catalog'];
/** Where Spice keeps its metrics and task history. */
const SPICE_SCHEMA = 'runtime';

/** A catalog here has two levels, so two of the server's catalogs can offer one name. */
function checkDistinct(tables: readonly ServerTable[]): void {
  const owners = new Map<string, string>();
  for (const { catalog, schema, table } of tables) {
    const name = `${schema || DEFAULT_SCHEMA}.${table}`;
    const other = owners.get(name) ?? catalog;
    if (other !== catalog) {
      const fix = `Name one in 'from', as in flightsql:${catalog}.`;
      throw new SpiceError('source', `The server's catalogs '${other}' and '${catalog}' both hold ${name}. ${fix}`);
    }
    owners.set(name, catalog);
  }
}

/** The tables of one of the server's catalogs. With none named: a Spice runtime's own datasets, or else all. */
export async function listFlightTables(
  settings: FlightSettings,
  catalog: string | undefined,
  { engine }: PluginContext,
  signal: AbortSignal,
): Promise<ListedTable[]> {
  const { resource: server, release } = await leaseServer(engine, settings);
  try {
    await server.identify(signal);
    const wanted = catalog ?? (server.isSpice ? DEFAULT_CATALOG : undefined);
    const hidden = server.isSpice ? [...SYSTEM_SCHEMAS, SPICE_SCHEMA] : SYSTEM_SCHEMAS;
    // Not every server heeds the filter.
    const all = await readTables(server.session, wanted, signal);
    const offered = all.filter((table) => wanted === undefined || table.catalog === wanted);
    if (offered.length === 0 && catalog !== undefined && catalog !== DEFAULT_CATALOG) {
      throw new SpiceError('source', `The server has no tables in a catalog named '${catalog}'. Check 'from'.`);
    }
    const tables = offered.filter(
      ({ schema, type }) => !hidden.includes(schema.toLowerCase()) && !/^SYSTEM/i.test(type),
    );
    checkDistinct(tables);
    return tables.map(({ catalog, schema, table }) => ({
      schema: schema || DEFAULT_SCHEMA,
      table,
      path: [catalog, schema, table].filter(Boolean).map(quoteIdentifier).join('.'),
    }));
  } finally {
    await release();
  }
}
