import { totalmem } from 'node:os';

/** The container's limit, or the machine's memory outside one. */
export const availableMemory = (): number =>
  Math.min(process.constrainedMemory() || Number.POSITIVE_INFINITY, totalmem());
