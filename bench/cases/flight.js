import assert from 'node:assert/strict';
import { join } from 'node:path';
import {
  CACHE,
  literal,
  ordersParquet,
  ordersPod,
  SELECT_ALL,
  THROUGH_ENGINE,
  withEmbeddedOrders,
} from '../harness/data.js';
import { readWithPyarrow } from '../harness/flight.js';
import { alternate, fastest, timed } from '../harness/measure.js';
import { withRoapi } from '../harness/peers.js';
import { atMostTimes } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';

const ROWS = 2_000_000;
const SELECT_HELD = 'SELECT * FROM held';
/** No contestant can pass its stored batches on as they are. */
const FILTERED = 'SELECT * FROM orders WHERE quantity > 1';
const FILTERED_ROWS = (ROWS * 49) / 50;

/** Fetches every chunk and converts nothing. */
async function drain(pendingResult, expectedRows = ROWS) {
  const result = await pendingResult;
  let rows = 0;
  for (let chunk = await result.fetchChunk(); chunk?.rowCount; chunk = await result.fetchChunk()) {
    rows += chunk.rowCount;
  }
  assert.equal(rows, expectedRows);
}

export default async function flight({ rounds = 15 }) {
  const pod = await ordersPod(ROWS, { cache: { enabled: false } });
  const acceleration = { enabled: true, primary_key: 'id', params: { hash_index: 'enabled' } };
  pod.datasets.push({ ...pod.datasets[0], name: 'held', acceleration });
  const orders = await ordersParquet(ROWS);
  const filteredOrders = join(CACHE, 'filtered-orders.parquet');
  const times = await withRuntime(pod, (runtime) =>
    withEmbeddedOrders(ROWS, (duckdb) =>
      withRoapi({ orders }, async (roapi) => {
        await readWithPyarrow(roapi.flight, SELECT_ALL, ROWS, ['--equals', orders]);
        // Each check reads twice, so the second for SELECT_ALL gets the batches that the first has left.
        for (const sql of [THROUGH_ENGINE, SELECT_ALL, SELECT_ALL, SELECT_HELD])
          await readWithPyarrow(runtime.flight, sql, ROWS, ['--equals', orders]);
        await duckdb.run(`COPY (${FILTERED}) TO ${literal(filteredOrders)}`);
        for (const { flight } of [runtime, roapi])
          await readWithPyarrow(flight, FILTERED, FILTERED_ROWS, ['--equals', filteredOrders]);
        // Its best setting for a stream.
        await duckdb.run("SET streaming_buffer_size = '64MB'");
        const contestants = {
          ours: () => readWithPyarrow(runtime.flight, THROUGH_ENGINE, ROWS),
          repeated: () => readWithPyarrow(runtime.flight, SELECT_ALL, ROWS),
          held: () => readWithPyarrow(runtime.flight, SELECT_HELD, ROWS),
          peer: () => readWithPyarrow(roapi.flight, SELECT_ALL, ROWS),
          streamed: timed(() => drain(duckdb.stream(SELECT_ALL))),
          materialized: timed(() => drain(duckdb.run(SELECT_ALL))),
          filtered: () => readWithPyarrow(runtime.flight, FILTERED, FILTERED_ROWS),
          peerFiltered: () => readWithPyarrow(roapi.flight, FILTERED, FILTERED_ROWS),
          streamedFiltered: timed(() => drain(duckdb.stream(FILTERED), FILTERED_ROWS)),
          materializedFiltered: timed(() => drain(duckdb.run(FILTERED), FILTERED_ROWS)),
        };
        await alternate(contestants, 1);
        return alternate(contestants, rounds);
      }),
    ),
  );
  const rowsFor = (way, ours, suffix = '') => {
    const [streamed, materialized, peer] = ['streamed', 'materialized', 'peer'].map((name) => times[name + suffix].ms);
    return [
      { floor: fastest(streamed, materialized), floorName: 'draining in process', target: atMostTimes(1.5) },
      { floor: peer, floorName: 'roapi', target: atMostTimes(1) },
    ].map((floor) => ({ work: `2M rows over Flight, ${way}`, unit: 'ms', ours: ours.ms, ...floor }));
  };
  return [
    ...rowsFor('through the engine', times.ours),
    ...rowsFor('filtered', times.filtered, 'Filtered'),
    ...rowsFor('repeated', times.repeated),
    ...rowsFor('with hash_index', times.held),
  ];
}
