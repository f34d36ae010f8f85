import type { DatasetSource, ListedTable, PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import { connectionOptions } from '../../src/drivers/postgres/options.ts';
import { PostgresSource } from '../../src/drivers/postgres/source.ts';
import { remoteTable } from '../../src/sql/remote/table.ts';
import { type Lease, Shared } from '../../src/util/shared.ts';
import { describeTable, listTables } from './catalog.ts';
import { datasetColumns } from './columns.ts';
import { openTransactions } from './open-transactions.ts';
import type { postgresParams } from './params.ts';
import { PostgresWriter } from './writer.ts';

type Dataset = DatasetSource<typeof postgresParams>;

const SLOT_NAME = /^[a-z\d_]{1,63}$/;

const sources = new Shared<PostgresSource>();

function leaseSource({ params }: Dataset, context: PluginContext): Promise<Lease<PostgresSource>> {
  const options = connectionOptions(params, context);
  return sources.lease(context.engine, JSON.stringify(options), async () => new PostgresSource(options));
}

export async function openPostgresTable(dataset: Dataset, context: PluginContext, signal: AbortSignal): Promise<Table> {
  if (!SLOT_NAME.test(dataset.params.pg_replication_slot ?? 'none')) {
    const rule = 'pg_replication_slot takes up to 63 lower-case letters, digits and underscores.';
    throw new SpiceError('configuration', rule);
  }
  if (Buffer.byteLength(dataset.params.pg_publication ?? '') > 63)
    throw new SpiceError('configuration', 'pg_publication takes up to 63 bytes, as every name in Postgres does.');
  const { resource: source, release } = await leaseSource(dataset, context);
  try {
    await source.identify(signal);
    const definition = await describeTable(source, dataset.path, signal);
    const { name, columns, estimatedRows, indexes } = definition;
    const columnsAs = datasetColumns(source, columns, dataset, context.log);
    const writer =
      source.flavour === 'postgres'
        ? new PostgresWriter({ engine: context.engine, source, table: definition, columnsAs })
        : undefined;
    const close = async (): Promise<void> => void (await Promise.all([writer?.close(), release()]));
    const table = { ...remoteTable({ source, name, columns: columnsAs, estimatedRows, indexes, close }), writer };
    if (dataset.refreshMode !== 'changes') {
      const unused = (['pg_replication_slot', 'pg_publication'] as const).find((key) => dataset.params[key]);
      if (unused && !dataset.knownSchema)
        context.log.warn(`Dataset ${dataset.name}: ${unused} has no effect unless refresh_mode is changes.`);
      if (source.flavour !== 'postgres') return table;
      return { ...table, refresh: { openTransactions: (signal) => openTransactions(source, signal) } };
    }
    const { openChangeFeed } = await import('./replication/feed.ts');
    const changes = await openChangeFeed({ source, dataset, context, definition, columns: columnsAs('t') }, signal);
    return { ...table, refresh: { feeds: { changes } } };
  } catch (error) {
    await release();
    throw error;
  }
}

export async function listPostgresTables(
  catalog: Dataset,
  context: PluginContext,
  signal: AbortSignal,
): Promise<ListedTable[]> {
  const { resource: source, release } = await leaseSource(catalog, context);
  try {
    await source.identify(signal);
    return await listTables(source, signal);
  } finally {
    await release();
  }
}
