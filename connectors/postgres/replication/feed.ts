import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type pg from 'pg';
import type { Batch } from '../../../src/contracts/batch.ts';
import type { DatasetSource, PluginContext } from '../../../src/contracts/connector.ts';
import { SpiceError, throwIfAborted } from '../../../src/contracts/errors.ts';
import {
  changeSchema,
  type Feed,
  type FeedStep,
  type FollowOptions,
  SchemaChanged,
} from '../../../src/contracts/feed.ts';
import type { Schema } from '../../../src/contracts/types.ts';
import { connect, socketOf } from '../../../src/drivers/postgres/connect.ts';
import { canDecode, decodePage, UNTYPED } from '../../../src/drivers/postgres/decode.ts';
import { Exchange } from '../../../src/drivers/postgres/exchange.ts';
import type { PostgresSource } from '../../../src/drivers/postgres/source.ts';
import { quoteIdentifier } from '../../../src/sql/quote.ts';
import type { RemoteColumn } from '../../../src/sql/remote/table.ts';
import { pause } from '../../../src/util/pause.ts';
import type { postgresParams } from '../params.ts';
import { type Followed, Pgoutput, RelationChanged } from './pgoutput.ts';
import {
  checkReplicable,
  describePublished,
  digest,
  ensurePublication,
  type PublishedTable,
  signatureOf,
} from './published.ts';
import { command, currentLsn, formatLsn, idleSlot, parseLsn } from './slot.ts';
import { stepsOf } from './steps.ts';
import { untilVisible } from './visibility.ts';
import { WalStream } from './wal-stream.ts';

interface Setting {
  readonly source: PostgresSource;
  readonly dataset: DatasetSource<typeof postgresParams>;
  readonly context: PluginContext;
  /** Quoted. */
  readonly name: string;
  /** Under the alias `t`. */
  readonly columns: readonly RemoteColumn[];
  /** Of the whole table, as it was when `columns` were chosen. */
  readonly columnNames: readonly string[];
}

interface SlotPosition {
  readonly slot: string;
  readonly lsn: string;
  /** A digest of the server, the publication and the table's columns. Under another, the log is not this copy's sequel. */
  readonly lineage: string;
}

const NAME = /^[a-z\d_]{1,63}$/;
/** A dropped or renamed table sends nothing, so the catalog is asked now and then. */
const CATALOG_CHECK_INTERVAL = 30_000;

/** A table's changes, by logical replication. */
class ChangeFeed implements Feed {
  readonly replayable = true;
  readonly key: readonly string[] | undefined;
  readonly omitsColumns: boolean;

  readonly #setting: Setting;
  readonly #table: PublishedTable;
  readonly #columns: Followed['columns'];
  readonly #schema: Schema;
  #stream: WalStream | undefined;
  #wanted = 0n;

  constructor(setting: Setting, table: PublishedTable) {
    this.#setting = setting;
    this.#table = table;
    this.#schema = setting.columns.map(({ name, type }) => ({ name, type }));
    this.#columns = this.#schema.map(({ name, type }) => {
      const { typeId = 0, generated = false } = table.columns.find((column) => column.name === name) ?? {};
      const sent = !generated && canDecode(type, typeId, setting.source.types.formatOf);
      return { name, sent, typeId: sent ? typeId : UNTYPED };
    });
    this.key = table.key ?? undefined;
    this.omitsColumns = this.#columns.some(({ sent }) => !sent);
  }

  async *follow(options: FollowOptions): AsyncGenerator<FeedStep> {
    for (let { position } = options; ; position = undefined) {
      try {
        yield* this.#connected(options.signal, true, (client) => this.#follow(client, { ...options, position }));
      } catch (error) {
        throwIfAborted(options.signal);
        if (!(error instanceof RelationChanged)) throw error;
        // If the change has been undone, the log still holds rows of another shape, which a new snapshot passes over.
        await this.#checkCatalog(options.signal);
      }
    }
  }

  async reach(position: string | undefined, signal: AbortSignal): Promise<void> {
    if (position && !/^[\da-f]+\/[\da-f]+$/i.test(position))
      throw new SpiceError('invalid_query', `'${position}' is not a position of Postgres's log.`);
    const lsn = position ? parseLsn(position) : await currentLsn(this.#setting.source, signal);
    if (lsn > this.#wanted) this.#wanted = lsn;
    this.#stream?.report(true);
    this.#stream?.wake();
    while ((this.#stream?.stored ?? 0n) < lsn) await pause(5, signal);
  }

  /** Lends a connection of its own, which `signal` cuts. */
  async *#connected<Item>(
    signal: AbortSignal,
    replication: boolean,
    use: (client: pg.Client) => AsyncIterable<Item>,
  ): AsyncGenerator<Item> {
    const client = await connect({ ...this.#setting.source.pool.options, replication }, signal);
    const cut = (): void => void socketOf(client).destroy();
    signal.addEventListener('abort', cut);
    try {
      throwIfAborted(signal);
      await command(client, 'SET statement_timeout = 0; SET idle_in_transaction_session_timeout = 0');
      yield* use(client);
    } finally {
      signal.removeEventListener('abort', cut);
      cut();
    }
  }

  async *#follow(client: pg.Client, options: FollowOptions): AsyncGenerator<FeedStep> {
    const { source, dataset, name } = this.#setting;
    const { signal } = options;
    const table = this.#table;
    const key = this.#keyColumns(options.primaryKey);
    const publication = dataset.params.pg_publication ?? `spice_${digest([name, table.id])}`;
    const published = await ensurePublication(source, { publication, name, table }, signal);
    const { systemid, timeline } = await command(client, 'IDENTIFY_SYSTEM');
    const lineage = digest([systemid, timeline, published, signatureOf(table)]);
    const { slot, exists, resumeAt } = await this.#findSlot(options, lineage);
    const positionAt = (lsn: bigint): string =>
      JSON.stringify({ slot, lsn: formatLsn(lsn), lineage } satisfies SlotPosition);

    let lsn = resumeAt;
    if (lsn === undefined) {
      if (exists) await command(client, `DROP_REPLICATION_SLOT "${slot}"`);
      const lifetime = options.durable ? '' : ' TEMPORARY';
      const created = await command(
        client,
        `CREATE_REPLICATION_SLOT "${slot}"${lifetime} LOGICAL pgoutput EXPORT_SNAPSHOT`,
      );
      // Making the slot has waited for any ALTER that the log had sent before the catalog showed it.
      await this.#checkCatalog(signal);
      lsn = parseLsn(created.consistent_point as string);
      const position = positionAt(lsn);
      const batches = this.#connected(signal, false, (reader) =>
        this.#snapshot(reader, created.snapshot_name as string, signal),
      );
      yield { kind: 'snapshot', rows: { kind: 'batches', batches }, progress: () => ({ position, caughtUp: true }) };
    }

    const backlogEnd = await currentLsn(source, signal);
    const names = quoteIdentifier(publication).replaceAll("'", "''");
    const start = `START_REPLICATION SLOT "${slot}" LOGICAL ${formatLsn(lsn)} (proto_version '1', publication_names '${names}', binary 'true')`;
    const stream = new WalStream(client, start, lsn);
    const columns = changeSchema(this.#schema);
    this.#stream = stream;
    try {
      let checkedAt = performance.now();
      for await (const step of stepsOf({
        stream,
        backlogEnd,
        positionAt,
        output: new Pgoutput({ table, key, columns: this.#columns }, lsn),
        wanted: () => this.#wanted,
        awaitValues: (transactions) =>
          options.fillsFromSource ? untilVisible(source, transactions, signal) : undefined,
        decode: (page) => decodePage(page, columns, source.types.formatOf),
      })) {
        yield step;
        if (step.kind !== 'idle' && performance.now() - checkedAt < CATALOG_CHECK_INTERVAL) continue;
        await this.#checkCatalog(signal);
        checkedAt = performance.now();
      }
    } finally {
      stream.close();
    }
  }

  #keyColumns(primaryKey: readonly string[]): string[] {
    return (this.key ?? primaryKey).map((wanted) => {
      const column = this.#columns.find(({ name }) => name.toLowerCase() === wanted.toLowerCase());
      if (column?.sent) return column.name;
      const fix = 'Use another key as the replica identity, or another refresh_mode.';
      throw new SpiceError('source', `The key column "${wanted}" is generated or has an unsupported type. ${fix}`);
    });
  }

  /** The slot to use, and where in it the copy stands, if it can go on from there. */
  async #findSlot({ position, durable, inherited, signal }: FollowOptions, lineage: string) {
    const { source, dataset, context } = this.#setting;
    const stored = position === undefined ? undefined : (JSON.parse(position) as SlotPosition);
    const ownName = durable
      ? digest([hostname(), context.projectDirectory, dataset.name])
      : randomBytes(6).toString('hex');
    // A copy keeps its slot when its volume moves to another host. One from a snapshot must not take the writer's.
    const kept = durable && !inherited && stored && NAME.test(stored.slot) ? stored.slot : undefined;
    const slot = dataset.params.pg_replication_slot ?? kept ?? `spice_${ownName}`;
    const found = await idleSlot(source, slot, signal);
    const lsn = stored?.slot === slot && stored.lineage === lineage ? parseLsn(stored.lsn) : undefined;
    const resumes = durable && lsn !== undefined && found?.whole && found.confirmed && parseLsn(found.confirmed) <= lsn;
    if (stored && !resumes) {
      context.log.info(
        `Dataset ${dataset.name} loads its table again, since the slot ${slot} cannot continue its copy`,
      );
    }
    return { slot, exists: found !== undefined, resumeAt: resumes ? lsn : undefined };
  }

  /** The table exactly as it was where the slot begins. */
  async *#snapshot(client: pg.Client, snapshot: string, signal: AbortSignal): AsyncGenerator<Batch> {
    const { source, name, columns } = this.#setting;
    await command(
      client,
      `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET TRANSACTION SNAPSHOT ${client.escapeLiteral(snapshot)}`,
    );
    const sql = `SELECT ${columns.map((column) => column.sql).join(', ')} FROM ${name} t`;
    const exchange = new Exchange(client, [
      { sql, action: 'describe' },
      { sql: `COPY (${sql}) TO STDOUT (FORMAT binary)`, action: 'run' },
    ]);
    for (let page = await exchange.next(signal); page; page = await exchange.next(signal)) {
      yield decodePage(page, this.#schema, source.types.formatOf);
    }
  }

  async #checkCatalog(signal: AbortSignal): Promise<void> {
    const { source, name } = this.#setting;
    if (signatureOf(await describePublished(source, name, signal)) === signatureOf(this.#table)) return;
    throw new SchemaChanged(`The table ${name} has been altered.`);
  }
}

export async function openChangeFeed(setting: Setting, signal: AbortSignal): Promise<Feed> {
  const { source, dataset, name } = setting;
  const slot = dataset.params.pg_replication_slot;
  if (slot !== undefined && !NAME.test(slot)) {
    throw new SpiceError(
      'configuration',
      'pg_replication_slot takes up to 63 lower-case letters, digits and underscores.',
    );
  }
  if (source.flavour !== 'postgres') {
    throw new SpiceError('configuration', 'This server has no logical replication. Use another refresh_mode.');
  }
  const table = await describePublished(source, name, signal);
  if (!table) throw new SpiceError('not_found', `Table ${name} was dropped while it was being opened.`);
  checkReplicable(table, name);
  if (digest(table.columns.map((column) => column.name)) !== digest(setting.columnNames))
    throw new SpiceError('source', `Table ${name} was altered while it was being opened.`);
  return new ChangeFeed(setting, table);
}
