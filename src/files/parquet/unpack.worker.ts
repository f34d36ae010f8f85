// Copies column chunks from one local file to another, without their compression.
import { open } from 'node:fs/promises';
import { serve } from '../../util/thread.ts';
import { lowerThreadPriority } from '../../util/thread-priority.ts';
import { writeAt } from '../remote/sparse-file.ts';
import { unpackedPages } from './unpack-pages.ts';
import type { UnpackJob } from './unpacked.ts';

lowerThreadPriority();

async function run(job: UnpackJob): Promise<void> {
  const source = await open(job.source);
  const target = await open(job.target, 'r+');
  for (const { from, to, ...shape } of job.chunks) {
    const { buffer, bytesRead } = await source.read(Buffer.allocUnsafe(from.length), 0, from.length, from.offset);
    await writeAt(target, Buffer.concat([...unpackedPages(buffer.subarray(0, bytesRead), shape)]), to);
  }
  await Promise.all([source.close(), target.close()]);
}

serve({ run });
