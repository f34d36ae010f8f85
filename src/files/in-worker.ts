import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { throwIfAborted } from '../contracts/errors.ts';

/** A file that unpacks to more than this ends its thread, and not the runtime. */
const HEAP_MEGABYTES = 2048;

/** Runs `name.worker.ts` on a thread of its own, and gives the one message that it posts. */
export async function inWorker<Result>(name: string, workerData: unknown, signal: AbortSignal): Promise<Result> {
  throwIfAborted(signal);
  const path = createRequire(import.meta.url).resolve(`#workers/${name}`);
  const worker = new Worker(path, {
    workerData,
    execArgv: [],
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MEGABYTES },
  });
  try {
    const stopped = once(worker, 'exit', { signal }).then(() => Promise.reject(new Error('its reader stopped')));
    return (await Promise.race([once(worker, 'message', { signal }), stopped]))[0];
  } catch (error) {
    throwIfAborted(signal);
    throw error;
  } finally {
    await worker.terminate();
  }
}
