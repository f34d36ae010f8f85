import type pg from 'pg';
import { Pool } from '../../util/pool.ts';
import { connect, socketOf } from './connect.ts';
import type { ConnectionOptions } from './options.ts';

export class PostgresPool extends Pool<pg.Client> {
  readonly options: ConnectionOptions;

  constructor(options: ConnectionOptions) {
    super({
      max: options.poolSize,
      min: options.minIdle,
      open: (signal) => connect(options, signal),
      isAlive: (client) => socketOf(client).writable,
      // This waits for no reply, since the server may be gone.
      close(client) {
        client.connection.end();
        socketOf(client).destroySoon();
      },
    });
    this.options = options;
  }
}
