import type { Batch } from '../../src/contracts/batch.ts';
import type { DatasetSource, PluginContext } from '../../src/contracts/connector.ts';
import { kindOf, messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { type ScanRequest, type Table, withScan } from '../../src/contracts/table.ts';
import { columnsOf, type ServerColumn } from '../../src/drivers/sources/columns.ts';
import { PortableDialect } from '../../src/sql/dialects/portable.ts';
import { narrowSelect, printSelect } from '../../src/sql/remote/select.ts';
import { type RemoteColumn, remoteTable } from '../../src/sql/remote/table.ts';
import { appendFeed } from './feed.ts';
import { type BatchScan, type FlightServer, leaseServer } from './server.ts';
import type { FlightSettings } from './settings.ts';

/** With no simpler statement left to try, a rejection is the source's failure rather than the query's. */
const asSourceError = (error: unknown): unknown =>
  kindOf(error) === 'invalid_query' ? new SpiceError('source', messageOf(error), { cause: error }) : error;

function remoteColumn({ dialect }: FlightServer, alias: string, column: ServerColumn): RemoteColumn {
  const sql = `${alias}.${dialect.quote(column.name)}`;
  const term = { ...column, sql };
  const needsHint = column.type.kind === 'utf8' && !column.opaque && !dialect.key(term, 'equality');
  if (!needsHint || !(dialect instanceof PortableDialect)) return term;
  return { ...term, matches: (values) => dialect.textMatches(sql, values) };
}

/** Flight SQL does not say which SQL a server takes, so a scan whose filters it rejects is made without them. */
function forgivingScan(table: Table, warn: (error: unknown) => void): Table['scan'] {
  const { remote, schema } = table;
  const sqlOf = (request: ScanRequest) => remote && printSelect(narrowSelect(remote, schema, request));
  return async (request, signal) => {
    let scan = (await table.scan(request, signal)) as BatchScan;
    async function* batches(): AsyncGenerator<Batch> {
      const unfiltered = { columns: request.columns, filters: [] };
      let hasRows = false;
      try {
        for await (const batch of scan.batches) {
          hasRows = true;
          yield batch;
        }
      } catch (error) {
        const filtered = sqlOf({ ...request, limit: undefined }) !== sqlOf(unfiltered);
        if (hasRows || !filtered || kindOf(error) !== 'invalid_query') throw asSourceError(error);
        warn(error);
        scan = (await table.scan(unfiltered, signal)) as BatchScan;
        try {
          yield* scan.batches;
        } catch (again) {
          throw asSourceError(again);
        }
      }
    }
    return { kind: 'batches', batches: batches(), bytesRead: () => scan.bytesRead?.() ?? 0 };
  };
}

/** `path` holds the parts of the table's name, as the server spells them. */
export async function openFlightTable(
  settings: FlightSettings,
  path: readonly string[],
  source: DatasetSource,
  { engine, log }: PluginContext,
  signal: AbortSignal,
): Promise<Table> {
  const { resource: server, release } = await leaseServer(engine, settings);
  try {
    await server.identify(signal);
    const name = path.map((part) => server.dialect.quote(part)).join('.');
    const atServer = await server.schemaOf(name, signal);
    const columns = columnsOf(atServer, source, log);
    const table = remoteTable({
      source: server,
      name,
      columns: (alias) => columns.map((column) => remoteColumn(server, alias, column)),
      close: release,
    });
    let warned = false;
    const warn = (error: unknown): void => {
      const line = `Dataset ${source.name}: a filter was rejected, so all rows are read. ${messageOf(error)}`;
      log[warned ? 'debug' : 'warn'](line);
      warned = true;
    };
    const append =
      settings.kind === 'spice.ai' ? appendFeed({ session: server.session, path, table, atServer }) : undefined;
    const { remote, explain, close } = table;
    return withScan(table, forgivingScan(table, warn), {
      remote,
      explain,
      close,
      refresh: { feeds: append && { append } },
    });
  } catch (error) {
    await release();
    throw asSourceError(error);
  }
}
