import { expect, test, vi } from 'vitest';
import { retry } from '../../src/util/retry.ts';

const never = new AbortController().signal;
const failing = () => vi.fn(() => Promise.reject(new Error('busy')));

test('gives up with the last error, and counts the waits that a server asked for', async () => {
  const work = failing();
  const policy = { retriesFor: () => 2, requestedDelay: () => 1, firstDelay: 3_600_000, longestDelay: 3_600_000 };
  await expect(retry(work, policy, never)).rejects.toThrow('busy');
  expect(work).toHaveBeenCalledTimes(3);
});

test.each([undefined, 60_000])('a cancellation ends a wait (requested: %s)', async (requested) => {
  const policy = { retriesFor: () => 1, requestedDelay: () => requested, firstDelay: 60_000 };
  await expect(retry(failing(), policy, AbortSignal.timeout(10))).rejects.toMatchObject({ kind: 'cancelled' });
});

test('a cancellation does not hide work that succeeded', async () => {
  const controller = new AbortController();
  async function work() {
    controller.abort();
    return 'committed';
  }
  expect(await retry(work, { retriesFor: () => 1 }, controller.signal)).toBe('committed');
});
