import type { Batch } from '../../../src/contracts/batch.ts';
import type { DatasetSource, PluginContext } from '../../../src/contracts/connector.ts';
import type { Engine } from '../../../src/contracts/engine.ts';
import { SpiceError } from '../../../src/contracts/errors.ts';
import type { Feed } from '../../../src/contracts/feed.ts';
import { fullScan, type Table } from '../../../src/contracts/table.ts';
import { SharedStream } from '../../../src/drivers/replication/stream.ts';
import { pause } from '../../../src/util/pause.ts';
import { Shared } from '../../../src/util/shared.ts';
import type { TableDescription } from '../catalog.ts';
import { ConnectionLost } from '../errors.ts';
import { addressOf } from '../options.ts';
import type { mysqlParams } from '../params.ts';
import { MySqlSource } from '../source.ts';
import { readAncestors } from './ancestors.ts';
import { type Definition, type ForeignKey, readDefinition, sameName } from './definition.ts';
import { FollowedTable, type OpenTable } from './followed-table.ts';
import { BinaryLog } from './log.ts';
import { ask, Server } from './server.ts';
import type { Change, Watcher } from './watcher.ts';

export interface FeedSetting {
  readonly dataset: DatasetSource<typeof mysqlParams>;
  readonly context: PluginContext;
  readonly source: MySqlSource;
  readonly description: TableDescription;
  readonly table: Table;
}

interface Stream {
  readonly log: BinaryLog;
  readonly shared: SharedStream<Change, Watcher>;
  /** For each dataset that has stored a step since the runtime started, the time before which it may not load again. */
  readonly rests: Map<string, number>;
}

/** Questions about the log have connections of their own, so that they never wait for a long query. */
const CONTROL = { database: undefined, timeZone: '+00:00', poolMin: 1, poolMax: 2 };
const CONCURRENT_LOADS = 4;
const MAX_REST = 10_000;

const servers = new Shared<Server>();
/** A stream outlives its tables, because it remembers which of them must load again. */
const streamsByEngine = new WeakMap<Engine, Map<string, Stream>>();

function streamFor(key: string, server: Server, { dataset, context }: FeedSetting): Stream {
  const streams = streamsByEngine.get(context.engine) ?? new Map<string, Stream>();
  streamsByEngine.set(context.engine, streams);
  const known = streams.get(key);
  const log = known?.log ?? new BinaryLog(server, dataset.params.mysql_replication_server_id);
  log.server = server;
  const stream = known ?? {
    log,
    shared: new SharedStream(log, { log: context.log, loads: CONCURRENT_LOADS }),
    rests: new Map(),
  };
  streams.set(key, stream);
  return stream;
}

/** Text is equal by its collation there and by its bytes here, so a cascade over text cannot be repeated. */
function canRepeat({ columns }: ForeignKey, definition: Definition, { schema }: Table): boolean {
  return columns.every((name) => {
    const column = definition.columns.find((each) => sameName(each.name, name));
    const isExact = /^(\w*int|decimal|date|datetime|(var)?binary|uuid)\b/i.test(column?.declared ?? '');
    return isExact && schema.some((field) => sameName(field.name, name) && field.type.kind !== 'float');
  });
}

async function describe(setting: FeedSetting, log: BinaryLog, signal: AbortSignal): Promise<OpenTable> {
  const { dataset, source, description, table } = setting;
  const { server } = log;
  await server.check(description.database, signal);
  const definition = await readDefinition(server, description, signal);
  if (definition.obstacle)
    throw new SpiceError('source', `refresh_mode changes cannot follow ${dataset.path}: ${definition.obstacle}.`);
  const ancestors = await readAncestors(server, definition, (key) => canRepeat(key, definition, table), signal);
  for (const { definition: parent } of ancestors.values()) {
    if (parent.database !== definition.database) await server.check(parent.database, signal);
  }
  return {
    schema: table.schema,
    definition,
    ancestors,
    timeZone: source.options.timeZone,
    zeroIsNull: dataset.params.mysql_zero_date_behavior === 'null',
    params: dataset.params,
    wantsNewColumns: dataset.wantsNewColumns ?? false,
    log,
    async *read(until): AsyncGenerator<Batch> {
      const scan = await table.scan(fullScan(table.schema), until);
      if (scan.kind === 'batches') yield* scan.batches;
    },
    evaluate: async (expressions, until) =>
      (await ask(source, `SELECT ${expressions}`, expressions.length, until)).flat(),
  };
}

/** The table with its feed of changes. */
export async function withChangeFeed(setting: FeedSetting, signal: AbortSignal): Promise<Table> {
  const { dataset, context, source, table } = setting;
  const { name, params } = dataset;
  const options = { ...source.options, ...CONTROL };
  const identity = [
    addressOf(options),
    options.user,
    options.sslMode,
    options.rootCertificate,
    params.mysql_replication_server_id,
  ];
  const key = JSON.stringify([...identity, options.password]);
  const lease = await servers.lease(context.engine, key, async () => new Server(new MySqlSource(options, context.log)));
  try {
    const { log, shared, rests } = streamFor(key, lease.resource, setting);
    const opened = await describe(setting, log, signal);
    const changes: Feed = {
      stream: JSON.stringify(['mysql', ...identity]),
      key: opened.definition.key,
      replayable: true,
      async *follow(wanted) {
        const resumes = params.mysql_replication_initial_snapshot === 'auto' || rests.has(name);
        // Where cascades keep making a table load, the source is not kept busy with it all the time.
        await pause(Math.max(0, (rests.get(name) ?? 0) - performance.now()), wanted.signal);
        const following = resumes ? wanted : { ...wanted, position: undefined };
        const followed = new FollowedTable(opened, following);
        const unwatch = log.watch(followed);
        try {
          for await (const step of shared.follow(name, followed, following)) {
            const start = performance.now();
            yield step;
            const end = performance.now();
            if (step.kind === 'snapshot' || !rests.has(name)) rests.set(name, end + Math.min(end - start, MAX_REST));
          }
        } catch (error) {
          // What has cut off one connection may have cut off the idle ones too, without a word.
          if (error instanceof ConnectionLost) await Promise.all([source.dropIdle(), log.server.source.dropIdle()]);
          throw error;
        } finally {
          unwatch();
        }
      },
      reach: async (position, until) => shared.reach(name, position && (await log.locate(position, until)), until),
      lag: () => shared.lag(name),
    };
    const close = async (): Promise<void> => void (await Promise.all([table.close?.(), lease.release()]));
    return { ...table, refresh: { feeds: { changes } }, close };
  } catch (error) {
    await lease.release();
    throw error;
  }
}
