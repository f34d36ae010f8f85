/*
 * Tells a source that has stalled from one that is slow. A guard runs a task, and looks at it each time the source has
 * been silent for the guard's limit. Whatever the task is waiting on may have a probe, which knows whether work goes
 * on, and its word decides. Without one the task fails, but only after five limits if no row has come yet. Such a
 * failure is a guess, so the next attempt waits twice as long, and a source that is merely slow loads in the end.
 *
 * The code in between knows only the task's signal, so signs of life and probes are found by that.
 */
import { abortError, SpiceError } from '../contracts/errors.ts';

/** True while work goes on, false if nothing more will come, and undefined if it cannot tell. */
export type LivenessProbe = () => Promise<boolean | undefined>;

export const DEFAULT_STALL_TIMEOUT = 60_000;
const LIMITS_BEFORE_FIRST_ROW = 5;
/** Says that rows have come, or with false that the last of a scan has. */
type Listener = (isFlowing: boolean) => void;

const listeners = new WeakMap<AbortSignal, Listener>();
const probes = new WeakMap<AbortSignal, Set<LivenessProbe>>();

export class Stalled extends SpiceError {
  constructor(milliseconds: number) {
    const fix = "Check the source and the network, or raise the acceleration's refresh_stall_timeout.";
    super('source', `The source has stalled: it sent nothing for ${milliseconds / 1000} s. ${fix}`);
  }
}

/** Returns the way to take the probe back. */
export function addProbe(signal: AbortSignal, probe: LivenessProbe): () => void {
  const all = probes.get(signal) ?? new Set();
  probes.set(signal, all.add(probe));
  return () => all.delete(probe);
}

/** For a wait that is no fault of the source's, or that has a time limit of its own. Returns the way to end it. */
export const excuseSilence = (signal: AbortSignal): (() => void) => addProbe(signal, async () => true);

/** The same items, each of which counts as a sign of life if a guard watches `signal`. */
export function reportingProgress<Item>(items: AsyncIterable<Item>, signal: AbortSignal): AsyncIterable<Item> {
  const listener = listeners.get(signal);
  async function* reported(report: Listener): AsyncGenerator<Item> {
    for await (const item of items) {
      report(true);
      yield item;
    }
    report(false);
  }
  return listener ? reported(listener) : items;
}

async function isWorking(signal: AbortSignal): Promise<boolean | undefined> {
  const verdicts = await Promise.all([...(probes.get(signal) ?? [])].map((probe) => probe()));
  return verdicts.includes(true) || (verdicts.includes(false) ? false : undefined);
}

/** Watches the attempts at one kind of work, such as a dataset's reads. */
export class StallGuard {
  readonly #limit: number;
  #patience = 1;
  /** The current attempt has outlasted a silence that only the raised patience allows. */
  #neededPatience = false;

  constructor(limit = DEFAULT_STALL_TIMEOUT) {
    // A longer timer would overflow and fire at once.
    this.#limit = Math.min(limit, 2 ** 31 - 1);
  }

  /** Rejects with `Stalled` even if the task ignores its signal. */
  async run<Result>(outer: AbortSignal, task: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
    if (outer.aborted) throw abortError(outer);
    const controller = new AbortController();
    const stop = (): void => controller.abort(outer.reason);
    outer.addEventListener('abort', stop);
    try {
      this.#neededPatience = false;
      const result = await this.#watch(controller.signal, () => task(controller.signal));
      if (!this.#neededPatience) this.#patience = 1;
      return result;
    } catch (error) {
      if (error instanceof Stalled) controller.abort(error);
      throw error;
    } finally {
      outer.removeEventListener('abort', stop);
    }
  }

  /** For items that are being fetched under `signal` already. After a stall the caller must abort it. */
  async *each<Item>(items: AsyncIterable<Item>, signal: AbortSignal): AsyncGenerator<Item> {
    const iterator = items[Symbol.asyncIterator]();
    for (let isFlowing = false; ; isFlowing = true) {
      const next = await this.#watch(signal, () => iterator.next(), isFlowing);
      if (next.done) return;
      let isTaken = false;
      try {
        yield next.value;
        isTaken = true;
      } finally {
        if (!isTaken) await iterator.return?.();
      }
    }
  }

  #watch<Result>(signal: AbortSignal, task: () => Promise<Result>, startsFlowing = false): Promise<Result> {
    let allowed = startsFlowing ? 1 : LIMITS_BEFORE_FIRST_ROW;
    let silences = 0;
    let isOver = false;
    let timer: NodeJS.Timeout;
    const stall = new Promise<never>((_, reject) => {
      timer = setTimeout(async () => {
        const counted = ++silences;
        const verdict = await isWorking(signal);
        if (isOver || silences !== counted) return;
        if (verdict) silences = 0;
        this.#neededPatience ||= silences >= allowed;
        if (verdict ?? silences < allowed * this.#patience) return void timer.refresh();
        if (verdict === undefined) this.#patience *= 2;
        reject(new Stalled(silences * this.#limit));
      }, this.#limit);
    });
    listeners.set(signal, (isFlowing) => {
      allowed = isFlowing ? 1 : LIMITS_BEFORE_FIRST_ROW;
      silences = 0;
      timer.refresh();
    });
    return Promise.race([stall, task()]).finally(() => {
      isOver = true;
      clearTimeout(timer);
      listeners.delete(signal);
    });
  }
}
