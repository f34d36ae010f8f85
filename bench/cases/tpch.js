import { accelerated, compare, takeTurns } from '../harness/tpch-contestants.js';

/** All four hold the tables at once. With five rounds the ratio to DuckDB moves by as much as its target allows. */
export default async function tpch({ rounds = 11 }) {
  const withAll = ([first, ...rest], asks) =>
    first ? first[1]((ask) => withAll(rest, { ...asks, [first[0]]: ask })) : takeTurns(asks, rounds);
  return compare(1, await withAll(Object.entries(await accelerated(1)), {}));
}
