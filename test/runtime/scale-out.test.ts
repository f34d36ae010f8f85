// The spicepods of docs/scale-out.md, as they stand there.
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parse } from 'yaml';
import { freeAddresses } from '../../scripts/free-addresses.js';
import { useHost } from '../files/support.ts';
import { start } from '../refresh/support.ts';
import { createProject, eventually } from '../support/runtime.ts';

const page = readFileSync(new URL('../../docs/scale-out.md', import.meta.url), 'utf8');
const [writerPod, replicaPod, sidecarPod, clusterPod] = [...page.matchAll(/```yaml\n(.*?)```/gs)].map(([, text]) =>
  parse(text),
);
const host = useHost();
const ORDERS = 'id,status\n1,open\n2,paid\n';
const count = async (server, table = 'orders') => (await server.rows(`SELECT count(*) AS n FROM ${table}`))[0].n;

function setVariable(name, value) {
  vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
}

test('replicas start from one snapshot without the source, and follow newer ones', async () => {
  const shared = createProject();
  onTestFinished(shared.remove);
  setVariable('SNAPSHOTS', shared.path('snapshots'));
  const writer = await start(writerPod, { 'orders.csv': ORDERS });
  const saved = (length) =>
    eventually(async () => expect(await writer.runtime.backend.snapshots('orders')).toHaveLength(length));
  await saved(1);
  const replicas = [await start(replicaPod), await start(replicaPod)];
  for (const replica of replicas) expect(await count(replica)).toBe(2);
  writer.project.write('orders.csv', `${ORDERS}3,open\n`);
  await writer.refresh('orders');
  await saved(2);
  for (const replica of replicas) {
    await replica.refresh('orders');
    expect(await count(replica)).toBe(3);
  }
});

test('sidecars share an upstream runtime, and answer from their copies while it is down', async () => {
  const upstream = await start({ datasets: [{ from: 'file:orders.csv', name: 'orders' }] }, { 'orders.csv': ORDERS });
  setVariable('UPSTREAM', `http://${upstream.flightAddress}`);
  const sidecars = [await start(sidecarPod), await start(sidecarPod)];
  for (const sidecar of sidecars) expect(await count(sidecar)).toBe(2);
  await upstream.stop();
  for (const sidecar of sidecars) expect(await count(sidecar, 'open_orders')).toBe(1);
});

test('with a cluster, the plan says why a query stays here, and a cluster that is down fails only its own queries', async () => {
  const [down] = await freeAddresses(1);
  const runtime = { cluster: { ...clusterPod.runtime.cluster, endpoint: `sc://${down}` } };
  const datasets = [
    { from: 'file:orders.csv', name: 'orders' },
    { from: 'file:ids.parquet', name: 'ids' },
  ];
  const server = await start(
    { runtime, datasets },
    { 'orders.csv': ORDERS, 'ids.parquet': await host.encode('FROM range(3) t(id)') },
  );
  const reasonFor = async (sql) =>
    (await server.rows(`EXPLAIN /*+ cluster */ ${sql}`)).find((row) => row.plan_type === 'cluster').plan;
  expect(await reasonFor('SELECT id FROM orders')).toContain('Parquet');
  expect(await reasonFor('SELECT rank() OVER (ORDER BY id) FROM ids')).toContain('window');
  expect(await server.rows('/*+ cluster */ SELECT count(*) AS n FROM orders')).toEqual([{ n: 2 }]);
  await expect(server.rows('/*+ cluster */ SELECT max(id) FROM ids')).rejects.toThrow('Cannot reach Spark Connect');
  expect(await count(server, 'ids')).toBe(3);
});
