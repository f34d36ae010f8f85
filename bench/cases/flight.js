import assert from 'node:assert/strict';
import { ordersParquet, ordersPod, SELECT_ALL, THROUGH_ENGINE, withEmbeddedOrders } from '../harness/data.js';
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
  const { ours, repeated, held, peer, streamed, materialized } = await withRuntime(pod, (runtime) =>
    withEmbeddedOrders(ROWS, (duckdb) =>
      withRoapi({ orders }, async (roapi) => {
        await readWithPyarrow(roapi.flight, SELECT_ALL, ROWS, ['--equals', orders]);
        // Each check reads twice, so the second for SELECT_ALL gets the batches that the first has left.
        for (const sql of [THROUGH_ENGINE, SELECT_ALL, SELECT_ALL, SELECT_HELD])
          await readWithPyarrow(runtime.flight, sql, ROWS, ['--equals', orders]);
        // Its best setting for a stream.
        await duckdb.run("SET streaming_buffer_size = '64MB'");
        const contestants = {
          ours: () => readWithPyarrow(runtime.flight, THROUGH_ENGINE, ROWS),
          repeated: () => readWithPyarrow(runtime.flight, SELECT_ALL, ROWS),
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
  const floors = [
    { floor: fastest(streamed.ms, materialized.ms), floorName: 'draining in process', target: atMostTimes(1.5) },
    { floor: peer.ms, floorName: 'roapi', target: atMostTimes(1) },
  ];
  return Object.entries({ 'through the engine': ours, repeated, 'with hash_index': held }).flatMap(([way, { ms }]) =>
    floors.map((floor) => ({ work: `2M rows over Flight, ${way}`, unit: 'ms', ours: ms, ...floor })),
  );
}
