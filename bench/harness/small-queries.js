import { wrk } from './wrk.js';

export const FILTER = 'SELECT id, note FROM orders WHERE customer >= %d ORDER BY id LIMIT 5';
export const AGGREGATE =
  'SELECT status, max(quantity) AS most FROM orders WHERE customer >= %d GROUP BY status ORDER BY status';
export const NEW_SHAPE =
  'SELECT status AS status_%d, max(quantity) AS most FROM orders WHERE customer >= %d GROUP BY status ORDER BY 1';
export const ROW = 'SELECT id, price, status, note FROM orders WHERE id = %d';
export const COMPUTED = 'SELECT id, price * quantity AS total, upper(status) AS status FROM orders WHERE id = %d';
export const RANGE = 'SELECT status, count(*) AS n FROM orders WHERE id BETWEEN %d AND %d GROUP BY status ORDER BY 1';
export const JOIN = 'SELECT a.id, b.note FROM orders a JOIN orders b ON b.id = a.quantity WHERE a.id = %d';

export const SECONDS = 1;
/** V8 has optimised the runtime's code after some ten thousand requests. */
const WARM_UP_SECONDS = 10;

/** As the load generator fills them in. */
export const withValues = (text, first, second = first + 100) =>
  text.replace('%d', () => first).replace('%d', () => second);

/** A contestant that calls `query` for one random value after another. */
export const inTurn = (query, values) => async () => {
  let count = 0;
  for (const end = performance.now() + 1000 * SECONDS; performance.now() < end; count++)
    await query(Math.floor(Math.random() * values));
  return { ms: (1000 * SECONDS) / count };
};

/** A contestant that sends one query at a time, so that a rate is a latency. `request` holds the options of `wrk`. */
export async function warmedUp(runtime, request) {
  const load = (options) => wrk(`${runtime.url}/v1/sql`, { ...request, ...options })();
  await load({ connections: 2, seconds: WARM_UP_SECONDS });
  return async () => ({ ms: 1000 / (await load({ connections: 1, seconds: SECONDS })).perSecond });
}
