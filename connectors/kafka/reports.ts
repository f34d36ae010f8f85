import type { PluginContext } from '../../src/contracts/connector.ts';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import type { Logger } from '../../src/contracts/logger.ts';
import { type DeadLetter, DeadLetters, TABLE } from './dead-letters.ts';
import type { Message } from './records.ts';
import type { TopicSource } from './settings.ts';

/** What is wrong with one message, to follow a colon. It never quotes the content. */
export class Malformed extends Error {}

/** A `RangeError` comes of nesting too deep to follow. */
export const isMalformed = (error: unknown): boolean => error instanceof Malformed || error instanceof RangeError;

/** So many are described in each step. A topic of the wrong format would otherwise flood the log. */
const MAX_DESCRIBED = 10;
const MAX_WARNINGS = 100;

/** Tells the user about what the copy will lack. */
export class Reports {
  readonly #source: TopicSource;
  readonly #log: Logger;
  readonly #warned = new Set<string>();
  /** Undefined if a malformed message stops the dataset. */
  readonly #deadLetters: DeadLetters | undefined;
  readonly #skipped: DeadLetter[] = [];
  #evicted = 0;
  #described = 0;
  readonly #undescribed = new Map<number, { first: number; last: number; count: number }>();

  constructor(source: TopicSource, context: PluginContext) {
    this.#source = source;
    this.#log = context.log;
    this.#deadLetters = source.params.kafka_on_malformed_message === 'skip' ? DeadLetters.of(context) : undefined;
  }

  about({ partition, offset }: Message): string {
    return `The message at offset ${offset} of partition ${partition} of the topic '${this.#source.path}'`;
  }

  /** Returns if the message is to be skipped. Any other kind of error is thrown again. */
  malformed(message: Message, error: unknown): void {
    if (!isMalformed(error)) throw error;
    const { partition, offset } = message;
    if (!this.#deadLetters) {
      const fix = `Set kafka_on_malformed_message to 'skip' to keep it in runtime.${TABLE} and read on.`;
      throw new SpiceError('source', `${this.about(message)} cannot be read: ${messageOf(error)}. ${fix}`);
    }
    this.#skipped.push({ message, error: messageOf(error) });
    if (this.#described++ < MAX_DESCRIBED) {
      this.#error(`${this.about(message)} was skipped: ${messageOf(error)}. It is in runtime.${TABLE}.`);
      return;
    }
    const { first = offset, count = 0 } = this.#undescribed.get(partition) ?? {};
    this.#undescribed.set(partition, { first, last: offset, count: count + 1 });
  }

  /** Must succeed before the offsets that pass the skipped messages are stored. */
  keepSkipped(durable: boolean): void {
    if (!this.#deadLetters || this.#skipped.length === 0) return;
    this.#evicted += this.#deadLetters.keep(this.#source.name, this.#source.path, this.#skipped.splice(0), durable);
  }

  endStep(): void {
    if (this.#evicted > 0) {
      this.#error(`runtime.${TABLE} is full, so its ${this.#evicted} oldest messages were removed to make room.`);
    }
    this.#evicted = 0;
    for (const [partition, { first, last, count }] of this.#undescribed) {
      const place = `from offset ${first} to ${last} of partition ${partition} of the topic '${this.#source.path}'`;
      this.#error(`${count} more malformed messages were skipped, ${place}.`);
    }
    this.#undescribed.clear();
    this.#described = 0;
  }

  lost(problem: string): void {
    if (this.#source.params.kafka_on_lost_messages === 'skip') {
      this.#error(`${problem} Reading goes on with what the topic has.`);
      return;
    }
    const fix =
      "Set kafka_on_lost_messages to 'skip' to keep the rows and read on, or 'mode: file_create' to start again.";
    throw new SpiceError('source', `${problem} ${fix}`);
  }

  /** Each problem is told once. */
  warn(message: Message, problem: string): void {
    if (this.#warned.has(problem) || this.#warned.size >= MAX_WARNINGS) return;
    this.#warned.add(problem);
    this.#log.warn(`Dataset ${this.#source.name}: ${this.about(message)} ${problem}`);
  }

  #error(text: string): void {
    this.#log.error(`Dataset ${this.#source.name}: ${text}`);
  }
}
