import { SpiceError } from '../../src/contracts/errors.ts';
import type { StreamEvent } from './feed-events.ts';

/** The stream waits while this much lies unread. */
const MAX_BYTES = 16 * 1024 * 1024;

const sizeOf = (event: StreamEvent): number => (event.kind === 'rows' ? event.bytes : 0) + 256;

/** Reads a stream ahead, so that what arrives while one step is stored can go into the next together. */
export class ReadAhead {
  readonly #events: StreamEvent[] = [];
  #bytes = 0;
  #failure: { readonly error: unknown } | undefined;
  #onArrival = (): void => {};
  #onRoom = (): void => {};

  constructor(events: AsyncIterable<StreamEvent>, signal: AbortSignal) {
    signal.addEventListener('abort', () => this.#onRoom(), { once: true });
    this.#fill(events, signal).catch((error: unknown) => {
      this.#failure = { error };
      this.#onArrival();
    });
  }

  get first(): StreamEvent | undefined {
    return this.#events[0];
  }

  /** The next event, which stays where it is, or undefined after `patience` without one. Throws once the stream is over. */
  async peek(patience?: number): Promise<StreamEvent | undefined> {
    if (!this.first && !this.#failure) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.#onArrival = resolve;
        if (patience !== undefined) timer = setTimeout(resolve, patience);
      });
      clearTimeout(timer);
    }
    if (!this.first && this.#failure) throw this.#failure.error;
    return this.first;
  }

  drop(): void {
    const event = this.#events.shift();
    if (event) this.#bytes -= sizeOf(event);
    if (this.#bytes < MAX_BYTES) this.#onRoom();
  }

  async #fill(events: AsyncIterable<StreamEvent>, signal: AbortSignal): Promise<never> {
    for await (const event of events) {
      this.#events.push(event);
      this.#bytes += sizeOf(event);
      this.#onArrival();
      if (this.#bytes < MAX_BYTES || signal.aborted) continue;
      await new Promise<void>((resolve) => {
        this.#onRoom = resolve;
      });
    }
    throw new SpiceError('source', 'The server ended its stream.');
  }
}
