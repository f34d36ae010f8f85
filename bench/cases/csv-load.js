import { literal, ordersFile } from '../harness/data.js';
import { compareLoad, loadInDuckDb } from '../harness/loads.js';
import { atMostTimes } from '../harness/report.js';

/** About 1 GB. */
const ROWS = 13_500_000;

export default async function csvLoad({ rounds = 3 }) {
  const path = await ordersFile(ROWS, 'csv');
  const times = await compareLoad({ path, count: ROWS, floor: loadInDuckDb(`read_csv(${literal(path)})`), rounds });
  const work = 'Start to ready with a 1 GB CSV, every value checked';
  return [{ work, ...times, floorName: "DuckDB's read_csv", target: atMostTimes(1.15) }];
}
