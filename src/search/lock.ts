let created = 0;

/** Lets searches run together, but not while the rows and their indexes move to the next state. */
export class StateLock {
  /** Whoever takes several takes them by this. */
  readonly order = ++created;
  #readers = 0;
  #writing: Promise<unknown> | undefined;
  #onDrained: (() => void) | undefined;

  async read<Result>(task: () => Promise<Result>): Promise<Result> {
    while (this.#writing) await this.#writing;
    this.#readers++;
    try {
      return await task();
    } finally {
      if (--this.#readers === 0) this.#onDrained?.();
    }
  }

  /** The copy makes one write at a time. */
  write<Result>(task: () => Promise<Result>): Promise<Result> {
    const drained = new Promise<void>((resolve) => {
      this.#onDrained = resolve;
      if (this.#readers === 0) resolve();
    });
    const done = drained.then(task).finally(() => {
      this.#writing = undefined;
    });
    this.#writing = done.catch(() => undefined);
    return done;
  }
}
