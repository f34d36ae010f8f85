import { afterAll } from 'vitest';
import { SqliteConnection } from '../../src/drivers/sqlite/connection.ts';

/** Shows `onCall` each call to a SQLite thread. Returns a way to get the connection that was called last. */
export function sqliteConnections(onCall = () => {}) {
  const { call } = SqliteConnection.prototype;
  let last;
  SqliteConnection.prototype.call = function (...parts) {
    last = this;
    onCall(...parts);
    return call.apply(this, parts);
  };
  afterAll(() => {
    SqliteConnection.prototype.call = call;
  });
  return () => last;
}
