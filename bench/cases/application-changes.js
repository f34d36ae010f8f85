// The shop's small statements while the runtime follows 2,000 changes a second.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { KEY, SCALE, withCopies, withSource } from '../harness/applications.js';
import { alternate } from '../harness/measure.js';
import { atLeastTimes, under } from '../harness/report.js';
import { wrk } from '../harness/wrk.js';
import shop from '../workloads/shop.js';

const CHANGES_PER_COMMIT = 20;
const COMMITS_PER_SECOND = 100;
const SECONDS = SCALE < 1 ? 2 : 10;
const SETTINGS = { wal_level: 'logical', max_wal_senders: 4, synchronous_commit: 'off' };
const workload = shop(SCALE);

/** Moves orders all over the table to other customers, so that each index changes. */
async function change(client) {
  const { order, customer } = workload.variables;
  const text = `UPDATE orders SET total = total + 1, customer_id = 1 + (customer_id * 31 + id) % ${customer} WHERE id = ANY ($1)`;
  const start = performance.now();
  for (let commit = 1; commit <= SECONDS * COMMITS_PER_SECOND; commit++) {
    const ids = Array.from({ length: CHANGES_PER_COMMIT }, () => 1 + Math.floor(Math.random() * order));
    await client.query({ name: 'change', text, values: [ids] });
    const early = start + (1000 * commit) / COMMITS_PER_SECOND - performance.now();
    if (early > 0) await sleep(early);
  }
  assert(SCALE < 1 || performance.now() - start < 1100 * SECONDS, 'Postgres did not keep up the rate of changes');
}

async function measure({ client }, runtime, rounds) {
  const body = workload.statements["A customer's latest 20"].replace(':customer', '%d');
  const options = {
    body,
    keys: workload.variables.customer,
    headers: { 'x-api-key': KEY },
    connections: 8,
    seconds: SECONDS,
  };
  const read = wrk(`${runtime.url}/v1/sql`, options);
  async function whileChanging() {
    const [figures] = await Promise.all([read(), change(client)]);
    const [{ position, total }] = (
      await client.query('SELECT pg_current_wal_insert_lsn() AS position, sum(total) AS total FROM orders')
    ).rows;
    const response = await runtime.sql('SELECT sum(total) FROM orders', {
      'x-api-key': KEY,
      'spice-after': position,
      accept: 'text/csv',
    });
    assert(`${await response.toArray()}`.includes(total));
    return figures;
  }
  await whileChanging();
  const { quiet, busy } = await alternate({ quiet: read, busy: whileChanging }, rounds);
  const work = "A customer's latest 20, while following 2,000 changes a second";
  const floorName = 'without changes';
  return [
    { work, unit: 'req/s', ours: busy.perSecond, floor: quiet.perSecond, floorName, target: atLeastTimes(0.7) },
    { work: `${work}, p99`, unit: 'ms', ours: busy.p99Ms, floor: quiet.p99Ms, floorName, target: under(5) },
  ];
}

export default ({ rounds = 3 }) =>
  withSource(
    workload,
    (source) =>
      withCopies(
        workload,
        source,
        (runtime) => measure(source, runtime, rounds),
        () => ({ refresh_mode: 'changes' }),
      ),
    SETTINGS,
  );
