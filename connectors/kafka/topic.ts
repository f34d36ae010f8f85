import type { PluginContext } from '../../src/contracts/connector.ts';
import { SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { Feed } from '../../src/contracts/feed.ts';
import type { Table } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import type { TopicClient } from './cluster.ts';
import { readPosition, type TopicPosition } from './position.ts';
import type { Message } from './records.ts';
import { Reports } from './reports.ts';
import { type Sample, type SamplePlan, sampleTopic } from './sample.ts';
import type { TopicSource } from './settings.ts';
import { type Decoder, readSteps } from './steps.ts';

export type Connect = (signal: AbortSignal) => TopicClient;

export interface TopicTable {
  readonly kind: Decoder['kind'];
  readonly schema: Schema;
  readonly key?: readonly string[] | undefined;
  decoder(position: TopicPosition | undefined, primaryKey: readonly string[]): Decoder;
}

const MAX_MISFITS = 100;

/** By runtime and dataset. They outlive a table, because they are what the next one is opened for. */
const misfitsByEngine = new WeakMap<object, Map<string, Message[]>>();

/** One dataset's topic: what the `kafka` and `debezium` connectors have in common. */
export class Topic {
  readonly name: string;
  readonly reports: Reports;
  /** Messages that needed another schema. A new sample may not happen to include them. */
  readonly misfits: Message[];
  readonly #connect: Connect;

  constructor(source: TopicSource, context: PluginContext, connect: Connect) {
    const { engine } = context;
    this.name = source.path;
    this.reports = new Reports(source, context);
    this.#connect = connect;
    const byDataset = misfitsByEngine.get(engine) ?? new Map<string, Message[]>();
    this.misfits = byDataset.get(source.name) ?? [];
    misfitsByEngine.set(engine, byDataset.set(source.name, this.misfits));
  }

  noteMisfit(message: Message): void {
    if (this.misfits.push(message) > MAX_MISFITS) this.misfits.shift();
  }

  async sample(plan: SamplePlan, signal: AbortSignal): Promise<Sample> {
    throwIfAborted(signal);
    const client = this.#connect(signal);
    try {
      return await sampleTopic(client, plan);
    } finally {
      client.close();
    }
  }

  table({ kind, schema, key, decoder }: TopicTable): Table {
    const { reports } = this;
    const connect = this.#connect;
    const feed: Feed = {
      key,
      keyAt: (position) => readPosition(position).key,
      replayable: false,
      async *follow({ position: stored, primaryKey, durable, signal }) {
        const position = stored === undefined ? undefined : readPosition(stored);
        const client = connect(signal);
        try {
          yield* readSteps({ client, position, decoder: decoder(position, primaryKey), reports, durable, signal });
        } finally {
          reports.endStep();
          client.close();
        }
      },
    };
    const refuse = async (): Promise<never> => {
      const problem = `The topic '${this.name}' can be queried only through its accelerated copy.`;
      throw new SpiceError('invalid_query', `${problem} Remove 'on_zero_results: use_source' if it is set.`);
    };
    return { schema, refresh: { feeds: { [kind]: feed } }, scan: refuse };
  }
}
