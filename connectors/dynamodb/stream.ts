import type * as Streams from '@aws-sdk/client-dynamodb-streams';
import { SpiceError } from '../../src/contracts/errors.ts';
import { changeSchema, type Feed, type FeedStep, type FollowOptions } from '../../src/contracts/feed.ts';
import { fullScan, type Scan, type Table } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { failedAt, type TextRow } from '../../src/drivers/sources/kit.ts';
import { pause } from '../../src/util/pause.ts';
import type { Item } from './items.ts';

const POSITION_VERSION = 1;
/** A stream keeps its records for 24 hours. */
const LONGEST_ABSENCE = 23 * 3_600_000;
const STAMP_INTERVAL = 3_600_000;
const SHARD_LISTING_INTERVAL = 10_000;
/** A page may be empty although records follow it, so a shard counts as read only after several in a row. */
const EMPTY_PAGES_AT_END = 5;
/** Covers the rounding of a record's time, and the skew at which AWS would refuse or correct this clock. */
const CLOCK_MARGIN = 6 * 60_000;
const FINISHED = 'finished';

interface Position {
  readonly version: number;
  readonly stream: string;
  /** When the stream had last been read to its end. */
  at: number;
  /** A time before the load began. Records older than this are in its rows. */
  readonly loaded?: number;
  /** The last sequence number of each shard that has given any, or `FINISHED`. */
  shards: Record<string, string>;
}

export interface StreamParts {
  readonly client: Streams.DynamoDBStreams;
  readonly table: Table;
  readonly key: readonly string[];
  readonly pollInterval: number;
  /** The table's current stream. Throws if it has none that holds whole items. */
  streamArn(signal: AbortSignal): Promise<string>;
  rowOf(item: Item): TextRow;
  scanOf(schema: Schema, rows: readonly TextRow[], signal: AbortSignal): Promise<Scan>;
}

/** Reads a stream's shards, each only after its parent, which holds the earlier changes of the same items. */
class Reader {
  readonly #client: Streams.DynamoDBStreams;
  readonly #position: Position;
  readonly #options: { abortSignal: AbortSignal };
  readonly #iterators = new Map<string, string>();
  /** How many pages in a row each shard has given empty. */
  readonly #emptyPages = new Map<string, number>();
  #shards: Streams.Shard[] = [];
  #listedAt = Number.NEGATIVE_INFINITY;

  constructor(client: Streams.DynamoDBStreams, position: Position, abortSignal: AbortSignal) {
    this.#client = client;
    this.#position = position;
    this.#options = { abortSignal };
  }

  /** Skips all that the stream holds now. Reading up to an empty page would not, since records may follow one. */
  async skipToEnd(): Promise<void> {
    await this.#list();
    for (const { ShardId = '', SequenceNumberRange: range } of this.#shards) {
      if (range?.EndingSequenceNumber) {
        this.#position.shards[ShardId] = FINISHED;
        continue;
      }
      const from = { StreamArn: this.#position.stream, ShardId, ShardIteratorType: 'LATEST' } as const;
      this.#iterators.set(ShardId, (await this.#client.getShardIterator(from, this.#options)).ShardIterator as string);
    }
  }

  /** One page of each shard that is due. `isQuiet` when each is at its end, and none has closed. */
  async poll(): Promise<{ records: Streams._Record[]; isQuiet: boolean }> {
    if (Date.now() - this.#listedAt > SHARD_LISTING_INTERVAL) await this.#list();
    const { shards: read } = this.#position;
    const isOver = (id: string | undefined): boolean =>
      read[id ?? ''] === FINISHED || !this.#shards.some(({ ShardId }) => ShardId === id);
    const due = this.#shards.filter(({ ShardId, ParentShardId }) => !isOver(ShardId) && isOver(ParentShardId));
    const records = (await Promise.all(due.map(({ ShardId }) => this.#page(ShardId as string)))).flat();
    // A shard that is closed has more to give, even after an empty page.
    const isQuiet = due.every(
      ({ ShardId = '', SequenceNumberRange: range }) =>
        read[ShardId] !== FINISHED &&
        !range?.EndingSequenceNumber &&
        (this.#emptyPages.get(ShardId) ?? 0) >= EMPTY_PAGES_AT_END,
    );
    return { records, isQuiet };
  }

  async #list(): Promise<void> {
    const shards = [] as Streams.Shard[];
    const position = this.#position;
    for (let last: string | undefined, isFirst = true; isFirst || last; isFirst = false) {
      const { StreamDescription: found } = await this.#client.describeStream(
        { StreamArn: position.stream, ExclusiveStartShardId: last },
        this.#options,
      );
      if (found?.StreamStatus === 'DISABLED')
        throw new SpiceError('source', "The table's stream has been switched off.");
      shards.push(...(found?.Shards ?? []));
      last = found?.LastEvaluatedShardId;
    }
    this.#shards = shards;
    this.#listedAt = Date.now();
    position.shards = Object.fromEntries(
      Object.entries(position.shards).filter(([id]) => shards.some(({ ShardId }) => ShardId === id)),
    );
  }

  async #page(ShardId: string): Promise<Streams._Record[]> {
    const { stream: StreamArn, shards: read } = this.#position;
    const SequenceNumber = read[ShardId];
    const from = {
      StreamArn,
      ShardId,
      SequenceNumber,
      ShardIteratorType: SequenceNumber ? 'AFTER_SEQUENCE_NUMBER' : 'TRIM_HORIZON',
    } as const;
    const ShardIterator =
      this.#iterators.get(ShardId) ?? (await this.#client.getShardIterator(from, this.#options)).ShardIterator;
    this.#iterators.delete(ShardId);
    const reply = await this.#client
      .getRecords({ ShardIterator }, this.#options)
      .catch((error) => (error.name === 'ExpiredIteratorException' ? undefined : Promise.reject(error)));
    if (!reply) return this.#page(ShardId);
    const { Records = [], NextShardIterator: next } = reply;
    const last = next ? Records.at(-1)?.dynamodb?.SequenceNumber : FINISHED;
    if (last) read[ShardId] = last;
    if (next) this.#iterators.set(ShardId, next);
    else this.#listedAt = Number.NEGATIVE_INFINITY;
    this.#emptyPages.set(ShardId, Records.length > 0 ? 0 : (this.#emptyPages.get(ShardId) ?? 0) + 1);
    // A shard that has given nothing yet is read from its start after a restart, or once its iterator has expired.
    const { loaded = 0 } = this.#position;
    return Records.filter(({ dynamodb }) => !(Number(dynamodb?.ApproximateCreationDateTime) < loaded));
  }
}

async function* follow(parts: StreamParts, { position: stored, signal }: FollowOptions): AsyncGenerator<FeedStep> {
  const { client, table } = parts;
  const stream = await parts.streamArn(signal);
  const earlier: Position | undefined = stored === undefined ? undefined : JSON.parse(stored);
  const resumes =
    earlier?.version === POSITION_VERSION && earlier.stream === stream && Date.now() - earlier.at < LONGEST_ABSENCE;
  const loaded = Date.now() + client.config.systemClockOffset - CLOCK_MARGIN;
  const position = resumes ? earlier : { version: POSITION_VERSION, stream, at: Date.now(), loaded, shards: {} };
  const reader = new Reader(client, position, signal);
  const progressAt = (caughtUp: boolean) => {
    const progress = { position: JSON.stringify(position), caughtUp };
    return () => progress;
  };
  if (!resumes) {
    // What the stream holds by now is in the table too. What comes during the scan is applied after it, in order.
    await reader.skipToEnd();
    yield { kind: 'snapshot', rows: await table.scan(fullScan(table.schema), signal), progress: progressAt(true) };
  }
  for (let isCaughtUp = !resumes; ; ) {
    const { records, isQuiet } = await reader.poll();
    const isNews = isQuiet && (!isCaughtUp || Date.now() - position.at > STAMP_INTERVAL);
    const oldest = records[0]?.dynamodb?.ApproximateCreationDateTime;
    if (isNews || oldest) position.at = oldest?.getTime() ?? Date.now();
    isCaughtUp ||= isQuiet;
    const rows = records.map(({ eventName, dynamodb: change }) => [
      ...parts.rowOf((change?.NewImage ?? change?.Keys) as Item),
      eventName === 'REMOVE' ? 'delete' : 'upsert',
      null,
    ]);
    if (rows.length > 0)
      yield {
        kind: 'changes',
        rows: await parts.scanOf(changeSchema(table.schema), rows, signal),
        progress: progressAt(isCaughtUp),
      };
    else if (isNews) yield { kind: 'idle', progress: progressAt(true) };
    if (rows.length === 0) await pause(isQuiet ? parts.pollInterval : 20, signal);
  }
}

export const streamFeed = (parts: StreamParts): Feed => ({
  key: parts.key,
  replayable: true,
  async *follow(options) {
    for (let { position } = options; ; position = undefined) {
      try {
        return yield* follow(parts, { ...options, position });
      } catch (error) {
        // The records after the position have aged out, so the table is loaded again.
        if (Object(error).name !== 'TrimmedDataAccessException' || position === undefined)
          failedAt('DynamoDB Streams', options.signal)(error);
      }
    }
  },
});
