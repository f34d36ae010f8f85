import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { ordersPod } from '../harness/data.js';
import { connectFlight, ticketOf } from '../harness/grpc.js';
import { single } from '../harness/refresh.js';
import { atLeastTimes, under } from '../harness/report.js';
import { send, withRuntime } from '../harness/servers.js';
import { wrk } from '../harness/wrk.js';

const SQL = 'SELECT status, max(note) AS last FROM orders GROUP BY status ORDER BY status';
const SECONDS = 15;
const RESOURCE_EXHAUSTED = 8;

/** Starts requests at a fixed rate, whether or not earlier ones have been answered. */
async function offer(perSecond, ask) {
  const asked = [];
  for (const start = performance.now(); asked.length < perSecond * SECONDS; await sleep(2)) {
    while (asked.length < (perSecond * (performance.now() - start)) / 1000) asked.push(ask(asked.length));
  }
  return Promise.all(asked);
}

async function slowestHealth(url, ended) {
  let slowest = 0;
  for (let start = performance.now(); !ended(); await sleep(50), start = performance.now()) {
    assert.equal((await send(`${url}/health`)).resume().statusCode, 200);
    slowest = Math.max(slowest, performance.now() - start);
  }
  return slowest;
}

export default async function overload() {
  return withRuntime(await ordersPod(1_000_000, { cache: { enabled: false } }), async (runtime) => {
    const flight = connectFlight(runtime.flight);
    const asJson = await text(await runtime.sql(SQL));
    const asArrow = (await flight.call(ticketOf(SQL))).body;
    const sustained = wrk(`${runtime.url}/v1/sql`, { body: SQL, connections: 8, seconds: 5 });
    const [{ perSecond: before }, quiet] = await Promise.all([sustained(), slowestHealth(runtime.url, endOf(5000))]);
    const overHttp = async () => {
      const response = await send(`${runtime.url}/v1/sql`, SQL);
      const body = await text(response);
      return response.statusCode === 503 ? 'shed' : assert.equal(body, asJson);
    };
    const overFlight = async () => {
      const { status, body } = await flight.call(ticketOf(SQL));
      return status === RESOURCE_EXHAUSTED ? 'shed' : assert.deepEqual(body, asArrow);
    };
    const [outcomes, slowest] = await Promise.all([
      offer(10 * before, (at) => (at % 2 ? overHttp() : overFlight())),
      slowestHealth(runtime.url, endOf(1000 * SECONDS)),
    ]).finally(flight.close);
    const shed = outcomes.filter((outcome) => outcome === 'shed').length;
    assert(shed > 0, 'Nothing was shed.');
    const { perSecond: after } = await sustained();
    const work = `Slowest /health at ten times the sustainable load (${shed} of ${outcomes.length} shed)`;
    return [
      { work, unit: 'ms', ours: single(slowest), floor: single(quiet), floorName: 'at that load', target: under(1000) },
      {
        work: 'Queries after the overload',
        unit: 'req/s',
        ours: single(after),
        floor: single(before),
        floorName: 'before it',
        target: atLeastTimes(0.8),
      },
    ];
  });
}

function endOf(milliseconds) {
  const end = performance.now() + milliseconds;
  return () => performance.now() > end;
}
