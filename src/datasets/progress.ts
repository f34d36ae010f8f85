import type { Logger } from '../contracts/logger.ts';

const REPORT_EVERY = 3000;

export const formatDuration = (ms: number): string =>
  ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;

// Not toLocaleString, which would load the locale data at start-up.
export const formatRows = (count: number): string =>
  `${String(count).replace(/\B(?=(\d{3})+$)/g, ',')} ${count === 1 ? 'row' : 'rows'}`;

/** Runs a load, and logs how far it has come every few seconds. */
export async function withProgress<Result>(
  log: Logger,
  name: string,
  load: (onProgress: (fraction: number) => void) => Promise<Result>,
): Promise<Result> {
  const start = performance.now();
  let done = '';
  const timer = setInterval(() => {
    log.info(`Loading dataset ${name}: ${done}${formatDuration(performance.now() - start)} so far`);
  }, REPORT_EVERY);
  try {
    return await load((fraction) => {
      done = `${Math.floor(fraction * 100)}%, `;
    });
  } finally {
    clearInterval(timer);
  }
}
