import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DuckDBInstance } from '@duckdb/node-api';

export const CACHE = fileURLToPath(new URL('../../.cache/bench', import.meta.url));

export const SELECT_ALL = 'SELECT * FROM orders';

export const literal = (text) => `'${text.replaceAll("'", "''")}'`;

/** Five numeric or date columns, a text column short enough for DuckDB to inline, and a longer one. */
export const ordersSql = (rows) => `
  SELECT i AS id,
    (i * 7919 % 100000)::INTEGER AS customer,
    (i % 50 + 1)::INTEGER AS quantity,
    (i * 104729 % 1000000)::DOUBLE / 100 AS price,
    DATE '2020-01-01' + (i % 1461)::INTEGER AS ordered,
    ['open', 'paid', 'shipped', 'returned'][i % 4 + 1] AS status,
    'order ' || i || ' for customer ' || (i * 7919 % 100000) AS note
  FROM range(${rows}) AS numbers(i)`;

export async function withDuckDb(use) {
  const instance = await DuckDBInstance.create();
  const connection = await instance.connect();
  try {
    return await use(connection, instance);
  } finally {
    connection.closeSync();
    instance.closeSync();
  }
}

/** The path of a `parquet` or `csv` file of orders, generated on first use. */
export async function ordersFile(rows, format) {
  const sql = ordersSql(rows);
  const path = join(CACHE, `orders-${rows}-${createHash('sha256').update(sql).digest('hex').slice(0, 8)}.${format}`);
  if (!existsSync(path)) {
    mkdirSync(CACHE, { recursive: true });
    await withDuckDb((duckdb) => duckdb.run(`COPY (${sql}) TO ${literal(`${path}.part`)} (FORMAT ${format})`));
    renameSync(`${path}.part`, path);
  }
  return path;
}

/** A spicepod that serves `orders`. `cache` holds the results cache's settings. */
export const ordersPod = async (rows, { format = 'parquet', accelerated = true, cache } = {}) => ({
  ...(cache && { runtime: { caching: { sql_results: cache } } }),
  datasets: [
    { from: `file:${await ordersFile(rows, format)}`, name: 'orders', acceleration: { enabled: accelerated } },
  ],
});

/** Embedded DuckDB on every core, holding the same `orders` uncompressed in memory, or as a `VIEW` of their file. */
export async function withEmbeddedOrders(rows, use, kind = 'TABLE') {
  const path = await ordersFile(rows, 'parquet');
  return withDuckDb(async (duckdb, instance) => {
    await duckdb.run(`CREATE ${kind} orders AS FROM ${literal(path)}`);
    return use(duckdb, instance);
  });
}

/** The path of the orders as Parquet, for clients that check an answer against it. */
export const ordersParquet = (rows) => ordersFile(rows, 'parquet');

/** Row `id` as the JSON API should give it, worked out without DuckDB. */
export const expectedOrder = (id) => ({
  id,
  customer: (id * 7919) % 100000,
  quantity: (id % 50) + 1,
  price: ((id * 104729) % 1000000) / 100,
  ordered: new Date(Date.UTC(2020, 0, 1 + (id % 1461))).toISOString().slice(0, 10),
  status: ['open', 'paid', 'shipped', 'returned'][id % 4],
  note: `order ${id} for customer ${(id * 7919) % 100000}`,
});
