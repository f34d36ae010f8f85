import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { throwIfAborted } from '../../../src/contracts/errors.ts';
import { isWorkingFor } from '../../../src/drivers/postgres/activity.ts';
import { connect, socketOf } from '../../../src/drivers/postgres/connect.ts';
import type { ConnectionOptions } from '../../../src/drivers/postgres/options.ts';
import { readerLock } from './slots.ts';
import { run } from './statements.ts';
import { SENDER_TIMEOUT_SECONDS } from './wal-stream.ts';

/** One replication connection. It can stream only once, and its temporary slots end with it. */
export class Sender {
  readonly client: pg.Client;
  /** The cluster's identifier and timeline, as the driver gives them. Stored digests depend on that. */
  server: readonly string[] = [];
  readonly #options: ConnectionOptions;

  private constructor(client: pg.Client, options: ConnectionOptions) {
    this.client = client;
    this.#options = options;
  }

  /** The connection lasts until it is closed or `signal` fires. */
  static async connect(options: ConnectionOptions, signal: AbortSignal): Promise<Sender> {
    const sender = new Sender(await connect({ ...options, replication: true }, signal), options);
    signal.addEventListener('abort', sender.close);
    socketOf(sender.client).once('close', () => signal.removeEventListener('abort', sender.close));
    try {
      throwIfAborted(signal);
      await sender.command(`
        SELECT set_config(name, '0', false) FROM pg_catalog.pg_settings
        WHERE name IN ('statement_timeout', 'lock_timeout', 'idle_session_timeout', 'idle_in_transaction_session_timeout', 'transaction_timeout');
        SET wal_sender_timeout = '${SENDER_TIMEOUT_SECONDS}s'`);
      const { systemid = '', timeline = '' } = await sender.command('IDENTIFY_SYSTEM');
      sender.server = [systemid, timeline];
      return sender;
    } catch (error) {
      sender.close();
      throw error;
    }
  }

  get processId(): number {
    return (this.client as unknown as { processID: number }).processID;
  }

  get isOpen(): boolean {
    return socketOf(this.client).writable;
  }

  /** Gives the first row. Making a slot waits for other transactions, so only the server can tell slow from stalled. */
  async command(sql: string): Promise<Record<string, string | undefined>> {
    const answered = new AbortController();
    const watch = async (): Promise<void> => {
      do await sleep(SENDER_TIMEOUT_SECONDS * 1000, undefined, { signal: answered.signal });
      while ((await isWorkingFor(this.client, this.#options)) !== false);
      if (!answered.signal.aborted) socketOf(this.client).destroy(new Error('the server has stopped answering'));
    };
    watch().catch(() => undefined);
    const [row = {}] = await run<Record<string, string>>(this.client, sql).finally(() => answered.abort());
    return row;
  }

  /** Keeps other runtimes from dropping or shrinking the publications while this connection lasts. */
  async announce(publications: readonly string[]): Promise<void> {
    await this.command(`SELECT ${publications.map(readerLock).join(', ')}`);
  }

  readonly close = (): void => void socketOf(this.client).destroy();
}
