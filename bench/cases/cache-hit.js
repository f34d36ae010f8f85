import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { expectedOrder, ordersParquet, ordersPod } from '../harness/data.js';
import { alternate } from '../harness/measure.js';
import { withRoapi } from '../harness/peers.js';
import { atLeastTimes } from '../harness/report.js';
import { withFloor, withRuntime } from '../harness/servers.js';
import { wrk } from '../harness/wrk.js';

const SQL = 'SELECT * FROM orders WHERE id < 3 ORDER BY id';
const KEY = 'a-key-of-a-realistic-length-0123456789';
const headers = { 'x-api-key': KEY };

export default async function cacheHit({ rounds = 5 }) {
  const pod = await ordersPod(1000, { cache: { item_ttl: '1h' } });
  pod.runtime.auth = { 'api-key': { keys: [KEY, `writer-${KEY}:rw`] } };
  const orders = await ordersParquet(1000);
  const { hit, health, bare, peer } = await withRuntime(
    pod,
    (runtime) =>
      withFloor('fastify', (fastify) =>
        withRoapi({ orders }, async (roapi) => {
          assert.deepEqual(await roapi.rows(SQL), [0, 1, 2].map(expectedOrder));
          for (const status of ['MISS', 'HIT']) {
            const response = await runtime.sql(SQL, headers);
            assert.equal(response.headers['results-cache-status'], status);
            assert.deepEqual(await json(response), [0, 1, 2].map(expectedOrder));
          }
          const contestants = {
            hit: wrk(`${runtime.url}/v1/sql`, { body: SQL, headers }),
            health: wrk(`${runtime.url}/health`),
            peer: wrk(roapi.sqlUrl, { body: SQL }),
            bare: wrk(`${fastify.url}/health`),
          };
          await alternate(contestants, 1);
          return alternate(contestants, rounds);
        }),
      ),
    ['--metrics', '127.0.0.1:0'],
  );
  return [
    {
      work: 'Small cache hit with a key, metrics and task history, 32 connections',
      unit: 'req/s',
      ours: hit.perSecond,
      floor: health.perSecond,
      floorName: '/health',
      target: atLeastTimes(1.3),
    },
    {
      work: 'The same',
      unit: 'req/s',
      ours: hit.perSecond,
      floor: peer.perSecond,
      floorName: 'roapi',
      target: atLeastTimes(10),
    },
    {
      work: '/health, 32 connections',
      unit: 'req/s',
      ours: health.perSecond,
      floor: bare.perSecond,
      floorName: 'bare Fastify',
    },
  ];
}
