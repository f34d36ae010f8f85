import { setImmediate } from 'node:timers/promises';
import type { Batch } from '../../src/contracts/batch.ts';
import { SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { FeedProgress, FeedStep } from '../../src/contracts/feed.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { batchFromRows, type Cell } from '../../src/encoding/cells.ts';
import type { TopicClient } from './cluster.ts';
import { type TopicPosition, writePosition } from './position.ts';
import { TopicReader } from './reader.ts';
import type { Message } from './records.ts';
import type { Reports } from './reports.ts';

/** Queries wait while one batch is decoded. */
const BATCH_MESSAGES = 2048;
const BATCH_BYTES = 4 * 2 ** 20;
/** Larger steps are cheaper to store, and smaller ones lose less work in a crash. */
const STEP_BATCHES = 128;
/** How often a quiet topic is checked for new partitions. */
const REFRESH_INTERVAL = 2000;

/** The rows of one batch. */
export class Rows {
  readonly cells: Cell[][] = [];
  #messages = 0;
  #bytes = 0;

  get isFull(): boolean {
    return this.#messages >= BATCH_MESSAGES || this.#bytes >= BATCH_BYTES;
  }

  count(message: Message): void {
    this.#messages++;
    if (message.valueStart >= 0) this.#bytes += message.valueEnd - message.valueStart;
  }
}

/** Turns the messages of a topic into the rows of a feed. */
export interface Decoder {
  readonly kind: 'append' | 'changes';
  readonly schema: Schema;
  /** Takes fetched messages until `rows` is full. If it throws, the message at fault stays in its buffer. */
  decode(reader: TopicReader, rows: Rows): Promise<void> | void;
  /** What it stores beside the offsets. */
  state?(): Pick<TopicPosition, 'key' | 'truncate'>;
}

export interface Reading {
  readonly client: TopicClient;
  readonly position: TopicPosition | undefined;
  readonly decoder: Decoder;
  readonly reports: Reports;
  readonly durable: boolean;
  readonly signal: AbortSignal;
}

export async function* readSteps(reading: Reading): AsyncGenerator<FeedStep> {
  const { client, position, decoder, reports, durable, signal } = reading;
  const reader = await TopicReader.open(client, position, (problem) => reports.lost(problem));
  const ends = reader.buffers.map((buffer) => buffer.end);
  let refreshedAt = Date.now();
  /** A failure waits until the rows before it have been stored. */
  let halt: { error: unknown } | undefined;
  let isDrained = true;

  function progress(): FeedProgress {
    const now = { ...reader.position, ...decoder.state?.() };
    return { position: writePosition(now), caughtUp: ends.every((end, at) => (now.offsets[at] as number) >= end) };
  }

  async function decodeBatch(): Promise<Batch> {
    await setImmediate();
    throwIfAborted(signal);
    if (isDrained) await reader.fill();
    const rows = new Rows();
    try {
      await decoder.decode(reader, rows);
    } catch (error) {
      halt = { error };
    }
    reports.keepSkipped(durable);
    isDrained = !rows.isFull;
    return batchFromRows(decoder.schema, rows.cells);
  }

  /** Messages are fetched by the topic's name, so its id is checked before any are stored. */
  async function confirmTopic(): Promise<void> {
    refreshedAt = Date.now();
    if (await reader.refresh()) return;
    throw new SpiceError('source', `The topic '${client.topic}' was deleted and created again while it was read.`);
  }

  async function* batchesFrom(first: Batch): AsyncGenerator<Batch> {
    yield first;
    for (let count = 1; count < STEP_BATCHES && !halt && (!isDrained || reader.isBehind); count++) {
      const batch = await decodeBatch();
      if (batch.length > 0) yield batch;
    }
    await confirmTopic();
  }

  let announced: FeedProgress | undefined;
  while (!halt) {
    const first = await decodeBatch();
    const now = progress();
    if (first.length > 0) {
      yield { kind: decoder.kind, rows: { kind: 'batches', batches: batchesFrom(first) }, progress };
    } else if (!isDrained && !halt) {
      continue;
    } else if (now.position !== announced?.position || now.caughtUp !== announced.caughtUp) {
      await confirmTopic();
      yield { kind: 'idle', progress };
    }
    reports.endStep();
    announced = progress();
    if (Date.now() - refreshedAt > REFRESH_INTERVAL) await confirmTopic();
  }
  throw halt.error;
}
