import { withEmbeddedPeer } from '../harness/peers.js';
import { postgresScanner, withPostgres } from '../harness/postgres.js';
import { UNCACHED } from '../harness/refresh.js';
import { atMostTimes } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';
import { TPCH_TABLES, tpchFiles } from '../harness/tpch.js';
import { takeTurns, timing } from '../harness/tpch-contestants.js';

const KEYS = {
  region: 'r_regionkey',
  nation: 'n_nationkey',
  supplier: 's_suppkey',
  customer: 'c_custkey',
  part: 'p_partkey',
  partsupp: 'ps_partkey, ps_suppkey',
  orders: 'o_orderkey',
  lineitem: 'l_orderkey, l_linenumber',
};
const INDEXES = [
  ...Object.entries(KEYS).map(([table, key]) => `ALTER TABLE ${table} ADD PRIMARY KEY (${key})`),
  // Without it, Postgres itself takes hours over queries 17 and 20.
  'CREATE INDEX ON lineitem (l_partkey, l_suppkey)',
];

export default async function postgresTpch({ rounds = 3 }) {
  const { ours, duckdb } = await withPostgres(await tpchFiles(1), INDEXES, ({ url, dataset }) =>
    withRuntime({ ...UNCACHED, datasets: TPCH_TABLES.map(dataset) }, (runtime) =>
      withEmbeddedPeer('duckdb', postgresScanner(url), (duckdb) =>
        takeTurns({ ours: timing(runtime.rows), duckdb }, rounds),
      ),
    ),
  );
  const floorName = 'DuckDB with its Postgres extension';
  return [{ work: 'TPC-H SF1 on Postgres', unit: 'ms', ours, floor: duckdb, floorName, target: atMostTimes(1) }];
}
