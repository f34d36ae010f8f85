import { constants, setPriority } from 'node:os';

/** Puts the calling worker level with the queries, below the thread that answers probes and cache hits. */
export function lowerThreadPriority(): void {
  try {
    // Elsewhere this would slow the whole process.
    if (process.platform === 'linux') setPriority(constants.priority.PRIORITY_BELOW_NORMAL);
  } catch {
    // A sandbox may refuse, which costs only latency under load.
  }
}
