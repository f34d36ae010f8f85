import { literal, ordersFile } from '../harness/data.js';
import { compareLoad, loadInDuckDb } from '../harness/loads.js';

export default async function jsonLoad({ rounds = 3 }) {
  const report = [];
  for (const count of [200_000, 2_000_000]) {
    const path = await ordersFile(count, 'json');
    const times = await compareLoad({ path, count, floor: loadInDuckDb(`read_json(${literal(path)})`), rounds });
    report.push({ work: `Start to ready with ${count} lines of JSON`, ...times, floorName: "DuckDB's read_json" });
  }
  return report;
}
