/** A queue with one reader, whose writer learns when the reader has finished with each item. */
export class Channel<Item> implements AsyncIterable<Item> {
  readonly #queue: { readonly item: Item; readonly done: (wasUsed: boolean) => void }[] = [];
  #hasEnded = false;
  #failure: { readonly error: unknown } | undefined;
  #wake = (): void => {};

  /** Resolves with true when the reader asks for the next item, and with false if it never will. */
  put(item: Item): Promise<boolean> {
    if (this.#hasEnded) return Promise.resolve(false);
    this.#wake();
    return new Promise((done) => this.#queue.push({ item, done }));
  }

  end(): void {
    this.#hasEnded = true;
    this.#wake();
  }

  /** Drops the items, and makes the reader throw. */
  fail(error: unknown): void {
    this.#failure ??= { error };
    for (const { done } of this.#queue.splice(0)) done(false);
    this.end();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Item> {
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      const [first] = this.#queue;
      if (first) {
        yield first.item;
        this.#queue.shift()?.done(true);
      } else if (this.#hasEnded) return;
      else {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
    }
  }
}
