import { parentPort, workerData } from 'node:worker_threads';
import type { Batch, Column } from '../../contracts/batch.ts';
import { messageOf } from '../../contracts/errors.ts';
import type { Call, Reply } from './protocol.ts';
import { Session } from './session.ts';

function collectBuffers(columns: readonly Column[], found: Set<ArrayBuffer>): Set<ArrayBuffer> {
  for (const { validity, offsets, values, children } of columns) {
    for (const view of [validity, offsets, values]) {
      // Part of a larger buffer may be part of Node's shared pool, which cannot be given away.
      if (view?.buffer instanceof ArrayBuffer && view.byteLength === view.buffer.byteLength && view.byteLength > 0) {
        found.add(view.buffer);
      }
    }
    collectBuffers(children ?? [], found);
  }
  return found;
}

const buffersOf = (batch: Batch): ArrayBuffer[] => [...collectBuffers(batch.columns, new Set())];

/** The number of calls that have been sent and not yet begun. */
const queued = workerData as Int32Array;

const session = new Session({
  isWaiting: () => Atomics.load(queued, 0) > 0,
  send: (part) => parentPort?.postMessage({ part } satisfies Reply, buffersOf(part)),
});

parentPort?.on('message', ({ operation, argument }: Call) => {
  Atomics.sub(queued, 0, 1);
  try {
    const result = session[operation](argument as never);
    const transfer = operation === 'read' || operation === 'select' ? buffersOf(result as Batch) : [];
    parentPort?.postMessage({ result } satisfies Reply, transfer);
  } catch (error) {
    const code = error instanceof Error && 'code' in error ? String(error.code) : '';
    parentPort?.postMessage({ failure: { message: messageOf(error), code } } satisfies Reply);
  }
  if (operation === 'close') parentPort?.close();
});
