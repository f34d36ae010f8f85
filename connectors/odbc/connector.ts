import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import {
  BINARY,
  BOOLEAN,
  DATE,
  type DataType,
  FLOAT32,
  FLOAT64,
  INT32,
  INT64,
  TIMESTAMP,
  UTF8,
} from '../../src/contracts/types.ts';
import { abortable, failedAt, nameParts, readAsText } from '../../src/drivers/sources/kit.ts';
import { openTextTable, type TableShape, type TextDatabase } from '../../src/drivers/sources/text-source.ts';
import { OdbcDialect } from '../../src/sql/dialects/portable.ts';
import { importOptional } from '../../src/util/optional.ts';
import { Pool } from '../../src/util/pool.ts';

/** The part of the odbc package that is used. */
interface Column {
  readonly name: string;
  readonly dataType: number;
  readonly dataTypeName?: string;
  readonly columnSize: number;
  readonly decimalDigits: number;
}
type Rows = Record<string, unknown>[] & { readonly columns: readonly Column[] };
interface Connection {
  query(sql: string): Promise<Rows>;
  query(
    sql: string,
    options: { fetchSize: number },
  ): Promise<{ noData: boolean; fetch(): Promise<Rows>; close(): Promise<void> }>;
  close(): Promise<void>;
}

const CONNECTIONS = 4;
const NUMERIC = 2;
const DECIMAL = 3;
/** By ODBC's numbers for SQL types. */
const TYPES = new Map<number, DataType>([
  ...[1, 12, -1, -8, -9, -10, -11].map((code) => [code, UTF8] as const),
  ...[-2, -3, -4].map((code) => [code, BINARY] as const),
  ...[4, 5, -6].map((code) => [code, INT32] as const),
  ...([
    [-5, INT64],
    [6, FLOAT64],
    [8, FLOAT64],
    [7, FLOAT32],
    [-7, BOOLEAN],
    [16, BOOLEAN],
    [9, DATE],
    [91, DATE],
    [11, TIMESTAMP],
    [93, TIMESTAMP],
  ] as const),
  ...[10, 92].map((code) => [code, { kind: 'time', unit: 'microsecond' }] as const),
]);

function typeOf({ dataType, columnSize: precision, decimalDigits: scale }: Column): DataType | undefined {
  if (dataType !== NUMERIC && dataType !== DECIMAL) return TYPES.get(dataType);
  return precision >= 1 && precision <= 38 && scale >= 0 && scale <= precision
    ? { kind: 'decimal', precision, scale }
    : undefined;
}

const textOf = (value: unknown): string | null =>
  value === null ? null : value instanceof ArrayBuffer ? Buffer.from(value).toString('hex') : String(value);

const reasonOf = (error: unknown): unknown =>
  Object(error).odbcErrors?.length
    ? new Error(
        Object(error)
          .odbcErrors.map(({ message }: Error) => message.trim())
          .join(' '),
      )
    : error;

class OdbcDatabase implements TextDatabase {
  readonly label = 'odbc';
  readonly dialect: OdbcDialect;
  readonly #pool: Pool<Connection>;
  readonly #fetchSize: number;

  constructor(connect: () => Promise<Connection>, quoteMark: '"' | '`', fetchSize: number) {
    const close = (connection: Connection) => connection.close().catch(() => undefined);
    const open = (signal: AbortSignal) => {
      const opening = connect();
      return abortable(opening, signal, () => opening.then(close));
    };
    this.dialect = new OdbcDialect(quoteMark);
    this.#pool = new Pool({ min: 0, max: CONNECTIONS, open, close, isAlive: () => true });
    this.#fetchSize = fetchSize;
  }

  /** The package would make a float of a decimal. Every database has CHAR, and the padding does no harm. */
  asText(sql: string, { kind }: DataType): string {
    return kind === 'decimal' ? `CAST(${sql} AS CHAR(48))` : sql;
  }

  /** A driver's call cannot be stopped, so its connection is given up only once it has returned. */
  async *pages(sql: string, signal: AbortSignal): AsyncGenerator<(string | null)[][]> {
    const failed = (error: unknown) => failedAt('ODBC', signal)(reasonOf(error));
    const { connection, end } = await this.#pool.borrow(signal).catch(failed);
    const opening = connection.query(sql, { fetchSize: this.#fetchSize });
    let last: Promise<unknown> = opening;
    try {
      for (const cursor = await abortable(opening, signal); !cursor.noData; ) {
        const fetching = cursor.fetch();
        last = fetching;
        const rows = await abortable(fetching, signal);
        yield rows.map((row) => rows.columns.map(({ name }) => textOf(row[name])));
      }
    } catch (error) {
      failed(error);
    } finally {
      last
        .then(async () => (await opening).close())
        .then(
          () => end(true),
          () => end(false),
        );
    }
  }

  async columnsOf(table: string, signal: AbortSignal): Promise<readonly Column[]> {
    const { connection, end } = await this.#pool.borrow(signal);
    const asking = connection.query(`SELECT * FROM ${table} WHERE 1 = 0`);
    asking.then(
      () => end(true),
      () => end(false),
    );
    return (await abortable(asking, signal)).columns;
  }

  close(): Promise<void> {
    return this.#pool.close();
  }
}

export const odbcConnector = defineConnector({
  appendsByTime: true,
  params: {
    odbc_connection_string: {
      description: 'The driver and its settings, or a DSN.',
      type: 'string',
      required: true,
      secret: true,
    },
    sql_dialect: {
      description: "How names are quoted. By default it follows the driver's name.",
      type: ['postgresql', 'mysql', 'sqlite', 'athena', 'databricks'],
      aliases: ['odbc_sql_dialect'],
    },
    max_num_rows_per_batch: {
      description: 'The rows in one fetch.',
      type: 'integer',
      default: '4000',
      keepsCopy: true,
      aliases: ['odbc_max_num_rows_per_batch'],
    },
  },
  async open(dataset, context, signal): Promise<Table> {
    const {
      odbc_connection_string: connectionString,
      max_num_rows_per_batch: fetchSize,
      sql_dialect: dialect,
    } = dataset.params;
    if (fetchSize < 1) throw new SpiceError('configuration', 'max_num_rows_per_batch must be at least 1.');
    const quoteMark = /mysql|mariadb|databricks|spark/i.test(
      dialect ?? /driver=([^;]*)/i.exec(connectionString)?.[1] ?? '',
    )
      ? '`'
      : '"';
    async function connect(): Promise<OdbcDatabase> {
      const odbc = await importOptional<{ connect(text: string): Promise<Connection> }>(
        'odbc',
        context.projectDirectory,
        'The odbc connector',
      );
      throwIfAborted(signal);
      return new OdbcDatabase(() => odbc.connect(connectionString), quoteMark, fetchSize);
    }
    const table = await openTextTable(dataset, context, connect, async (database): Promise<TableShape> => {
      const { dialect: spelling } = database;
      // A plain name is left to the database's own folding of case.
      const name = nameParts(dataset, 3)
        .map((part) => (/^\w+$/.test(part) && !dataset.path.includes(`"${part}"`) ? part : spelling.quote(part)))
        .join('.');
      const described = await database
        .columnsOf(name, signal)
        .catch((error) => failedAt('ODBC', signal)(reasonOf(error)));
      const columns = described.map((column): TableShape['columns'][number] => {
        const type = typeOf(column);
        const isKept =
          type || readAsText(column.name, column.dataTypeName ?? `number ${column.dataType}`, dataset, context.log);
        const matches = (sql: string) =>
          type === UTF8 && column.dataType !== -11 ? spelling.textMatches.bind(spelling, sql) : undefined;
        return {
          name: column.name,
          read: isKept ? (sql) => ({ sql, type: type ?? UTF8, opaque: !type, matches: matches(sql) }) : undefined,
        };
      });
      return { name, columns };
    });
    // Databases agree on no way to sort NULLs or to limit rows, so only scans are sent.
    return { ...table, remote: undefined };
  },
});
