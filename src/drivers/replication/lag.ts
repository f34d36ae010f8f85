import type { Lag } from '../../contracts/feed.ts';

const MAX_SAMPLES = 1024;

/** Remembers when the log was known to have reached each position, which tells how old a copy is. */
export class LagClock {
  #samples: { readonly position: bigint; readonly time: number }[] = [];
  #end: bigint | undefined;

  /** The log had reached this position `age` milliseconds ago. */
  note(position: bigint, age = 0): void {
    if (this.#end === undefined || position > this.#end) this.#end = position;
    else if (age === 0) return;
    this.#samples.push({ position, time: performance.now() - age });
    if (this.#samples.length > MAX_SAMPLES) this.#samples = this.#samples.filter((_, at) => at % 2 === 0);
  }

  /** Every copy has reached this position. */
  pass(position: bigint): void {
    this.#samples = this.#samples.filter((sample) => sample.position > position);
  }

  lagAt(position: bigint): Lag | undefined {
    if (this.#end === undefined) return undefined;
    const now = performance.now();
    const times = this.#samples.filter((sample) => sample.position > position).map(({ time }) => time);
    return { seconds: (now - Math.min(now, ...times)) / 1000, bytes: Math.max(0, Number(this.#end - position)) };
  }
}
