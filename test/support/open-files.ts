import { readdirSync, readlinkSync } from 'node:fs';

/** The paths that this process has open. Linux only. */
export const openFiles = () =>
  readdirSync('/proc/self/fd').flatMap((descriptor) => {
    try {
      return readlinkSync(`/proc/self/fd/${descriptor}`);
    } catch {
      return [];
    }
  });
