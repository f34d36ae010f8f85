import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { freeAddresses } from '../../scripts/free-addresses.js';

const READY_TIMEOUT_MS = 300_000;
const POLL_MS = 4;
const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

/** The response, unread. node:http costs the load generator less than `fetch`. */
export const send = (url, body, headers) =>
  new Promise((resolve, reject) => {
    request(url, { method: body ? 'POST' : 'GET', headers }, resolve)
      .on('error', reject)
      .end(body);
  });

const answersOk = (url) =>
  send(url).then(
    (response) => response.resume().statusCode === 200,
    () => false,
  );

/** Makes a contestant the first to go if memory runs out. */
export const expendable = ({ pid }) => writeFileSync(`/proc/${pid}/oom_score_adj`, '1000');

/** Starts a program, waits for `readyPath` to answer, lends the server to `use`, and stops it. */
export async function withServer({ program = process.execPath, args, env, probed }, address, readyPath, use) {
  const url = `http://${address}`;
  const start = performance.now();
  const child = spawn(program, [...(probed ? ['--expose-gc', '--require', pathOf('probe.cjs')] : []), ...args], {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe', ...(probed ? ['ipc'] : [])],
  });
  expendable(child);
  const probe = async (options = {}) => child.send(options) && (await once(child, 'message'))[0];
  const closed = once(child, 'close');
  const log = [];
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => log.push(text));
  const megabytes = (field) =>
    (new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1] * 1024) / 1e6;
  // User and system time, in hundredths of a second.
  const cpuSeconds = () => {
    const [user, system] = readFileSync(`/proc/${child.pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 13);
    return (Number(user) + Number(system)) / 100;
  };
  try {
    while (!(await answersOk(url + readyPath))) {
      const gaveUp = (child.exitCode ?? child.signalCode) !== null || performance.now() - start > READY_TIMEOUT_MS;
      if (gaveUp) throw new Error(`${args[0]} did not become ready:\n${log.join('')}`);
      // Asking often would take a long load's processor time.
      await sleep(Math.max(POLL_MS, (performance.now() - start) / 100));
    }
    const readyMs = performance.now() - start;
    return await use({
      url,
      readyMs,
      probe,
      residentMb: () => megabytes('VmRSS'),
      peakMb: () => megabytes('VmHWM'),
      cpuSeconds,
    });
  } finally {
    child.kill();
    await closed;
  }
}

/** Serves `pod`, a spicepod without its header, from a real `spiced` process. With `probed`, see probe.cjs. */
export async function withRuntime(pod, use, flags = [], { probed, prepare } = {}) {
  const [http, flight] = await freeAddresses(2);
  const project = mkdtempSync(join(tmpdir(), 'spice-bench-'));
  writeFileSync(join(project, 'spicepod.yaml'), stringify({ version: 'v1', kind: 'Spicepod', name: 'bench', ...pod }));
  prepare?.(project);
  const args = [pathOf('../../bin/spiced.js'), project, '--http', http, '--flight', flight, ...flags];
  try {
    return await withServer({ args, probed }, http, '/v1/ready', (server) =>
      use({
        ...server,
        flight,
        project,
        sql: (sql, headers) => okResponse(`${server.url}/v1/sql`, sql, headers),
        rows: async (sql) => json(await okResponse(`${server.url}/v1/sql`, sql)),
      }),
    );
  } finally {
    rmSync(project, { recursive: true });
  }
}

export async function okResponse(url, body, headers) {
  const response = await send(url, body, headers);
  if (response.statusCode !== 200) throw new Error(`${response.statusCode}: ${await response.toArray()}`);
  return response;
}

/** Runs a script from floors/, which serves `/health` on the port that it is given. */
export async function withFloor(name, use, args = []) {
  const [address] = await freeAddresses(1);
  return withServer(
    { args: [pathOf(`../floors/${name}.cjs`), address.split(':')[1], ...args] },
    address,
    '/health',
    use,
  );
}
