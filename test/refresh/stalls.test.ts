import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { FailureLog } from '../../src/datasets/failure-log.ts';
import { reportingProgress, StallGuard } from '../../src/util/stall.ts';
import { startPostgres } from '../support/postgres.ts';
import { eventually } from '../support/runtime.ts';
import { start } from './support.ts';

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
  await postgres.query(`
    CREATE TABLE big AS SELECT i AS id, now() AS happened, repeat('x', 200) AS pad FROM generate_series(1, 10000) i;
    CREATE VIEW slow AS SELECT 1 AS id FROM pg_sleep(2);
    CREATE ROLE reader LOGIN PASSWORD 'reader-password';
    GRANT SELECT ON big, slow TO reader`);
});
afterAll(() => postgres.stop());

/** Forwards to Postgres. After `stallAfter(bytes)` more, the open connections stay open and forward nothing. */
async function startRelay() {
  const sockets = new Set();
  let budget = Number.POSITIVE_INFINITY;
  const server = createServer((client) => {
    const upstream = connect(postgres.port, postgres.host);
    for (const socket of [client, upstream]) sockets.add(socket.on('error', () => {}));
    client.pipe(upstream);
    upstream.on('data', (chunk) => {
      budget -= chunk.length;
      if (budget >= 0) return client.write(chunk);
      budget = Number.POSITIVE_INFINITY;
      for (const socket of sockets) socket.pause();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { port: server.address().port, stallAfter: (bytes) => (budget = bytes) };
}

const podOf = (table, port, acceleration, dataset) => ({
  datasets: [
    {
      from: `postgres:${table}`,
      name: 't',
      params: { ...postgres.params, pg_port: port, pg_user: 'reader', pg_pass: 'reader-password' },
      acceleration: { refresh_stall_timeout: '300ms', ...acceleration },
      ...dataset,
    },
  ],
});

test.each([
  ['before any answer', 0, {}],
  ['amid a full load', 1e6, {}],
  ['amid a refresh_sql', 1e6, { refresh_sql: 'SELECT * FROM t WHERE id <> 0' }],
  ['amid an append', 1e6, { refresh_mode: 'append' }],
])('a relay that stops %s gives an error, and a retry', async (_, bytes, acceleration) => {
  const relay = await startRelay();
  const server = await start(podOf('big', relay.port, acceleration, { time_column: 'happened' }));
  relay.stallAfter(bytes);
  expect((await server.refresh('t')).error_message).toMatch(/source has stalled.*refresh_stall_timeout/);
  expect(await server.lines('SELECT count(*) FROM t')).toEqual(['10000']);
  await eventually(async () => expect(await server.dataset('t')).toMatchObject({ status: 'Ready' }));
});

test('a server that is slow to give its first row does not fail', async () => {
  const server = await start(podOf('slow', postgres.port));
  expect(server.logs.join('\n')).not.toContain('stalled');
  expect(await server.lines('SELECT id FROM t')).toEqual(['1']);
});

describe('with the clock in hand', () => {
  beforeAll(() => {
    vi.useFakeTimers();
    return () => vi.useRealTimers();
  });

  /** Reads a source that is silent for so many minutes before each row. */
  async function outcomeOf(guard, ...silences) {
    async function* rows() {
      for (const minutes of silences) yield await new Promise((resolve) => setTimeout(resolve, minutes * 60_000));
    }
    const outcome = guard
      .run(new AbortController().signal, async (signal) => {
        for await (const _ of reportingProgress(rows(), signal));
        return 'loaded';
      })
      .catch(({ message }) => /\d+ s/.exec(message)[0]);
    await vi.runAllTimersAsync();
    return outcome;
  }

  test('a source that cannot be asked gets longer for its first row, and twice as long at each retry', async () => {
    const guard = new StallGuard();
    expect(await outcomeOf(guard, 4.5, 0.9, 0.9)).toBe('loaded');
    const outcomes = [];
    for (const _ of [1, 2, 3, 4]) outcomes.push(await outcomeOf(guard, 0, 3));
    expect(outcomes).toEqual(['60 s', '120 s', 'loaded', 'loaded']);
    expect(await outcomeOf(guard, 0, 0)).toBe('loaded');
    expect(await outcomeOf(guard, 6)).toBe('300 s');
  });

  test('a repeated error is logged once, and then every 15 minutes', () => {
    const lines = [];
    const log = new FailureLog({ error: (line) => lines.push(line), debug() {} });
    for (let minute = 0; minute < 20; minute++) {
      log.report(`Process ${minute} has it`, 'Retrying.');
      vi.advanceTimersByTime(60_000);
    }
    log.report('Another cause.', 'Retrying.');
    expect(lines).toEqual([
      'Process 0 has it. Retrying.',
      'Process 15 has it. Retrying. It has failed this way 16 times.',
      'Another cause. Retrying.',
    ]);
  });
});
