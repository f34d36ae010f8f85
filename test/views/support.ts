import { rmSync } from 'node:fs';
import { expect } from 'vitest';
import { start } from '../lake/serve.ts';
import { eventually } from '../support/runtime.ts';

export const fileOf = (day, number = 0) => `sales/day=${day}/${number}.csv`;
export const csvOf = (rows) => `shop,units,price\n${rows.map((row) => `${row}\n`).join('')}`;

export const FILES = {
  [fileOf('2023-12-31')]: csvOf(['a,1,2.5', 'b,2,1.5']),
  [fileOf('2024-01-01')]: csvOf(['a,3,0.5', ',0,']),
  [fileOf('2024-06-01')]: csvOf(['a,4,', 'c,,8.0']),
  'shops.csv': 'shop,city\na,Oslo\nb,Rome\n',
};

/** Refreshes a view, and gives what the log says of that. */
export async function update(server, view) {
  const ended = () =>
    server.rows(
      `SELECT count(*) AS n FROM runtime.task_history WHERE task = 'acceleration_refresh' AND input = '${view}'`,
    );
  const before = server.logs.length;
  const [{ n }] = await ended();
  await server.fetch(`/v1/datasets/${view}/acceleration/refresh`, { method: 'POST' });
  await eventually(async () => expect(await ended()).toEqual([{ n: n + 1 }]), 10_000);
  return server.logs.slice(before).join('');
}

const sales = (name) => ({ from: 'file:sales', name, params: { hive_partitioning_enabled: true } });

/** `sales` and `shops` with some views, and `plain`, which has the same files as `sales` and no view. */
export async function startViews(views, acceleration = {}) {
  const server = await start(
    {
      datasets: [sales('sales'), sales('plain'), { from: 'file:shops.csv', name: 'shops' }],
      views: Object.entries(views).map(([name, [by, sql]]) => ({
        name,
        sql,
        acceleration: { enabled: true, partition_by: [by], ...acceleration },
      })),
    },
    FILES,
  );
  return Object.assign(server, {
    remove: (name) => rmSync(server.project.path(name)),
    sorted: async (sql) => (await server.rows(sql)).map((row) => JSON.stringify(row)).sort(),
    update: (view) => update(server, view),
  });
}

export const YEAR = "date_part('year', CAST(day AS DATE))";
export const withoutViews = (sql) => sql.replaceAll(/\bsales\b/g, 'plain');
