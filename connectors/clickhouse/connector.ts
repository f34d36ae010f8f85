import type * as ClickHouse from '@clickhouse/client';
import { type DatasetSource, defineConnector } from '../../src/contracts/connector.ts';
import { messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { ParamSpecs } from '../../src/contracts/params.ts';
import { UTF8 } from '../../src/contracts/types.ts';
import { failedAt, nameParts, readAsText } from '../../src/drivers/sources/kit.ts';
import { allRows, openTextTable, type TableShape, type TextDatabase } from '../../src/drivers/sources/text-source.ts';
import { percentDecoded } from '../../src/files/file-columns.ts';
import { ClickHouseDialect } from '../../src/sql/dialects/clickhouse.ts';
import { importOptional } from '../../src/util/optional.ts';
import { isSpelt, typeOf } from './types.ts';

const params = {
  clickhouse_connection_string: {
    description: 'As tcp://user:password@host:9000/db?secure=true, or an HTTP address.',
    type: 'string',
    secret: true,
  },
  clickhouse_host: { description: 'The server.', type: 'string' },
  clickhouse_tcp_port: {
    description: 'Its native port. 9000 and 9440 stand for the HTTP ports 8123 and 8443.',
    type: 'integer',
  },
  clickhouse_http_port: { description: 'Its HTTP port, which is the one that is used.', type: 'integer' },
  clickhouse_db: { description: 'The database.', type: 'string' },
  clickhouse_user: { description: 'The user.', type: 'string' },
  clickhouse_pass: { description: 'The password.', type: 'string', secret: true },
  clickhouse_secure: {
    description: 'Uses TLS. True unless a connection string says otherwise.',
    type: 'boolean',
    keepsCopy: true,
  },
  connection_timeout: {
    description: 'Milliseconds that the server may take to answer a first request.',
    type: 'integer',
    default: '10000',
    keepsCopy: true,
  },
} as const satisfies ParamSpecs;

type Dataset = DatasetSource<typeof params>;

const ESCAPES: Readonly<Record<string, string>> = { b: '\b', f: '\f', r: '\r', n: '\n', t: '\t', 0: '\0' };
/** Wrong credentials, and too many queries: no other statement would fare better. */
const SERVER_CODES = ['192', '193', '194', '202', '516'];

const cellOf = (field: string): string | null =>
  field === '\\N'
    ? null
    : field.includes('\\')
      ? field.replace(/\\(.)/gs, (_, letter) => ESCAPES[letter] ?? letter)
      : field;

function configOf({ params: given }: Dataset): ClickHouse.ClickHouseClientConfigOptions & { url: string } {
  const text = given.clickhouse_connection_string ?? `tcp://${given.clickhouse_host ?? 'localhost'}?secure=true`;
  if (!URL.canParse(text))
    throw new SpiceError('configuration', 'clickhouse_connection_string or clickhouse_host is not a valid address.');
  const { protocol, hostname, port, username, password, pathname, searchParams } = new URL(text);
  const isHttp = protocol.startsWith('http');
  const secure = given.clickhouse_secure ?? (protocol === 'https:' || searchParams.get('secure') === 'true');
  const native = given.clickhouse_tcp_port ?? (isHttp ? 0 : Number(port));
  const own = given.clickhouse_http_port ?? (isHttp ? port || (secure ? 443 : 80) : undefined);
  if (own === undefined && ![0, 9000, 9440].includes(native))
    throw new SpiceError(
      'configuration',
      `ClickHouse is reached over HTTP, and its native port ${native} does not tell where. Set clickhouse_http_port.`,
    );
  return {
    url: `${secure ? 'https' : 'http'}://${hostname}:${own ?? (secure ? 8443 : 8123)}`,
    username: given.clickhouse_user ?? (percentDecoded(username) || undefined),
    password: given.clickhouse_pass ?? percentDecoded(password),
    database: given.clickhouse_db ?? (percentDecoded(pathname.slice(1)) || undefined),
  };
}

function databaseOf(sdk: typeof ClickHouse, dataset: Dataset): TextDatabase {
  const config = configOf(dataset);
  const log = { level: sdk.ClickHouseLogLevel.OFF };
  const client = sdk.createClient({ ...config, log, application: 'spice-ts', request_timeout: 2 ** 31 - 1 });
  return {
    label: 'clickhouse',
    dialect: new ClickHouseDialect(),
    asText: (sql, { kind }) => (kind === 'list' || kind === 'map' ? `toJSONString(${sql})` : sql),
    async *pages(query, signal) {
      const id = crypto.randomUUID();
      let isRunning = true;
      try {
        // The server then holds its answer back until it is whole, so that a late failure is not taken for a row.
        const asked = {
          query,
          query_id: id,
          abort_signal: signal,
          clickhouse_settings: { wait_end_of_query: 1 },
        } as const;
        const result = await client.query({ ...asked, format: 'TabSeparated' });
        isRunning = false;
        for await (const rows of result.stream())
          yield (rows as { text: string }[]).map(({ text }) => text.split('\t').map(cellOf));
        throwIfAborted(signal);
      } catch (error) {
        if (isRunning && signal.aborted)
          client.command({ query: `KILL QUERY WHERE query_id = '${id}' ASYNC` }).catch(() => undefined);
        if (error instanceof sdk.ClickHouseError && !SERVER_CODES.includes(error.code))
          throw new SpiceError('invalid_query', `ClickHouse says: ${messageOf(error).slice(0, 600)}`);
        failedAt(`ClickHouse at ${config.url}`, signal)(error);
      }
    },
    close: () => client.close(),
  };
}

export const clickHouseConnector = defineConnector({
  appendsByTime: true,
  params,
  open(dataset, context, signal) {
    const connect = async () =>
      databaseOf(
        await importOptional('@clickhouse/client', context.projectDirectory, 'The clickhouse connector'),
        dataset,
      );
    return openTextTable(dataset, context, connect, async (database): Promise<TableShape> => {
      const name = nameParts(dataset, 2)
        .map((part) => database.dialect.quote(part))
        .join('.');
      const patience = AbortSignal.timeout(dataset.params.connection_timeout);
      const rows = await allRows(database, `DESCRIBE TABLE ${name}`, AbortSignal.any([signal, patience])).catch(
        (error) => {
          throw patience.aborted
            ? new SpiceError('source', 'ClickHouse did not answer within connection_timeout.')
            : error;
        },
      );
      // As in its own SELECT *, computed columns are left out.
      const stored = rows.filter(([, , kind]) => !/ALIAS|EPHEMERAL|MATERIALIZED/.test(kind ?? '')) as [
        string,
        string,
      ][];
      const columns = stored.map(([column, declared]): TableShape['columns'][number] => {
        const type = typeOf(declared);
        if (!type && !readAsText(column, declared, dataset, context.log)) return { name: column, read: undefined };
        const wrapped = (sql: string): string =>
          !type || isSpelt(declared)
            ? `toString(${sql})`
            : type.kind === 'timestamp'
              ? `toTimeZone(${sql}, 'UTC')`
              : sql;
        return { name: column, read: (sql) => ({ sql: wrapped(sql), type: type ?? UTF8 }) };
      });
      return { name, columns };
    });
  },
});
