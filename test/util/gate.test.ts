import { expect, onTestFinished, test, vi } from 'vitest';
import { Gate } from '../../src/util/gate.ts';

test('many tasks wait in order on one signal, and Node warns of no leak', async () => {
  const warn = vi.spyOn(process, 'emitWarning');
  onTestFinished(() => warn.mockRestore());
  const [gate, { signal }, order] = [new Gate(1), new AbortController(), []];
  const tasks = [...Array(50).keys()];
  await Promise.all(tasks.map((task) => gate.run(async () => order.push(task), signal)));
  expect(order).toEqual(tasks);
  expect(warn).not.toHaveBeenCalled();
});
