import type { Schema } from '../../src/contracts/types.ts';
import type { PartitionBuffer } from '../kafka/partition-buffer.ts';
import type { TopicPosition } from '../kafka/position.ts';
import type { TopicReader } from '../kafka/reader.ts';
import type { Message } from '../kafka/records.ts';
import { isMalformed, type Reports } from '../kafka/reports.ts';
import type { Decoder, Rows } from '../kafka/steps.ts';
import { type Change, type ChangeReader, isFirstHalf, isSecondHalf } from './changes.ts';

/** How long half of a change of key waits for the other, which compaction or retention may have removed. */
const PAIRING_WAIT = 10_000;
/** How far a broker's clock may be behind Debezium's. */
const CLOCK_MARGIN = 60_000;

const isHalf = (message: Message): boolean =>
  message.headerNames.length > 0 && (isFirstHalf(message) || isSecondHalf(message));

/**
 * Kafka orders the changes of one key. Two kinds reach across keys, and so across partitions: a change of key, whose
 * new row may need the old one's values, and a truncate.
 */
export class ChangeOrder implements Decoder {
  readonly kind = 'changes';
  readonly schema: Schema;
  readonly #changes: ChangeReader;
  readonly #reports: Reports;
  #truncate: TopicPosition['truncate'];
  readonly #halves = new WeakMap<Message, { readonly origin: string; readonly since: number }>();
  #turn = 0;

  constructor(changes: ChangeReader, reports: Reports, truncate: TopicPosition['truncate']) {
    this.schema = changes.schema;
    this.#changes = changes;
    this.#reports = reports;
    this.#truncate = truncate;
  }

  state(): Pick<TopicPosition, 'key' | 'truncate'> {
    return { key: this.#changes.key, truncate: this.#truncate };
  }

  async decode(reader: TopicReader, rows: Rows): Promise<void> {
    const { buffers } = reader;
    for (let stuck = 0; !rows.isFull; ) {
      if (stuck === buffers.length) {
        if (!this.#takeUnpaired(reader, rows)) return;
        stuck = 0;
      }
      const buffer = buffers[this.#turn++ % buffers.length] as PartitionBuffer;
      stuck++;
      for (let message = buffer.peek(); message && !rows.isFull; message = buffer.peek()) {
        if (isHalf(message)) {
          if (!this.#takePair(buffer, buffers, rows)) break;
        } else {
          const change = this.#read(message);
          if (change?.isTruncate) await this.#beforeTruncate(reader, buffer, change.time as number);
          this.#take(buffer, change, rows);
        }
        stuck = 0;
      }
    }
  }

  /** Undefined for a message that is malformed, or that a truncate has overtaken. */
  #read(message: Message, as?: 'move'): Change | undefined {
    try {
      const change = this.#changes.read(message, as);
      const truncate = this.#truncate;
      if (!truncate || change.time === undefined || message.partition === truncate.partition) return change;
      return change.time < truncate.time ? undefined : change;
    } catch (error) {
      this.#reports.malformed(message, error);
      return undefined;
    }
  }

  #take(buffer: PartitionBuffer, change: Change | undefined, rows: Rows): void {
    if (change) for (const row of change.rows) rows.cells.push(row);
    rows.count(buffer.peek() as Message);
    buffer.take();
  }

  /** The other partitions may be past it already. What they have had since is read again. */
  async #beforeTruncate(reader: TopicReader, buffer: PartitionBuffer, time: number): Promise<void> {
    const others = reader.buffers.filter((other) => other !== buffer);
    if (others.length > 0) await reader.rewind(others, Math.max(Math.floor(time / 1000) - CLOCK_MARGIN, 0));
    this.#truncate = { partition: buffer.partition, time };
  }

  #half(message: Message): { readonly origin: string; readonly since: number } {
    let half = this.#halves.get(message);
    if (!half) {
      half = { origin: this.#originOf(message), since: Math.min(Date.now(), message.timestamp) };
      this.#halves.set(message, half);
    }
    return half;
  }

  #originOf(message: Message): string {
    try {
      return this.#changes.originOf(message);
    } catch (error) {
      if (isMalformed(error)) return `${message.partition}:${message.offset}`;
      throw error;
    }
  }

  /** Takes the first half of a change of key together with the second, if that is next in its own partition. */
  #takePair(buffer: PartitionBuffer, buffers: readonly PartitionBuffer[], rows: Rows): boolean {
    const first = buffer.peek() as Message;
    if (!isFirstHalf(first)) return false;
    const hasTombstone = buffer.peek(1)?.valueStart === -1;
    for (const other of buffers) {
      const second = other.peek(other === buffer ? 1 + Number(hasTombstone) : 0);
      if (!second || !isSecondHalf(second) || this.#half(second).origin !== this.#half(first).origin) continue;
      const removal = this.#read(first);
      const arrival = this.#read(second, removal && 'move');
      this.#take(buffer, removal, rows);
      if (hasTombstone) this.#take(buffer, undefined, rows);
      this.#take(other, arrival, rows);
      return true;
    }
    return false;
  }

  /** With nothing else left to read, the oldest half that has waited long enough goes alone. */
  #takeUnpaired({ buffers, isBehind }: TopicReader, rows: Rows): boolean {
    if (isBehind) return false;
    const [message] = buffers.flatMap((buffer) => buffer.peek() ?? []).sort((a, b) => a.timestamp - b.timestamp);
    if (!message || Date.now() - this.#half(message).since < PAIRING_WAIT) return false;
    const change = this.#read(message);
    if (change?.rows.some((row) => row.at(-1) !== null)) {
      this.#reports.warn(message, 'changes a key, but its delete is missing. Large values that it left out are NULL.');
    }
    this.#take(buffers[message.partition] as PartitionBuffer, change, rows);
    return true;
  }
}
