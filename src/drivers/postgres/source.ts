import type { Batch } from '../../contracts/batch.ts';
import type { SqlDialect } from '../../contracts/dialect.ts';
import type { RemoteQuery, SqlSource } from '../../contracts/remote.ts';
import type { Scan } from '../../contracts/table.ts';
import { UTF8 } from '../../contracts/types.ts';
import { cellReader } from '../../encoding/cells.ts';
import { PostgresDialect, RedshiftDialect } from '../../sql/dialects/postgres.ts';
import { StandardDialect } from '../../sql/dialects/standard.ts';
import { decodePage } from './decode.ts';
import type { ConnectionOptions } from './options.ts';
import { PostgresPool } from './pool.ts';
import { type ReadMethod, readPages } from './reader.ts';
import { PostgresTypes } from './types.ts';

/** One database as one user, shared by the datasets that name it. */
export class PostgresSource implements SqlSource {
  readonly label = 'postgres';
  readonly pool: PostgresPool;
  readonly types = new PostgresTypes();
  readonly #options: ConnectionOptions;
  /** These two are known once `identify` has succeeded. */
  dialect: SqlDialect = new StandardDialect();
  flavour: 'postgres' | 'redshift' | 'compatible' | undefined;

  constructor(options: ConnectionOptions) {
    this.pool = new PostgresPool(options);
    this.#options = options;
  }

  /** A certificate of one's own is a file on this machine, which a cluster does not have. */
  jdbcOptions(): Record<string, string> | undefined {
    const {
      host,
      port,
      database,
      user,
      password = '',
      sslMode: sslmode,
      certificates,
      serverOptions: options,
    } = this.#options;
    if (this.flavour !== 'postgres' || host.startsWith('/') || Object.values(certificates).some(Boolean))
      return undefined;
    const url = `jdbc:postgresql://${host.includes(':') ? `[${host}]` : host}:${port}/${encodeURIComponent(database)}`;
    // Without this the driver looks for its authorities in the home folder, and not in Java's store.
    const trust = sslmode.startsWith('verify') && { sslfactory: 'org.postgresql.ssl.DefaultJavaSSLFactory' };
    return { url, driver: 'org.postgresql.Driver', user, password, sslmode, ...trust, ...(options && { options }) };
  }

  async identify(signal: AbortSignal): Promise<void> {
    if (this.flavour) return;
    const [[version = ''] = []] = await this.texts('SELECT version()', signal);
    if (/Redshift/i.test(version)) {
      this.dialect = new RedshiftDialect();
      this.flavour = 'redshift';
    } else {
      const [[encoding = ''] = []] = await this.texts("SELECT current_setting('server_encoding')", signal);
      // Other databases that speak the protocol have their own ideas about division and text.
      const genuine = version.startsWith('PostgreSQL ');
      if (genuine) this.dialect = new PostgresDialect(encoding);
      this.flavour = genuine ? 'postgres' : 'compatible';
    }
  }

  async run({ sql, schema, purpose }: RemoteQuery, signal: AbortSignal): Promise<Scan> {
    const { pool, types } = this;
    const method = this.#methodFor(purpose);
    let bytes = 0;
    async function* batches(): AsyncGenerator<Batch> {
      for await (const page of readPages(pool, sql, method, signal)) {
        bytes += page.bytes.length;
        yield decodePage(page, schema, types.formatOf);
      }
    }
    return { kind: 'batches', batches: batches(), bytesRead: () => bytes };
  }

  /** The rows of a small query whose columns are all text, and never NULL. */
  async texts(sql: string, signal: AbortSignal): Promise<string[][]> {
    const rows: string[][] = [];
    for await (const page of readPages(this.pool, sql, 'select', signal)) {
      const schema = page.columns.map(({ name }) => ({ name, type: UTF8 }));
      const { length, columns } = decodePage(page, schema, this.types.formatOf);
      const readers = columns.map((column) => cellReader(UTF8, column));
      for (let row = 0; row < length; row++) rows.push(readers.map((read) => read(row) as string));
    }
    return rows;
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  #methodFor(purpose: RemoteQuery['purpose']): ReadMethod {
    if (purpose === 'stream' || this.flavour === 'compatible') return 'select';
    return this.flavour === 'redshift' ? 'cursor' : 'copy';
  }
}
