import { setTimeout as sleep } from 'node:timers/promises';
import { kindOf } from '../../src/contracts/errors.ts';
import type { TopicClient, TopicLayout } from './cluster.ts';
import { OFFSET_OUT_OF_RANGE, refusal } from './errors.ts';
import type { Fetched } from './fetch.ts';
import { Lane } from './lane.ts';
import type { TopicPosition } from './position.ts';

/** Hears that messages can no longer be read. It throws unless reading may go on without them. */
export type OnLoss = (problem: string) => void;

const WAIT_MS = 500;
const PARTITION_BYTES = 2 * 2 ** 20;
const RETRY_DELAY = 200;
/** Long enough for a partition to get a new leader. */
const PATIENCE = 10_000;

interface Reply {
  readonly asked: ReadonlyMap<Lane, number>;
  readonly fetched?: readonly Fetched[];
  readonly error?: unknown;
}

/** Keeps a lane filled for each partition of a topic, across changes of leader and new partitions. */
export class TopicReader {
  readonly lanes: Lane[] = [];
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
      reader.lanes.push(new Lane(client.topic, partition, starts[partition] ?? 0, end));
    }
    return reader;
  }

  get position(): TopicPosition {
    return { topicId: this.#layout.id, offsets: this.lanes.map((lane) => lane.position) };
  }

  get isBehind(): boolean {
    return this.lanes.some((lane) => lane.isBehind);
  }

  /** Learns of new leaders and partitions. True if all that was fetched so far came from the topic first opened. */
  async refresh(): Promise<boolean> {
    const layout = await this.#client.describe();
    if (layout.id !== this.#layout.id && layout.id && this.#layout.id) return false;
    // A broker that has just started may not know the newest partitions yet.
    if (layout.leaders.length >= this.lanes.length) this.#layout = layout;
    while (this.lanes.length < layout.leaders.length) {
      this.lanes.push(new Lane(this.#client.topic, this.lanes.length, 0, 0));
    }
    return true;
  }

  /** Waits for one broker's reply, which takes a moment if nothing has been written. */
  async fill(): Promise<void> {
    const waitMs = this.isBehind || this.#round === 0 ? 0 : WAIT_MS;
    const hungry = this.lanes.filter((lane) => lane.isHungry);
    // A reply's size limit favours the partitions that are named first.
    hungry.push(...hungry.splice(0, this.#round++ % hungry.length));
    if (this.#replies.length === 0) {
      for (const leader of new Set(hungry.map((lane) => this.#leaderOf(lane)))) {
        const lanes = hungry.filter((lane) => this.#leaderOf(lane) === leader);
        // Asking an idle broker over and over, while another has a backlog, would only spin.
        const isNeeded = waitMs > 0 || lanes.some((lane) => lane.isBehind) || this.#round % 8 === 1;
        if (isNeeded && !this.#fetching.has(leader)) this.#fetching.set(leader, this.#fetch(leader, lanes, waitMs));
      }
      await (this.#fetching.size > 0 ? Promise.race(this.#fetching.values()) : sleep(RETRY_DELAY));
    }
    for (const reply of this.#replies.splice(0)) await this.#receive(reply);
  }

  /** Moves each of these lanes back, if need be, to its first message since a time. */
  async rewind(lanes: readonly Lane[], time: number): Promise<void> {
    const offsets = await this.#client.offsets(time);
    for (const lane of lanes) {
      const offset = offsets[lane.partition] as number;
      if (offset < lane.position) lane.seek(offset);
    }
  }

  #leaderOf(lane: Lane): number {
    return this.#layout.leaders[lane.partition] as number;
  }

  #reportIfOther(storedId: string | undefined, storedPartitions: number, { id, leaders }: TopicLayout): boolean {
    const isOther = storedId && id ? storedId !== id : leaders.length < storedPartitions;
    if (isOther) {
      const cause = 'it was deleted and created again, or is in another cluster';
      this.#onLoss(`The topic '${this.#client.topic}' is not the one that the stored rows came from: ${cause}.`);
    }
    return isOther;
  }

  async #fetch(leader: number, lanes: readonly Lane[], waitMs: number): Promise<void> {
    const asked = new Map(lanes.map((lane) => [lane, lane.fetchFrom]));
    const starts = lanes.map(({ partition, fetchFrom }) => ({ partition, offset: fetchFrom }));
    const outcome = await this.#client.fetch(leader, { waitMs, partitionBytes: PARTITION_BYTES, starts }).then(
      (fetched) => ({ fetched }),
      (error: unknown) => ({ error }),
    );
    this.#replies.push({ asked, ...outcome });
    this.#fetching.delete(leader);
  }

  async #receive({ asked, fetched, error }: Reply): Promise<void> {
    if (kindOf(error) === 'cancelled') throw error;
    const failures = new Map<Lane, unknown>(fetched ? [] : [...asked.keys()].map((lane) => [lane, error]));
    for (const part of fetched ?? []) {
      const lane = this.lanes[part.partition];
      // The lane may have been moved while the reply was on its way.
      if (!lane || asked.get(lane) !== lane.fetchFrom) continue;
      if (part.errorCode === 0) lane.receive(part);
      else if (part.errorCode !== OFFSET_OUT_OF_RANGE || !(await this.#passGap(lane))) {
        failures.set(lane, refusal(part.errorCode, this.#client.topic, part.partition));
      }
    }
    for (const [lane, failure] of failures) {
      lane.failingSince ??= Date.now();
      if (Date.now() - lane.failingSince > PATIENCE) throw failure;
    }
    if (failures.size === 0) return;
    await sleep(RETRY_DELAY);
    await this.refresh();
  }

  /** False if there turns out to be no gap in this topic. */
  async #passGap(lane: Lane): Promise<boolean> {
    if (!(await this.refresh())) return false;
    const { partition, fetchFrom } = lane;
    const both = await Promise.all([this.#client.offsets('first'), this.#client.offsets('end')]);
    const [first, end] = both.map((offsets) => offsets[partition]) as [number, number];
    if (first <= fetchFrom && fetchFrom <= end) return false;
    const place = `partition ${partition} of the topic '${this.#client.topic}'`;
    this.#onLoss(
      fetchFrom < first
        ? `Offsets ${fetchFrom} to ${first - 1} of ${place} were removed before they were read.`
        : `The log of ${place} ends at offset ${end}, but was read up to ${fetchFrom}. It has been cut back.`,
    );
    lane.jump(fetchFrom < first ? first : end);
    return true;
  }
}
