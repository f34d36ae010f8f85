import type { Batch, Column } from '../../src/contracts/batch.ts';
import type { DatasetSource, PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { RemoteQuery, SqlSource } from '../../src/contracts/remote.ts';
import type { Scan, Table } from '../../src/contracts/table.ts';
import { UTF8 } from '../../src/contracts/types.ts';
import { asSourceError, nameParts, readAsText } from '../../src/drivers/sources/kit.ts';
import { SparkServer, type SparkSession } from '../../src/drivers/spark/session.ts';
import { cellReader } from '../../src/encoding/cells.ts';
import { SparkDialect, sparkName } from '../../src/sql/dialects/spark.ts';
import { remoteTable } from '../../src/sql/remote/table.ts';
import { Shared } from '../../src/util/shared.ts';
import type { SparkAddress } from '../../src/util/spark-address.ts';

const UNSUPPORTED = /(^|[<:,] ?)(interval|variant|void|geo\w+|time\()/;

class SparkSource implements SqlSource {
  readonly label = 'spark';
  readonly dialect = new SparkDialect();
  readonly server: SparkServer;

  constructor(address: SparkAddress) {
    this.server = new SparkServer(address);
  }

  async run({ sql, schema }: RemoteQuery, signal: AbortSignal): Promise<Scan> {
    const { server } = this;
    async function* batches(): AsyncGenerator<Batch> {
      const session = await server.open(signal);
      try {
        yield* session.rows(sql, schema, signal);
      } finally {
        session.release();
      }
    }
    return { kind: 'batches', batches: batches() };
  }

  close(): Promise<void> {
    return this.server.close();
  }
}

const sources = new Shared<SparkSource>();

/** The list of columns ends where that of the partitions begins. */
async function declaredColumns(
  session: SparkSession,
  table: string,
  signal: AbortSignal,
): Promise<[name: string, type: string][]> {
  const rows: [string, string][] = [];
  for await (const { batches } of session.results(`DESCRIBE TABLE ${table}`, signal)) {
    for await (const { length, columns } of batches) {
      const [name, type] = [0, 1].map((at) => cellReader(UTF8, columns[at] as Column));
      for (let row = 0; row < length; row++) rows.push([String(name?.(row)), String(type?.(row) ?? '')]);
    }
  }
  const end = rows.findIndex(([, type]) => type === '');
  return end < 0 ? rows : rows.slice(0, end);
}

async function describe(
  session: SparkSession,
  table: string,
  dataset: DatasetSource,
  { log }: PluginContext,
  signal: AbortSignal,
) {
  const columns = (await declaredColumns(session, table, signal)).flatMap(([name, declared]) => {
    const isText = UNSUPPORTED.test(declared) ? readAsText(name, declared, dataset, log) : undefined;
    // A CHAR is compared with its padding, and a collated text by its own rules.
    const isCast = isText || /^(char\(|string collate)/.test(declared);
    const read = (alias: string): string =>
      isCast ? `CAST(${alias}.${sparkName(name)} AS STRING)` : `${alias}.${sparkName(name)}`;
    return isText === false ? [] : { name, read, opaque: isCast };
  });
  for await (const { schema } of session.results(
    `SELECT ${columns.map(({ read }) => read('t'))} FROM ${table} t LIMIT 0`,
    signal,
  ))
    return (alias: string) =>
      columns.map(({ name, read, opaque }, at) => ({ name, opaque, sql: read(alias), type: schema[at]?.type ?? UTF8 }));
  throw new SpiceError('source', 'Spark gave no schema for the table.');
}

export async function openSparkTable(
  address: SparkAddress,
  dataset: DatasetSource,
  context: PluginContext,
  signal: AbortSignal,
): Promise<Table> {
  const name = nameParts(dataset, 3).map(sparkName).join('.');
  throwIfAborted(signal);
  const { resource: source, release } = await sources.lease(
    context.engine,
    JSON.stringify(address),
    async () => new SparkSource(address),
  );
  try {
    const session = await source.server.open(signal);
    const columns = await describe(session, name, dataset, context, signal).finally(() => session.release());
    return remoteTable({ source, name, columns, close: release });
  } catch (error) {
    await release();
    throw asSourceError(error);
  }
}
