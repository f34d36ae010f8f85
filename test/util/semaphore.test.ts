import { expect, onTestFinished, test, vi } from 'vitest';
import { Semaphore } from '../../src/util/semaphore.ts';

test('many tasks wait in order on one signal, and Node warns of no leak', async () => {
  const warn = vi.spyOn(process, 'emitWarning');
  onTestFinished(() => warn.mockRestore());
  const semaphore = new Semaphore(1);
  const { signal } = new AbortController();
  const order = [];
  const tasks = [...Array(50).keys()];
  await Promise.all(tasks.map((task) => semaphore.run(async () => order.push(task), signal)));
  expect(order).toEqual(tasks);
  expect(warn).not.toHaveBeenCalled();
});
