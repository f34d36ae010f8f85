import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import type { Fetched } from './fetch.ts';
import { committedBatches, firstOffsetOf, type Message, readMessages } from './records.ts';

/** How far a reader may need to look past a message before it can take that one. */
const LOOK_AHEAD = 2;

/** One partition's fetched messages, which are decompressed only as they are reached. */
export class PartitionBuffer {
  readonly partition: number;
  /** The offset to fetch next. */
  fetchFrom: number;
  /** The partition's committed end, when last heard. */
  end: number;
  /** When fetching began to fail. */
  failingSince: number | undefined;
  readonly #topic: string;
  /** The next one is last. A batch may start before `floor`, the offset that was asked for. */
  #batches: { readonly bytes: Buffer; readonly floor: number }[] = [];
  #messages: Message[] = [];
  #taken = 0;

  constructor(topic: string, partition: number, offset: number, end: number) {
    this.#topic = topic;
    this.partition = partition;
    this.fetchFrom = offset;
    this.end = end;
  }

  /** The offset of the first message that has not been taken. */
  get position(): number {
    return this.peek()?.offset ?? this.fetchFrom;
  }

  get needsFetch(): boolean {
    return this.peek(LOOK_AHEAD) === undefined;
  }

  /** A fetch would bring messages at once. */
  get isBehind(): boolean {
    return this.fetchFrom < this.end && this.needsFetch;
  }

  peek(ahead = 0): Message | undefined {
    while (this.#taken + ahead >= this.#messages.length) {
      const batch = this.#batches.pop();
      if (!batch) break;
      const { bytes, floor } = batch;
      this.#messages = this.#messages.slice(this.#taken);
      this.#taken = 0;
      this.#reading(firstOffsetOf(bytes), () => readMessages(bytes, this.partition, floor, this.#messages));
    }
    return this.#messages[this.#taken + ahead];
  }

  take(): void {
    this.#taken++;
  }

  receive(fetched: Fetched): void {
    const { batches, next = 0 } = this.#reading(this.fetchFrom, () => committedBatches(fetched));
    this.#batches = [...batches.reverse().map((bytes) => ({ bytes, floor: this.fetchFrom })), ...this.#batches];
    this.fetchFrom = Math.max(this.fetchFrom, next);
    this.end = fetched.end;
    this.failingSince = undefined;
  }

  seek(offset: number): void {
    this.fetchFrom = offset;
    this.#batches = [];
    this.#messages = [];
    this.#taken = 0;
  }

  /** Moves on past offsets that are gone, and keeps the messages already fetched. */
  jump(offset: number): void {
    this.fetchFrom = offset;
  }

  #reading<Result>(offset: number, read: () => Result): Result {
    try {
      return read();
    } catch (error) {
      const place = `partition ${this.partition} of the topic '${this.#topic}' from offset ${offset}`;
      throw new SpiceError('source', `Cannot read ${place}: ${messageOf(error)}. Repair or delete those records.`);
    }
  }
}
