import { createHash } from 'node:crypto';
import pg from 'pg';
import { messageOf, throwIfAborted } from '../../../src/contracts/errors.ts';
import { socketOf } from '../../../src/drivers/postgres/connect.ts';
import { ConnectionLost, StatementError } from '../../../src/drivers/postgres/errors.ts';
import type { PostgresPool } from '../../../src/drivers/postgres/pool.ts';

/** No statement here reads a user's table or waits long for a lock, so a longer silence is a stalled connection. */
const ANSWER_SECONDS = 25;

/** Runs a statement on a pooled connection, and gives the rows. Of several statements, the last one's. */
export type Query = <Row>(statement: string | pg.QueryConfig) => Promise<Row[]>;

export const digest = (value: unknown): string =>
  createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 12);

export const literal = (text: string): string => pg.escapeLiteral(text);

export const oidArray = (ids: Iterable<number>): string => `CAST('{${[...ids].join(',')}}' AS oid[])`;

export const nameArray = (names: Iterable<string>): string =>
  `CAST(ARRAY[${[...names].map(literal).join(', ')}] AS name[])`;

export async function run<Row>(client: pg.Client, statement: string | pg.QueryConfig): Promise<Row[]> {
  try {
    // Several statements give a list of results.
    return [await client.query(statement)].flat().at(-1)?.rows ?? [];
  } catch (error) {
    if (error instanceof pg.DatabaseError && error.severity !== 'FATAL')
      throw new StatementError(error.code ?? '', error.message);
    throw new ConnectionLost(messageOf(error));
  }
}

export const queryOn = (pool: PostgresPool, signal: AbortSignal): Query =>
  async function query<Row>(statement: string | pg.QueryConfig): Promise<Row[]> {
    const { connection, reused, end } = await pool.borrow(signal);
    const socket = socketOf(connection);
    let hasStalled = false;
    const cut = (): void => {
      hasStalled = true;
      socket.destroy(new Error(`the server did not answer in ${ANSWER_SECONDS} s`));
    };
    const timer = setTimeout(cut, ANSWER_SECONDS * 1000);
    signal.addEventListener('abort', cut);
    try {
      throwIfAborted(signal);
      return await run<Row>(connection, statement);
    } catch (error) {
      throwIfAborted(signal);
      if (!(error instanceof ConnectionLost)) throw error;
      socket.destroy();
      await pool.dropIdle();
      if (hasStalled || !reused) throw error;
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', cut);
      end(socket.writable);
    }
    // The connection had died while it was idle.
    return query(statement);
  };

/** The one value of a query, whose column is named `value`. */
export async function oneValue<Value>(query: Query, statement: string | pg.QueryConfig): Promise<Value> {
  const [row] = await query<{ value: Value }>(statement);
  return row?.value as Value;
}
