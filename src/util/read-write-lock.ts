let created = 0;

/** Lets any number of readers in, or one writer. Readers that come after a writer wait for it. */
export class ReadWriteLock {
  /** Whoever takes several takes them by this, or two holders could each wait for the other. */
  readonly order = ++created;
  #readers = 0;
  #writing: Promise<void> | undefined;
  #onDrained: (() => void) | undefined;

  get isWritten(): boolean {
    return this.#writing !== undefined;
  }

  async read<Result>(task: () => Promise<Result>): Promise<Result> {
    while (this.#writing) await this.#writing;
    this.#readers++;
    try {
      return await task();
    } finally {
      if (--this.#readers === 0) this.#onDrained?.();
    }
  }

  /** Resolves with the way to unlock. There is one writer at a time. */
  async lockForWriting(): Promise<() => void> {
    let wake = (): void => {};
    this.#writing = new Promise((resolve) => {
      wake = resolve;
    });
    if (this.#readers > 0)
      await new Promise<void>((resolve) => {
        this.#onDrained = resolve;
      });
    return () => {
      this.#writing = undefined;
      wake();
    };
  }
}

export const inLockOrder = <Lock extends { readonly order: number }>(locks: readonly Lock[]): Lock[] =>
  [...new Set(locks)].sort((a, b) => a.order - b.order);

/** Runs a task as a reader of all the locks. */
export const readingAll = <Result>(locks: readonly ReadWriteLock[], task: () => Promise<Result>): Promise<Result> =>
  inLockOrder(locks).reduceRight((inner, lock) => () => lock.read(inner), task)();
