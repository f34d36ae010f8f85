import type { RefreshConfig } from '../spicepod/config.ts';

/** When the refresh after one at `time` is due, in epoch milliseconds; undefined for never. */
export type Schedule = (time: number) => number | undefined;

const MAX_RETRY_DELAY = 5 * 60_000;

export const randomDelay = (max: number): number => Math.floor(Math.random() * max);

export async function createSchedule({
  checkInterval,
  cron,
  jitterMax,
}: Pick<RefreshConfig, 'checkInterval' | 'cron' | 'jitterMax'>): Promise<Schedule> {
  if (checkInterval !== undefined) return (time) => time + checkInterval + randomDelay(jitterMax);
  if (cron === undefined) return () => undefined;
  const { Cron } = await import('croner');
  const pattern = new Cron(cron);
  return (time) => {
    const next = pattern.nextRun(new Date(time));
    return next ? next.getTime() + randomDelay(jitterMax) : undefined;
  };
}

/** Fibonacci backoff: 1, 1, 2, 3, 5 seconds and so on, up to five minutes. */
export function retryDelay(failures: number): number {
  let delay = 1000;
  let next = 1000;
  for (let step = 1; step < failures && delay < MAX_RETRY_DELAY; step++) [delay, next] = [next, delay + next];
  return Math.min(delay, MAX_RETRY_DELAY);
}

/** A wake-up time that can be moved while someone waits for it. */
export class Alarm {
  #dueAt: number | undefined;
  #wake: (() => void) | undefined;

  get dueAt(): number | undefined {
    return this.#dueAt;
  }

  set(dueAt: number | undefined): void {
    this.#dueAt = dueAt;
    this.#wake?.();
  }

  /** Resolves true when the alarm is due, and unsets it; false once `signal` has fired. */
  async wait(signal: AbortSignal): Promise<boolean> {
    while (!signal.aborted) {
      const remaining = (this.#dueAt ?? Number.POSITIVE_INFINITY) - Date.now();
      if (remaining <= 0) {
        this.#dueAt = undefined;
        return true;
      }
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          clearTimeout(timer);
          signal.removeEventListener('abort', wake);
          resolve();
        };
        // A longer timer would overflow and fire at once.
        const timer = setTimeout(wake, Math.min(remaining, 2 ** 31 - 1));
        signal.addEventListener('abort', wake);
        this.#wake = wake;
      });
    }
    return false;
  }
}

/** Runs a task now, and again each time `interval` has passed since it ended, until `signal` fires. */
export async function every(interval: number, signal: AbortSignal, task: () => Promise<void>): Promise<void> {
  const alarm = new Alarm();
  do {
    await task();
    alarm.set(Date.now() + interval);
  } while (await alarm.wait(signal));
}
