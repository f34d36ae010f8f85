import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expectedOrder } from './data.js';
import { alternate } from './measure.js';
import { withRuntime } from './servers.js';

const FLOOR = fileURLToPath(new URL('../floors/load-table.js', import.meta.url));

/** In a process of its own like ours, since memory that is touched for the first time costs more. */
export const loadInDuckDb = (relation) => async () => ({
  ms: Number((await promisify(execFile)(process.execPath, [FLOOR, relation])).stdout),
});

/** Times a runtime from its start until it has loaded `count` orders from `path`, beside `floor`. */
export async function compareLoad({ path, count, floor, rounds }) {
  const pod = { datasets: [{ from: `file:${path}`, name: 'orders', acceleration: { enabled: true } }] };
  const ours = () =>
    withRuntime(pod, async ({ rows, readyMs }) => {
      assert.deepEqual(await rows('SELECT count(*) AS n FROM orders'), [{ n: count }]);
      assert.deepEqual(await rows(`FROM orders WHERE id = ${count - 1}`), [expectedOrder(count - 1)]);
      return { ms: readyMs };
    });
  const times = await alternate({ ours, floor }, rounds);
  return { unit: 'ms', ours: times.ours.ms, floor: times.floor.ms };
}
