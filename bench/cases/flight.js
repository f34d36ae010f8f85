import assert from 'node:assert/strict';
import { ordersParquet, ordersPod, SELECT_ALL, withEmbeddedOrders } from '../harness/data.js';
import { readWithPyarrow } from '../harness/flight.js';
import { alternate, fastest, timed } from '../harness/measure.js';
import { withRoapi } from '../harness/peers.js';
import { atMostTimes } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';

const ROWS = 2_000_000;
const SELECT_HELD = 'SELECT * FROM held';

/** Fetches every chunk and converts nothing. */
async function drain(pendingResult) {
  const result = await pendingResult;
  let rows = 0;
  for (let chunk = await result.fetchChunk(); chunk?.rowCount; chunk = await result.fetchChunk()) {
    rows += chunk.rowCount;
  }
  assert.equal(rows, ROWS);
}

export default async function flight({ rounds = 15 }) {
  const pod = await ordersPod(ROWS, { cache: { enabled: false } });
  const acceleration = { enabled: true, primary_key: 'id', params: { hash_index: 'enabled' } };
  pod.datasets.push({ ...pod.datasets[0], name: 'held', acceleration });
  const orders = await ordersParquet(ROWS);
  const times = await withRuntime(pod, (runtime) =>
    withEmbeddedOrders(ROWS, (duckdb) =>
      withRoapi({ orders }, async (roapi) => {
        await readWithPyarrow(roapi.flight, SELECT_ALL, ROWS, ['--equals', orders]);
        for (const sql of [SELECT_ALL, SELECT_HELD])
          await readWithPyarrow(runtime.flight, sql, ROWS, ['--equals', orders]);
        // Its best setting for a stream.
        await duckdb.run("SET streaming_buffer_size = '64MB'");
        const contestants = {
          ours: () => readWithPyarrow(runtime.flight, SELECT_ALL, ROWS),
          held: () => readWithPyarrow(runtime.flight, SELECT_HELD, ROWS),
          peer: () => readWithPyarrow(roapi.flight, SELECT_ALL, ROWS),
          streamed: timed(() => drain(duckdb.stream(SELECT_ALL))),
          materialized: timed(() => drain(duckdb.run(SELECT_ALL))),
        };
        await alternate(contestants, 1);
        return alternate(contestants, rounds);
      }),
    ),
  );
  const rowsFor = (way, ours) => {
    const [streamed, materialized, peer] = ['streamed', 'materialized', 'peer'].map((name) => times[name].ms);
    return [
      { floor: fastest(streamed, materialized), floorName: 'draining in process', target: atMostTimes(1.5) },
      { floor: peer, floorName: 'roapi', target: atMostTimes(1) },
    ].map((floor) => ({ work: `2M rows over Flight, ${way}`, unit: 'ms', ours: ours.ms, ...floor }));
  };
  return [...rowsFor('through the engine', times.ours), ...rowsFor('with hash_index', times.held)];
}
