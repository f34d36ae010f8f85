import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE, literal, ordersSql, withDuckDb } from '../harness/data.js';
import { compareLoad, loadInDuckDb } from '../harness/loads.js';

const ROWS_PER_FILE = 100;

async function ordersFolder(files, format) {
  const path = join(CACHE, `orders-in-${files}-${format}`);
  if (existsSync(path)) return path;
  const partial = `${path}.part`;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  await withDuckDb(async (duckdb) => {
    await duckdb.run(`CREATE TABLE orders AS ${ordersSql(files * ROWS_PER_FILE)}`);
    for (let at = 0; at < files; at++) {
      const rows = `FROM orders WHERE id BETWEEN ${at * ROWS_PER_FILE} AND ${(at + 1) * ROWS_PER_FILE - 1}`;
      await duckdb.run(`COPY (${rows}) TO ${literal(join(partial, `${at}.${format}`))}`);
    }
  });
  renameSync(partial, path);
  return path;
}

export default async function folderLoad({ rounds = 3 }) {
  const report = [];
  for (const format of ['parquet', 'csv', 'json']) {
    for (const files of [1000, 10_000]) {
      const path = await ordersFolder(files, format);
      // It takes the first files' columns for all, which is its fastest way.
      const floor = loadInDuckDb(`read_${format}(${literal(`${path}/*.${format}`)})`);
      const times = await compareLoad({ path, count: files * ROWS_PER_FILE, floor, rounds });
      report.push({
        work: `Start to ready with ${files} ${format} files`,
        ...times,
        floorName: `DuckDB's read_${format}`,
      });
    }
  }
  return report;
}
