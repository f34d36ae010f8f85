import { createPrivateKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import type { DataType } from '../../src/contracts/types.ts';
import { abortable, failedAt, inPages } from '../../src/drivers/sources/kit.ts';
import type { TextDatabase } from '../../src/drivers/sources/text-source.ts';
import { SnowflakeDialect } from '../../src/sql/dialects/snowflake.ts';
import { importOptional } from '../../src/util/optional.ts';
import { Pool } from '../../src/util/pool.ts';

export const snowflakeParams = {
  snowflake_account: { description: 'The account, as organization-name.', type: 'string', required: true },
  snowflake_username: { description: 'The user.', type: 'string', required: true },
  snowflake_warehouse: { description: 'The warehouse that runs the queries.', type: 'string', keepsCopy: true },
  snowflake_role: { description: 'The role.', type: 'string' },
  snowflake_auth_type: {
    description: 'By a password or by a key.',
    type: ['snowflake', 'password', 'keypair'],
    default: 'snowflake',
    keepsCopy: true,
  },
  snowflake_password: { description: 'The password, or a programmatic access token.', type: 'string', secret: true },
  snowflake_private_key: { description: 'The key, as PEM.', type: 'string', secret: true },
  snowflake_private_key_path: { description: "The key's file.", type: 'string', keepsCopy: true },
  snowflake_private_key_passphrase: { description: "The key's passphrase.", type: 'string', secret: true },
  snowflake_endpoint: { description: "The account's address, if not the usual one.", type: 'string' },
} as const satisfies ParamSpecs;

type Params = ParamValues<typeof snowflakeParams>;

/** The part of snowflake-sdk that is used. */
interface Statement {
  cancel(done: () => void): void;
  streamRows(): AsyncIterable<unknown[]>;
}
interface Connection {
  connect(done: (error?: Error) => void): void;
  execute(options: object): Statement;
  isUp(): boolean;
  destroy(done: () => void): void;
}
interface Sdk {
  configure(options: object): void;
  createConnection(options: object): Connection;
}

const CONNECTIONS = 8;

function credentialsOf(params: Params, directory: string): object {
  const { snowflake_password: password, snowflake_private_key: text, snowflake_private_key_path: path } = params;
  if (params.snowflake_auth_type !== 'keypair') {
    if (password) return { password };
    throw new SpiceError('configuration', "Set snowflake_password, or 'snowflake_auth_type: keypair' with a key.");
  }
  try {
    const key = createPrivateKey({
      key: text ?? readFileSync(resolve(directory, path ?? '')),
      passphrase: params.snowflake_private_key_passphrase,
    });
    return { authenticator: 'SNOWFLAKE_JWT', privateKey: key.export({ format: 'pem', type: 'pkcs8' }) };
  } catch {
    throw new SpiceError(
      'configuration',
      'The key cannot be read. Check snowflake_private_key or snowflake_private_key_path, and its passphrase.',
    );
  }
}

/** The driver would make a number of a decimal and cut a time at milliseconds, and the server cuts a double's digits. */
function asText(sql: string, type: DataType): string {
  switch (type.kind) {
    case 'int':
    case 'decimal':
      return `CAST(${sql} AS VARCHAR)`;
    case 'float':
      // TME prints all 17 digits. Snowflake sorts NaN above infinity.
      return `CASE WHEN ABS(${sql}) < CAST('inf' AS DOUBLE) THEN TO_VARCHAR(${sql}, 'TME') ELSE CAST(${sql} AS VARCHAR) END`;
    case 'binary':
      return `HEX_ENCODE(${sql})`;
    case 'date':
      return `TO_CHAR(${sql}, 'YYYY-MM-DD')`;
    case 'time':
      return `TO_CHAR(${sql}, 'HH24:MI:SS.FF9')`;
    case 'timestamp':
      return `TO_CHAR(${type.zoned ? `CONVERT_TIMEZONE('UTC', ${sql})` : sql}, 'YYYY-MM-DD HH24:MI:SS.FF9')`;
    default:
      return sql;
  }
}

export async function connectSnowflake(params: Params, directory: string): Promise<TextDatabase> {
  const {
    snowflake_account: account,
    snowflake_username: username,
    snowflake_warehouse: warehouse,
    snowflake_role: role,
  } = params;
  const options = {
    account: account.replace(/^([^.-]+)\.([^.-]+)$/, '$1-$2'),
    username,
    warehouse,
    role,
    accessUrl: params.snowflake_endpoint,
    ...credentialsOf(params, directory),
  };
  // On loading, the driver would ask the clouds' metadata addresses where it runs, for its telemetry.
  process.env.SNOWFLAKE_DISABLE_PLATFORM_DETECTION ??= 'true';
  const sdk = await importOptional<Sdk>('snowflake-sdk', directory, 'The snowflake connector');
  sdk.configure({ logLevel: 'OFF', logFilePath: 'STDOUT' });
  const pool = new Pool<Connection>({
    min: 0,
    max: CONNECTIONS,
    open(signal) {
      const connection = sdk.createConnection({ ...options, application: 'spice-ts' });
      const opening = new Promise<Connection>((done, fail) =>
        connection.connect((error) => (error ? fail(error) : done(connection))),
      );
      return abortable(opening, signal, () => opening.then(() => connection.destroy(() => {})));
    },
    isAlive: (connection) => connection.isUp(),
    close: (connection) => new Promise((done) => connection.destroy(() => done())),
  });
  const failed = (signal: AbortSignal) => failedAt(`Snowflake account ${account}`, signal);
  return {
    label: 'snowflake',
    dialect: new SnowflakeDialect(),
    asText,
    async *pages(sqlText, signal) {
      const { connection, end } = await pool.borrow(signal).catch(failed(signal));
      let statement = undefined as Statement | undefined;
      let isSound = true;
      try {
        const running = new Promise((done, fail) => {
          statement = connection.execute({
            sqlText,
            streamResult: true,
            rowMode: 'array',
            complete: (error?: Error) => (error ? fail(error) : done(0)),
          });
        });
        await abortable(running, signal, () => statement?.cancel(() => {}));
        yield* inPages((statement as Statement).streamRows(), (row) =>
          row.map((value) => (value === null ? null : String(value))),
        );
      } catch (error) {
        throwIfAborted(signal);
        // Only a statement's own failure has an SQL state.
        isSound = Boolean(Object(error).sqlState);
        if (isSound) throw new SpiceError('invalid_query', `Snowflake says: ${messageOf(error).slice(0, 600)}`);
        failed(signal)(error);
      } finally {
        end(isSound);
      }
    },
    close: () => pool.close(),
  };
}
