import { parentPort } from 'node:worker_threads';
import { lowerThreadPriority } from '../../util/thread-priority.ts';
import { unpackBatch } from '../packing.ts';
import { keepSpare } from '../spare-pages.ts';
import { printLaterRows } from './later-rows.ts';
import type { PrintJob } from './printers.ts';

lowerThreadPriority();

parentPort?.on('message', ({ style, schema, packed }: PrintJob) => {
  const parts = printLaterRows(style, schema, unpackBatch(packed));
  keepSpare(packed.buffer as ArrayBuffer);
  parentPort?.postMessage(
    parts,
    parts.map(({ buffer }) => buffer as ArrayBuffer),
  );
});
