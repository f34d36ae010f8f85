import type { Batch, Column } from '../../src/contracts/batch.ts';
import type { Store } from '../../src/contracts/commit.ts';
import type { RemoteQuery, SqlSource } from '../../src/contracts/remote.ts';
import { decodePage } from '../../src/drivers/postgres/decode.ts';
import type { ConnectionOptions } from '../../src/drivers/postgres/options.ts';
import { PostgresPool } from '../../src/drivers/postgres/pool.ts';
import { readPages } from '../../src/drivers/postgres/reader.ts';
import { VersionTags } from '../common/version-tags.ts';
import { CopyDialect } from './dialect.ts';
import { Locks } from './locks.ts';
import { fromWire, wireType } from './stored-types.ts';
import { inTransaction, type Transaction } from './transaction.ts';

/** One database as one user, shared by the datasets that are stored in it. */
export class Server implements Store<Transaction> {
  readonly tags = new VersionTags();
  readonly locks: Locks;
  /** Apart from the readers' connections, so that neither a slow client nor a long load holds up the other. */
  readonly writers: PostgresPool;
  readonly source: SqlSource;
  readonly #readers: PostgresPool;

  constructor(options: ConnectionOptions) {
    this.locks = new Locks(options);
    this.writers = new PostgresPool({ ...options, minIdle: 0 });
    this.#readers = new PostgresPool(options);
    this.source = {
      label: 'postgres',
      dialect: new CopyDialect(),
      run: async (query, signal) => ({
        kind: 'batches',
        batches: this.tags.reading(query.sql, signal, () => this.read(query, signal)),
      }),
    };
  }

  transaction(task: (transaction: Transaction) => Promise<void>, signal: AbortSignal): Promise<void> {
    return inTransaction(this.writers, signal, task);
  }

  async *read({ sql, schema, purpose }: RemoteQuery, signal: AbortSignal): AsyncGenerator<Batch> {
    const wire = schema.map(({ name, type }) => ({ name, type: wireType(type) }));
    for await (const page of readPages(this.#readers, sql, purpose === 'stream' ? 'select' : 'copy', signal)) {
      const { length, columns } = decodePage(page, wire, (typeId) => typeId);
      yield { length, columns: schema.map(({ type }, at) => fromWire(type, columns[at] as Column)) };
    }
  }

  async close(): Promise<void> {
    this.locks.close();
    await Promise.all([this.writers.close(), this.#readers.close()]);
  }
}
