import { execFile } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { CACHE, literal, ordersSql } from '../harness/data.js';
import { compareLoad } from '../harness/loads.js';
import { timed } from '../harness/measure.js';
import { python } from '../harness/peers.js';

const SCRIPT = fileURLToPath(new URL('../floors/excel.py', import.meta.url));
const run = (sql) => promisify(execFile)(python, [SCRIPT, sql]);

export default async function xlsxLoad({ rounds = 3 }) {
  mkdirSync(CACHE, { recursive: true });
  const report = [];
  for (const count of [50_000, 500_000]) {
    const path = join(CACHE, `orders-${count}.xlsx`);
    await run(`COPY (${ordersSql(count)}) TO ${literal(path)} (FORMAT xlsx, HEADER true)`);
    const floor = timed(() => run(`CREATE TABLE loaded AS FROM read_xlsx(${literal(path)})`));
    const times = await compareLoad({ path, count, floor, rounds });
    report.push({ work: `Start to ready with ${count} rows of xlsx`, ...times, floorName: "DuckDB's read_xlsx" });
  }
  return report;
}
