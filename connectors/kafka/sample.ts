import { SpiceError } from '../../src/contracts/errors.ts';
import type { TopicClient } from './cluster.ts';
import { refusal } from './errors.ts';
import { PartitionBuffer } from './partition-buffer.ts';
import type { Message } from './records.ts';

export interface Sample {
  /** Oldest first. */
  readonly messages: readonly Message[];
  /** Each partition's end when the sample was taken. */
  readonly ends: readonly number[];
}

export interface SamplePlan {
  /** For each end of each partition. */
  readonly size: number;
  readonly withOldest: boolean;
  /** Whether a message says anything about the columns. */
  isUseful(message: Message): boolean;
}

const PARTITION_BYTES = 256 * 1024;
/** How many offsets are searched for useful messages, at each end of a partition. */
const MAX_SEARCH = 1_000_000;

export async function sampleTopic(client: TopicClient, { size, withOldest, isUseful }: SamplePlan): Promise<Sample> {
  const { leaders } = await client.describe();
  const [firsts, ends] = await Promise.all([client.offsets('first'), client.offsets('end')]);

  async function* useful(partition: number, from: number, to: number): AsyncGenerator<Message> {
    const buffer = new PartitionBuffer(client.topic, partition, from, to);
    while (buffer.position < to) {
      const message = buffer.peek();
      if (message) {
        buffer.take();
        if (isUseful(message)) yield message;
        continue;
      }
      const offset = buffer.fetchFrom;
      const plan = { waitMs: 0, partitionBytes: PARTITION_BYTES, starts: [{ partition, offset }] };
      const [fetched] = await client.fetch(leaders[partition] as number, plan);
      if (fetched?.errorCode) throw refusal(fetched.errorCode, client.topic, partition);
      if (fetched) buffer.receive(fetched);
      if (buffer.fetchFrom === offset) return;
    }
  }

  async function samplePartition(partition: number, first: number, end: number): Promise<Message[]> {
    const oldest: Message[] = [];
    if (withOldest) {
      for await (const message of useful(partition, first, Math.min(end, first + MAX_SEARCH))) {
        if (oldest.push(message) >= size) break;
      }
    }
    const floor = Math.max((oldest.at(-1)?.offset ?? first - 1) + 1, end - MAX_SEARCH);
    let newest: Message[] = [];
    for (let to = end, span = size; to > floor && newest.length < size; to -= span, span *= 4) {
      const found: Message[] = [];
      for await (const message of useful(partition, Math.max(floor, to - span), to)) {
        if (found.push(message) > size) found.shift();
      }
      newest = [...found, ...newest].slice(-size);
    }
    return [...oldest, ...newest];
  }

  const messages: Message[][] = [];
  for (const [partition, end] of ends.entries()) {
    messages.push(await samplePartition(partition, firsts[partition] as number, end));
  }
  // Within a partition the offsets give the order, whatever the clocks say.
  const timed = messages.flatMap((list) => {
    let time = Number.NEGATIVE_INFINITY;
    return list.map((message) => {
      time = Math.max(time, message.timestamp);
      return { message, time };
    });
  });
  return { messages: timed.sort((a, b) => a.time - b.time).map(({ message }) => message), ends };
}

export const nothingToSample = (topic: string, wanted: string): SpiceError =>
  new SpiceError('source', `The topic '${topic}' holds no ${wanted} to take the columns from. Write one to it.`);
