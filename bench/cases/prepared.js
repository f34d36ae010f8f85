import assert from 'node:assert/strict';
import pg from 'pg';
import { freeAddresses } from '../../scripts/free-addresses.js';
import { expectedOrder, ordersPod } from '../harness/data.js';
import { alternate, inProcess } from '../harness/measure.js';
import { withRuntime } from '../harness/servers.js';

const ROWS = 100_000;
const text = 'SELECT note FROM orders WHERE id = $1';

/** node-postgres prepares a statement for each run, unless it is given a name. */
export default async function prepared({ rounds = 7 }) {
  const pod = await ordersPod(ROWS, { cache: { enabled: false } });
  Object.assign(pod.datasets[0].acceleration, { primary_key: 'id', params: { hash_index: 'enabled' } });
  const [address] = await freeAddresses(1);
  async function measure() {
    const client = new pg.Client(`postgresql://bench@${address}/spice`);
    await client.connect();
    const lookups = (name) =>
      inProcess(
        [
          async (id) => {
            assert.equal((await client.query({ name, text, values: [id] })).rows[0].note, expectedOrder(id).note);
          },
        ],
        ROWS,
        1,
      );
    const contestants = { anew: lookups(undefined), named: lookups('by id') };
    await alternate(contestants, 3);
    return alternate(contestants, rounds).finally(() => client.end());
  }
  const { anew, named } = await withRuntime(pod, measure, ['--pg-endpoint', address]);
  const work = 'Lookup over the Postgres wire, prepared for each run';
  return [{ work, unit: 'req/s', ours: anew.perSecond, floor: named.perSecond, floorName: 'prepared once' }];
}
