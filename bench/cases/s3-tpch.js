import { withEmbeddedPeer } from '../harness/peers.js';
import { atMostTimes } from '../harness/report.js';
import { httpfs, withS3Pod } from '../harness/s3.js';
import { withRuntime } from '../harness/servers.js';
import { tpchFiles, tpchQueries } from '../harness/tpch.js';
import { takeTurns, timing } from '../harness/tpch-contestants.js';

/** The first pass fills the caches, and in the second the runtime unpacks the columns that are read again. */
async function warmed(asks) {
  const queries = await tpchQueries();
  for (const sql of [...queries, ...queries]) for (const ask of Object.values(asks)) await ask(sql);
  return asks;
}

/** Both check for a changed object at each query. Without their caches, every byte comes from the server. */
export default async function s3Tpch({ rounds = 3 }) {
  return withS3Pod(await tpchFiles(1), async (pod) => {
    const rows = [];
    for (const caches of [true, false]) {
      const datasets = pod.datasets.map((each) =>
        caches ? each : { ...each, params: { ...each.params, range_cache_size: 0 } },
      );
      const { ours, duckdb } = await withRuntime({ ...pod, datasets }, (runtime) =>
        withEmbeddedPeer('duckdb', httpfs(datasets, caches), async (duckdb) => {
          const asks = { ours: timing(runtime.rows), duckdb };
          return takeTurns(caches ? await warmed(asks) : asks, rounds);
        }),
      );
      const work = `TPC-H SF1 on S3, ${caches ? 'with' : 'without'} cached bytes`;
      rows.push({ work, unit: 'ms', ours, floor: duckdb, floorName: 'DuckDB with httpfs', target: atMostTimes(1) });
    }
    return rows;
  });
}
