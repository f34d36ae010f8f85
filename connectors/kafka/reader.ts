import { setTimeout as sleep } from 'node:timers/promises';
import { kindOf } from '../../src/contracts/errors.ts';
import type { TopicClient, TopicLayout } from './cluster.ts';
import { OFFSET_OUT_OF_RANGE, refusal } from './errors.ts';
import type { Fetched } from './fetch.ts';
import { PartitionBuffer } from './partition-buffer.ts';
import type { TopicPosition } from './position.ts';

/** Hears that messages can no longer be read. It throws unless reading may go on without them. */
export type OnLoss = (problem: string) => void;

const WAIT_MS = 500;
const PARTITION_BYTES = 2 * 2 ** 20;
const RETRY_DELAY = 200;
/** Long enough for a partition to get a new leader. */
const PATIENCE = 10_000;

interface Reply {
  readonly asked: ReadonlyMap<PartitionBuffer, number>;
  readonly fetched?: readonly Fetched[];
  readonly error?: unknown;
}

/** Keeps a buffer filled for each partition of a topic, across changes of leader and new partitions. */
export class TopicReader {
  readonly buffers: PartitionBuffer[] = [];
  readonly #client: TopicClient;
  readonly #onLoss: OnLoss;
  #layout: TopicLayout;
  /** The fetch that each broker is working on. They never reject. */
  readonly #fetching = new Map<number, Promise<void>>();
  readonly #replies: Reply[] = [];
  #round = 0;

  private constructor(client: TopicClient, layout: TopicLayout, onLoss: OnLoss) {
    this.#client = client;
    this.#layout = layout;
    this.#onLoss = onLoss;
  }

  /** Without a position, it starts at the oldest messages. */
  static async open(client: TopicClient, position: TopicPosition | undefined, onLoss: OnLoss): Promise<TopicReader> {
    const layout = await client.describe();
    const reader = new TopicReader(client, layout, onLoss);
    const resumes = position && !reader.#reportIfOther(position.topicId, position.offsets.length, layout);
    const [starts, ends] = await Promise.all([
      resumes ? position.offsets : client.offsets('first'),
      client.offsets('end'),
    ]);
    for (const [partition, end] of ends.entries()) {
      reader.buffers.push(new PartitionBuffer(client.topic, partition, starts[partition] ?? 0, end));
    }
    return reader;
  }

  get position(): TopicPosition {
    return { topicId: this.#layout.id, offsets: this.buffers.map((buffer) => buffer.position) };
  }

  get isBehind(): boolean {
    return this.buffers.some((buffer) => buffer.isBehind);
  }

  /** Learns of new leaders and partitions. True if all that was fetched so far came from the topic first opened. */
  async refresh(): Promise<boolean> {
    const layout = await this.#client.describe();
    if (layout.id !== this.#layout.id && layout.id && this.#layout.id) return false;
    // A broker that has just started may not know the newest partitions yet.
    if (layout.leaders.length >= this.buffers.length) this.#layout = layout;
    while (this.buffers.length < layout.leaders.length) {
      this.buffers.push(new PartitionBuffer(this.#client.topic, this.buffers.length, 0, 0));
    }
    return true;
  }

  /** Waits for one broker's reply, which takes a moment if nothing has been written. */
  async fill(): Promise<void> {
    const waitMs = this.isBehind || this.#round === 0 ? 0 : WAIT_MS;
    const unfilled = this.buffers.filter((buffer) => buffer.needsFetch);
    // A reply's size limit favours the partitions that are named first.
    unfilled.push(...unfilled.splice(0, this.#round++ % unfilled.length));
    if (this.#replies.length === 0) {
      for (const leader of new Set(unfilled.map((buffer) => this.#leaderOf(buffer)))) {
        const buffers = unfilled.filter((buffer) => this.#leaderOf(buffer) === leader);
        // Asking an idle broker over and over, while another has a backlog, would only spin.
        const isNeeded = waitMs > 0 || buffers.some((buffer) => buffer.isBehind) || this.#round % 8 === 1;
        if (isNeeded && !this.#fetching.has(leader)) this.#fetching.set(leader, this.#fetch(leader, buffers, waitMs));
      }
      await (this.#fetching.size > 0 ? Promise.race(this.#fetching.values()) : sleep(RETRY_DELAY));
    }
    for (const reply of this.#replies.splice(0)) await this.#receive(reply);
  }

  /** Moves each of these buffers back, if need be, to its first message since a time. */
  async rewind(buffers: readonly PartitionBuffer[], time: number): Promise<void> {
    const offsets = await this.#client.offsets(time);
    for (const buffer of buffers) {
      const offset = offsets[buffer.partition] as number;
      if (offset < buffer.position) buffer.seek(offset);
    }
  }

  #leaderOf(buffer: PartitionBuffer): number {
    return this.#layout.leaders[buffer.partition] as number;
  }

  #reportIfOther(storedId: string | undefined, storedPartitions: number, { id, leaders }: TopicLayout): boolean {
    const isOther = storedId && id ? storedId !== id : leaders.length < storedPartitions;
    if (isOther) {
      const cause = 'it was deleted and created again, or is in another cluster';
      this.#onLoss(`The topic '${this.#client.topic}' is not the one that the stored rows came from: ${cause}.`);
    }
    return isOther;
  }

  async #fetch(leader: number, buffers: readonly PartitionBuffer[], waitMs: number): Promise<void> {
    const asked = new Map(buffers.map((buffer) => [buffer, buffer.fetchFrom]));
    const starts = buffers.map(({ partition, fetchFrom }) => ({ partition, offset: fetchFrom }));
    const outcome = await this.#client.fetch(leader, { waitMs, partitionBytes: PARTITION_BYTES, starts }).then(
      (fetched) => ({ fetched }),
      (error: unknown) => ({ error }),
    );
    this.#replies.push({ asked, ...outcome });
    this.#fetching.delete(leader);
  }

  async #receive({ asked, fetched, error }: Reply): Promise<void> {
    if (kindOf(error) === 'cancelled') throw error;
    const failures = new Map<PartitionBuffer, unknown>(
      fetched ? [] : [...asked.keys()].map((buffer) => [buffer, error]),
    );
    for (const part of fetched ?? []) {
      const buffer = this.buffers[part.partition];
      // The buffer may have been moved while the reply was on its way.
      if (!buffer || asked.get(buffer) !== buffer.fetchFrom) continue;
      if (part.errorCode === 0) buffer.receive(part);
      else if (part.errorCode !== OFFSET_OUT_OF_RANGE || !(await this.#passGap(buffer))) {
        failures.set(buffer, refusal(part.errorCode, this.#client.topic, part.partition));
      }
    }
    for (const [buffer, failure] of failures) {
      buffer.failingSince ??= Date.now();
      if (Date.now() - buffer.failingSince > PATIENCE) throw failure;
    }
    if (failures.size === 0) return;
    await sleep(RETRY_DELAY);
    await this.refresh();
  }

  /** False if there turns out to be no gap in this topic. */
  async #passGap(buffer: PartitionBuffer): Promise<boolean> {
    if (!(await this.refresh())) return false;
    const { partition, fetchFrom } = buffer;
    const both = await Promise.all([this.#client.offsets('first'), this.#client.offsets('end')]);
    const [first, end] = both.map((offsets) => offsets[partition]) as [number, number];
    if (first <= fetchFrom && fetchFrom <= end) return false;
    const place = `partition ${partition} of the topic '${this.#client.topic}'`;
    this.#onLoss(
      fetchFrom < first
        ? `Offsets ${fetchFrom} to ${first - 1} of ${place} were removed before they were read.`
        : `The log of ${place} ends at offset ${end}, but was read up to ${fetchFrom}. It has been cut back.`,
    );
    buffer.jump(fetchFrom < first ? first : end);
    return true;
  }
}
