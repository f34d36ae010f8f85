import { parentPort, workerData } from 'node:worker_threads';
import type { Batch, Column } from '../../contracts/batch.ts';
import { serve, transferring } from '../../util/thread.ts';
import type { Operations } from './protocol.ts';
import { SqliteSession } from './session.ts';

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

const moved = (batch: Batch): Batch => transferring(batch, [...collectBuffers(batch.columns, new Set())]);

/** The number of calls that have been sent and not yet begun. */
const queued = workerData as Int32Array;

const session = new SqliteSession({
  isWaiting: () => Atomics.load(queued, 0) > 0,
  send: (part) => void notify('part', moved(part)),
});

const notify = serve({
  run(operation: keyof Operations, argument: never): unknown {
    Atomics.sub(queued, 0, 1);
    if (operation === 'close') setImmediate(() => parentPort?.close());
    const result = session[operation](argument);
    return operation === 'read' || operation === 'select' ? moved(result as Batch) : result;
  },
});
