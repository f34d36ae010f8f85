import pg from 'pg';
import { onTestFinished } from 'vitest';
import { PEOPLE } from '../flight/pod.ts';
import { store } from '../writes/support.ts';

export const READER = 'reader-key-123';
export const WRITER = 'writer-key-456';
export const AUTH = { 'api-key': { keys: [READER, `${WRITER}:rw`] } };
export const as = (key) => ({ 'x-api-key': key });

export const FILES = { 'people.csv': PEOPLE };
export const podWith = (runtime) => ({
  runtime: { caching: { sql_results: { item_ttl: '1h' } }, ...runtime },
  datasets: [{ name: 'people', from: 'file:people.csv', acceleration: { primary_key: 'id' } }, store('notes')],
});

export const ALL_PORTS = { pg: '127.0.0.1:0', metrics: '127.0.0.1:0' };

/** Runs for a long time, and stops when it is cancelled. */
export const ENDLESS = 'SELECT count(*) AS n FROM range(1000000000000) t(i) WHERE i % 7 = 8';

/** A `pg` client of the runtime's own Postgres endpoint, until the test ends. */
export async function pgClient({ runtime }, options) {
  const [host, port] = runtime.addresses.pg.split(':');
  const client = new pg.Client({ host, port, user: 'tester', database: 'spice', ...options }).on('error', () => {});
  onTestFinished(() => client.end());
  await client.connect();
  return client;
}
