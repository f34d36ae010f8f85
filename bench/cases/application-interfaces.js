// The shop's small statements over HTTP, over Flight SQL, and in process.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { start } from '../../dist/index.js';
import {
  geometricMean,
  KEY,
  podFor,
  SCALE,
  SECONDS,
  withCopies,
  withRandomValues,
  withSource,
} from '../harness/applications.js';
import { connectFlight, ticketOf } from '../harness/grpc.js';
import { h2load } from '../harness/h2load.js';
import { alternate, inProcess } from '../harness/measure.js';
import { single } from '../harness/refresh.js';
import { atLeastTimes, under } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';
import { wrk } from '../harness/wrk.js';
import shop from '../workloads/shop.js';

const workload = shop(SCALE);
const SMALL = Object.entries(workload.statements).flatMap(([name, sql]) => (workload.small(name) ? [sql] : []));

/** The first variable of each statement is new in each request. */
async function overHttp(runtime, rounds) {
  const contestants = { health: wrk(`${runtime.url}/health`, { seconds: SECONDS }) };
  for (const sql of SMALL) {
    const [variable, name] = /:(\w+)/.exec(sql);
    const body = withRandomValues(workload, sql.replace(variable, '%d'));
    const options = { body, keys: workload.variables[name], headers: { 'x-api-key': KEY }, seconds: SECONDS };
    contestants[sql] = wrk(`${runtime.url}/v1/sql`, options);
  }
  await alternate(contestants, 1);
  const { health, ...each } = await alternate(contestants, rounds);
  const ours = geometricMean(Object.values(each).map(({ perSecond }) => perSecond));
  const work = "The shop's small statements over HTTP, geometric mean";
  return { work, unit: 'req/s', ours, floor: health.perSecond, floorName: '/health', target: atLeastTimes(0.5) };
}

/** The load generator repeats one ticket, which only the runtime with a cache can profit from. */
async function overFlight(runtimes, rounds) {
  const figures = [];
  for (const sql of SMALL) {
    const ticket = ticketOf(withRandomValues(workload, sql));
    const file = join(runtimes.ours.project, 'ticket');
    writeFileSync(file, ticket);
    const contestants = {};
    for (const [name, runtime] of Object.entries(runtimes)) {
      const client = connectFlight(runtime.flight);
      const { status, body } = await client.call(ticket).finally(client.close);
      assert.equal(status, 0);
      contestants[name] = h2load(runtime.flight, file, body.length);
    }
    if (figures.length === 0) await alternate(contestants, 1);
    figures.push(await alternate(contestants, rounds));
  }
  const [ours, floor] = Object.keys(runtimes).map((name) => geometricMean(figures.map((each) => each[name].perSecond)));
  const work = "The shop's small statements over Flight SQL, geometric mean";
  return { work, unit: 'req/s', ours, floor, floorName: 'cache hits', target: atLeastTimes(0.7) };
}

async function inThisProcess(spicepod, rounds) {
  const library = await start({ spicepod, log: () => {} });
  const byKey = (id) => library.rows('SELECT * FROM orders WHERE id = $1', { parameters: [id + 1] });
  try {
    assert.equal((await byKey(6))[0].id, 7n);
    const run = inProcess([byKey], workload.variables.order, SECONDS);
    await run();
    const { ours } = await alternate({ ours: async () => ({ micros: 1e6 / (await run()).perSecond }) }, rounds);
    return {
      work: 'A row by key, in process',
      unit: 'µs',
      ours: ours.micros,
      floor: single(20),
      floorName: 'the target',
      target: under(20),
    };
  } finally {
    await library.stop();
  }
}

export default ({ rounds = 3 }) =>
  withSource(workload, async (source) => {
    const http = await withCopies(workload, source, (runtime) => overHttp(runtime, rounds));
    // Flight's load generator sends no key.
    const { datasets } = podFor(workload, source);
    const podWith = (cache) => ({ datasets, runtime: { caching: { sql_results: cache } } });
    return withRuntime(podWith({ enabled: false }), async (ours) => [
      http,
      await withRuntime(podWith({ item_ttl: '1h' }), (hits) => overFlight({ ours, hits }, rounds)),
      await inThisProcess(ours.project, rounds),
    ]);
  });
