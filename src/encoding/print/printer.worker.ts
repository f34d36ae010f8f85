import { serve, transferring } from '../../util/thread.ts';
import { lowerThreadPriority } from '../../util/thread-priority.ts';
import { unpackBatch } from '../packing.ts';
import { keepSpare } from '../spare-pages.ts';
import { printLaterRows } from './later-rows.ts';
import type { PrintJob } from './printers.ts';

lowerThreadPriority();

serve({
  print({ style, schema, packed }: PrintJob) {
    const parts = printLaterRows(style, schema, unpackBatch(packed));
    keepSpare(packed.buffer as ArrayBuffer);
    return transferring(
      parts,
      parts.map(({ buffer }) => buffer as ArrayBuffer),
    );
  },
});
