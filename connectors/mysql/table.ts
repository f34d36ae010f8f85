import { chosenType, type DatasetSource, type ListedTable, type PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Logger } from '../../src/contracts/logger.ts';
import type { Table } from '../../src/contracts/table.ts';
import { readAsText } from '../../src/drivers/sources/kit.ts';
import { quoteName } from '../../src/sql/dialects/mysql.ts';
import { remoteTable } from '../../src/sql/remote/table.ts';
import { type Lease, Shared } from '../../src/util/shared.ts';
import { describeTable, listTables, type TableColumn } from './catalog.ts';
import { connectionOptions } from './options.ts';
import type { mysqlParams } from './params.ts';
import { chosenReading, type DateRules, exactReading, narrowedReading, type Reading, textReading } from './readings.ts';
import { MySqlSource } from './source.ts';

type Dataset = DatasetSource<typeof mysqlParams>;

const sources = new Shared<MySqlSource>();

function leaseSource({ params }: Dataset, context: PluginContext): Promise<Lease<MySqlSource>> {
  const options = connectionOptions(params, context);
  return sources.lease(context.engine, JSON.stringify(options), async () => new MySqlSource(options, context.log));
}

function readingOf(column: TableColumn, rules: DateRules, dataset: Dataset, log: Logger): Reading | undefined {
  const chosen = chosenType(dataset, column.name);
  if (chosen) return chosenReading(column, chosen, rules);
  const action = dataset.unsupportedTypeAction;
  const reading = exactReading(column, rules) ?? (action ? undefined : narrowedReading(column));
  if (reading) return reading;
  // A column that is added to a followed table never stops its copy.
  const isAdded = dataset.refreshMode === 'changes' && dataset.knownSchema?.every(({ name }) => name !== column.name);
  const unsupportedTypeAction = isAdded && (action ?? 'error') === 'error' ? 'warn' : action;
  return readAsText(column.name, column.declared, { ...dataset, unsupportedTypeAction }, log)
    ? textReading(column)
    : undefined;
}

/** A followed copy that takes no new columns goes on with those that it has. */
function wantedColumns(columns: readonly TableColumn[], dataset: Dataset): readonly TableColumn[] {
  const { refreshMode, wantsNewColumns, knownSchema } = dataset;
  if (refreshMode !== 'changes' || wantsNewColumns || !knownSchema) return columns;
  const known = knownSchema.flatMap((field) => columns.find(({ name }) => name === field.name) ?? []);
  return known.length === knownSchema.length ? known : columns;
}

export async function openMySqlTable(dataset: Dataset, context: PluginContext, signal: AbortSignal): Promise<Table> {
  const { resource: source, release } = await leaseSource(dataset, context);
  try {
    const description = await describeTable(source, dataset.path, signal);
    const { name, columns, estimatedRows, indexes } = description;
    const rules = {
      zeroIsNull: dataset.params.mysql_zero_date_behavior === 'null',
      fixedOffset: /^[+-]/.test(source.options.timeZone),
    };
    const kept = wantedColumns(columns, dataset).flatMap((column) => {
      const read = readingOf(column, rules, dataset, context.log);
      return read ? [{ name: column.name, quoted: quoteName(column.name), read }] : [];
    });
    if (kept.length === 0) throw new SpiceError('source', `Table ${dataset.path} has no column that can be read.`);
    const table = remoteTable({
      source,
      name,
      columns: (alias) => kept.map((column) => ({ ...column.read(`${alias}.${column.quoted}`), name: column.name })),
      estimatedRows,
      indexes,
      close: release,
    });
    if (dataset.refreshMode !== 'changes') return table;
    const { withChangeFeed } = await import('./binlog/feed.ts');
    return await withChangeFeed({ dataset, context, source, description, table }, signal);
  } catch (error) {
    await release();
    throw error;
  }
}

export async function listMySqlTables(
  catalog: Dataset,
  context: PluginContext,
  signal: AbortSignal,
): Promise<ListedTable[]> {
  const { resource: source, release } = await leaseSource(catalog, context);
  return listTables(source, signal).finally(release);
}
