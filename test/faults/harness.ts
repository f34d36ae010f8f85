import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { freeAddresses } from '../../scripts/free-addresses.js';
import { launch } from '../cli/launch.ts';
import { seeded } from '../federation/random.ts';
import { eventually } from '../support/runtime.ts';

export const KILLS = Number(process.env.FAULT_KILLS ?? 2);
export const FAULT_TIMEOUT = 120_000 + KILLS * 20_000;

/** Starts `spiced` on a project, without waiting for it. */
export async function launchRuntime(project, options, flags = []) {
  const [http, flight] = await freeAddresses(2);
  const server = launch('spiced', [project.directory, '--http', http, '--flight', flight, ...flags], options);
  async function rows(sql) {
    const response = await fetch(`http://${http}/v1/sql`, { method: 'POST', body: sql });
    if (!response.ok) throw new Error(`${response.status}: ${await response.text()}`);
    return response.json();
  }
  return { ...server, http, rows };
}

/** Repeats a task until the function that it returns is called. That rejects if the task did. */
export function repeat(task) {
  let stopping = false;
  const running = (async () => {
    while (!stopping) await task();
  })();
  running.catch(() => {});
  return () => {
    stopping = true;
    return running;
  };
}

/**
 * Kills a real runtime with SIGKILL at seeded moments, from its start-up on, while the source is being written.
 *
 * - `write(random)` makes one change to the source. It is called again and again, also while the runtime is down.
 * - `invariant` is `{ sql, check(rows) }`: what must hold for every answer, at any moment.
 * - `converged(rows)` throws until the copy, queried through `rows(sql)`, equals the source.
 */
export async function survivesKills({
  project,
  write,
  invariant,
  converged,
  seed = Number(process.env.FAULT_SEED ?? 1),
}) {
  const moments = seeded(seed);
  const changes = seeded(seed + 1);
  const startWriting = () => repeat(() => Promise.all([write(changes), sleep(5)]));
  let answers = 0;
  const read = async (server) => {
    const rows = await server.rows(invariant.sql).catch((error) => {
      // A runtime that is starting or has been killed may refuse, but it may not answer wrongly.
      if (/^\d+: /.test(error.message) && !/is still loading|is loading or catching up/.test(error.message))
        throw error;
    });
    if (rows) invariant.check(rows);
    answers += rows ? 1 : 0;
    await sleep(15);
  };

  let stopWriting = startWriting();
  for (let kill = 0; kill <= KILLS; kill++) {
    const server = await launchRuntime(project);
    const stopReading = repeat(() => read(server));
    try {
      const last = kill === KILLS;
      // Some kills come while the runtime opens its files or makes its first load.
      if (!last && (kill === 0 || moments.chance(0.25))) {
        await eventually(() => expect(server.output.stdout).toContain('Starting'), 60_000);
      } else {
        await eventually(() => server.rows(invariant.sql), 60_000);
        await stopWriting();
        await eventually(() => converged(server.rows), 60_000);
        if (!last) stopWriting = startWriting();
      }
      if (!last) await sleep(moments.below(400));
      expect(server.child.exitCode).toBeNull();
      expect(server.output.stdout).not.toMatch(/damaged|new definition/);
    } catch (cause) {
      await stopWriting().catch(() => {});
      throw new Error(`Seed ${seed}, after ${kill} kills:\n${server.output.stdout}${server.output.stderr}`, { cause });
    } finally {
      await server.stop('SIGKILL');
      await stopReading();
    }
  }
  expect(answers).toBeGreaterThan(0);
}
