import { workerData } from 'node:worker_threads';
import { serve } from '../../util/thread.ts';

export interface IndexSetting {
  readonly kind: 'text' | 'vector';
  readonly path: string;
  readonly persists: boolean;
}

const { kind, path, persists }: IndexSetting = workerData;

serve(
  kind === 'text'
    ? new (await import('./text-index.ts')).TextIndex(path)
    : await new (await import('./graph-index.ts')).GraphIndex(path, persists).load(),
);
