import type { SteadyRows } from '../../src/contracts/table.ts';

class Period implements SteadyRows {
  readonly readers = new Set<Promise<unknown>>();

  delayWrites(reading: Promise<unknown>): void {
    const leave = (): boolean => this.readers.delete(reading);
    this.readers.add(reading);
    reading.then(leave, leave);
  }
}

/** Tells the periods in which a table's rows cannot change. */
export class WriteWatch {
  #period = new Period();
  #writes = 0;

  get steadyRows(): SteadyRows | undefined {
    return this.#writes === 0 ? this.#period : undefined;
  }

  async write<Result>(write: () => Promise<Result>): Promise<Result> {
    this.#writes++;
    try {
      if (this.#period.readers.size > 0) await Promise.allSettled(this.#period.readers);
      return await write();
    } finally {
      if (--this.#writes === 0) this.#period = new Period();
    }
  }
}
