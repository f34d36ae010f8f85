import { isIP } from 'node:net';
import { apiVersionsV3, Connection, ResponseError } from '@platformatic/kafka';
import { throwIfAborted } from '../../src/contracts/errors.ts';
import { brokerFailure, LEADER_NOT_AVAILABLE, refusal } from './errors.ts';
import { ANY_EPOCH, CONSUMER, type Fetched, type FetchPlan, READ_COMMITTED } from './fetch.ts';
import type { Address, TopicSettings } from './settings.ts';
import { type Apis, negotiate } from './versions.ts';

export interface TopicLayout {
  /** It differs for a topic that was created again. Older brokers give none. */
  readonly id: string | undefined;
  /** For each partition, the node that serves it. */
  readonly leaders: readonly number[];
}

/** The part of the protocol that reading one topic needs. */
export interface TopicClient {
  readonly topic: string;
  describe(): Promise<TopicLayout>;
  /** For each partition of the last description, its first offset, its committed end, or its first offset since a time. */
  offsets(at: 'first' | 'end' | number): Promise<number[]>;
  fetch(leader: number, plan: Omit<FetchPlan, 'topic'>): Promise<readonly Fetched[]>;
  close(): void;
}

interface Link {
  readonly connection: Connection;
  readonly ready: Promise<Apis>;
}

const CLIENT = 'spice-ts';
const CONNECT_TIMEOUT = 10_000;
const NO_ID = /^[0-]*$/;

/** The client throws a whole reply away for an error in any part of it. */
function evenWithErrors<Reply>(reply: Promise<Reply>): Promise<Reply> {
  return reply.catch((error: unknown) => {
    if (error instanceof ResponseError) return error.response as Reply;
    throw error;
  });
}

function hangUp({ connection }: Link): void {
  connection.close(() => undefined);
  connection.socket?.destroy();
}

/** Connections to the brokers of one topic. It joins no consumer group, since offsets are stored with the rows. */
export class Cluster implements TopicClient {
  readonly topic: string;
  readonly #settings: TopicSettings;
  readonly #signal: AbortSignal;
  readonly #links = new Map<string, Link>();
  readonly #closing = new AbortController();
  #brokers = new Map<number, Address>();
  #leaders: readonly number[] = [];
  /** The broker that answered last. */
  #informant: Address | undefined;

  constructor(settings: TopicSettings, signal: AbortSignal) {
    this.topic = settings.topic;
    this.#settings = settings;
    this.#signal = AbortSignal.any([signal, this.#closing.signal]);
    signal.addEventListener('abort', () => this.close(), { signal: this.#closing.signal });
  }

  async describe(): Promise<TopicLayout> {
    const { brokers, topics } = await this.#askAny((connection, { metadata }) =>
      evenWithErrors(metadata.async(connection, [this.topic], false)),
    );
    const [topic] = topics;
    if (topic?.errorCode !== 0) throw refusal(topic?.errorCode ?? LEADER_NOT_AVAILABLE, this.topic);
    this.#brokers = new Map(brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    this.#leaders = topic.partitions.toSorted((a, b) => a.partitionIndex - b.partitionIndex).map((p) => p.leaderId);
    const id = topic.topicId ?? '';
    return { id: NO_ID.test(id) ? undefined : id, leaders: this.#leaders };
  }

  async offsets(at: 'first' | 'end' | number): Promise<number[]> {
    const timestamp = at === 'first' ? -2n : at === 'end' ? -1n : BigInt(at);
    const leaders = this.#leaders;
    const offsets = leaders.map(() => -1);
    const ask = async (leader: number): Promise<void> => {
      const partitions = [...leaders.keys()]
        .filter((partition) => leaders[partition] === leader)
        .map((partitionIndex) => ({ partitionIndex, currentLeaderEpoch: ANY_EPOCH, timestamp }));
      const { topics } = await this.#ask(this.#addressOf(leader), 'ask', (connection, { listOffsets }) =>
        evenWithErrors(listOffsets.async(connection, CONSUMER, READ_COMMITTED, [{ name: this.topic, partitions }])),
      );
      for (const { partitionIndex, errorCode, offset } of topics.flatMap((topic) => topic.partitions)) {
        if (errorCode !== 0) throw refusal(errorCode, this.topic, partitionIndex);
        offsets[partitionIndex] = offset < 0n ? Number.POSITIVE_INFINITY : Number(offset);
      }
    };
    await Promise.all([...new Set(leaders)].map(ask));
    return offsets;
  }

  async fetch(leader: number, plan: Omit<FetchPlan, 'topic'>): Promise<readonly Fetched[]> {
    const { errorCode, partitions } = await this.#ask(this.#addressOf(leader), 'fetch', (connection, apis) =>
      apis.fetch.async(connection, { ...plan, topic: this.topic }),
    );
    if (errorCode !== 0) throw refusal(errorCode, this.topic);
    return partitions;
  }

  close(): void {
    this.#closing.abort();
    for (const link of this.#links.values()) hangUp(link);
    this.#links.clear();
  }

  #addressOf(leader: number): Address {
    const address = this.#brokers.get(leader);
    if (!address) throw refusal(LEADER_NOT_AVAILABLE, this.topic, this.#leaders.indexOf(leader));
    return address;
  }

  async #askAny<Reply>(request: (connection: Connection, apis: Apis) => Promise<Reply>): Promise<Reply> {
    const known = [this.#informant ?? [], this.#settings.bootstrap, [...this.#brokers.values()]].flat();
    let failure: unknown;
    for (const address of new Map(known.map((each) => [`${each.host}:${each.port}`, each])).values()) {
      try {
        const reply = await this.#ask(address, 'ask', request);
        this.#informant = address;
        return reply;
      } catch (error) {
        failure ??= error;
      }
    }
    throw failure;
  }

  /** A broker answers a connection's requests in order, so fetches, which wait, have their own. */
  async #ask<Reply>(
    address: Address,
    purpose: 'ask' | 'fetch',
    request: (connection: Connection, apis: Apis) => Promise<Reply>,
  ): Promise<Reply> {
    throwIfAborted(this.#signal);
    const key = `${purpose} ${address.host}:${address.port}`;
    const link = this.#links.get(key) ?? this.#connect(address, key);
    try {
      const apis = await link.ready;
      // While a login is being renewed, the broker takes no other request.
      if (link.connection.status === 'reauthenticating') await link.connection.ready();
      return await request(link.connection, apis);
    } catch (error) {
      this.#drop(key, link);
      throwIfAborted(this.#signal);
      throw brokerFailure(address, error);
    }
  }

  #connect({ host, port }: Address, key: string): Link {
    const options = { ...this.#settings.security, connectTimeout: CONNECT_TIMEOUT, tlsServerName: !isIP(host) };
    const connection = new Connection(CLIENT, options);
    const greet = async (): Promise<Apis> => {
      await connection.connect(host, port);
      const { apiKeys } = await apiVersionsV3.api.async(connection, CLIENT, '1');
      return negotiate(apiKeys, `${host}:${port}`);
    };
    // A failure also reaches the request that meets it.
    connection.on('error', () => undefined);
    const link = { connection, ready: greet() };
    // Brokers close idle connections.
    connection.once('close', () => this.#drop(key, link));
    this.#links.set(key, link);
    return link;
  }

  #drop(key: string, link: Link): void {
    if (this.#links.get(key) === link) this.#links.delete(key);
    hangUp(link);
  }
}
