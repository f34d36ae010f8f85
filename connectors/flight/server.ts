import type { Batch } from '../../src/contracts/batch.ts';
import type { SqlDialect } from '../../src/contracts/dialect.ts';
import type { Engine } from '../../src/contracts/engine.ts';
import type { RemoteQuery, SqlSource } from '../../src/contracts/remote.ts';
import type { Scan } from '../../src/contracts/scan.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { conformer } from '../../src/drivers/sources/conform.ts';
import { packAny } from '../../src/encoding/flight/codec.ts';
import { CommandStatementQuery } from '../../src/encoding/flight/flight-sql.ts';
import { DataFusionDialect } from '../../src/sql/dialects/datafusion.ts';
import { PortableDialect } from '../../src/sql/dialects/portable.ts';
import { SpiceTsDialect } from '../../src/sql/dialects/spice-ts.ts';
import { type Lease, Shared } from '../../src/util/shared.ts';
import { readFacts, type ServerFacts } from './metadata.ts';
import { type Part, readResult } from './results.ts';
import { FlightSession } from './session.ts';
import type { FlightSettings } from './settings.ts';

export type BatchScan = Extract<Scan, { kind: 'batches' }>;

function dialectOf({ name = '', quoteMark }: ServerFacts, kind: FlightSettings['kind']): SqlDialect {
  if (name === 'spice-ts') return new SpiceTsDialect();
  if (kind === 'spice.ai' || /^(Spice\.ai|InfluxDB IOx)/.test(name)) return new DataFusionDialect();
  return new PortableDialect(quoteMark === '`' ? '`' : '"');
}

/** A server that runs SQL over Flight. */
export class FlightServer implements SqlSource {
  readonly label: string;
  readonly session: FlightSession;
  dialect: SqlDialect = new PortableDialect();
  #facts: ServerFacts | undefined;

  constructor(settings: FlightSettings) {
    this.label = settings.kind;
    this.session = new FlightSession(settings);
  }

  get isSpice(): boolean {
    return this.label === 'spice.ai' || /^(spice-ts|Spice\.ai)/.test(this.#facts?.name ?? '');
  }

  /** Settles the dialect, before any table is built on it. */
  async identify(signal: AbortSignal): Promise<void> {
    const { kind } = this.session.settings;
    if (this.#facts || kind === 'dremio') return;
    const facts = await readFacts(this.session, signal);
    if (!this.#facts) this.dialect = dialectOf(facts, kind);
    this.#facts ??= facts;
  }

  /** The query is run as well as planned, since some servers announce other types than they send. */
  async schemaOf(table: string, signal: AbortSignal): Promise<Schema> {
    for await (const { schema } of this.#read(`SELECT * FROM ${table} LIMIT 0`, signal)) return schema;
    return [];
  }

  /** Nothing is sent until the first batch is asked for. */
  async run({ sql, schema }: RemoteQuery, signal: AbortSignal): Promise<BatchScan> {
    const parts = this.#read(sql, signal);
    let bytesRead = 0;
    async function* batches(): AsyncGenerator<Batch> {
      let known: { sent: Schema; conform(batch: Batch): Batch } | undefined;
      for await (const { schema: sent, batch, bytes } of parts) {
        if (!batch) continue;
        if (known?.sent !== sent) known = { sent, conform: conformer(sent, schema) };
        bytesRead += bytes;
        yield known.conform(batch);
      }
    }
    return { kind: 'batches', batches: batches(), bytesRead: () => bytesRead };
  }

  async close(): Promise<void> {
    this.session.close();
  }

  #read(query: string, signal: AbortSignal): AsyncGenerator<Part, void> {
    const bytes = this.label === 'flightsql' ? packAny(CommandStatementQuery, { query }) : Buffer.from(query);
    return readResult(this.session, { bytes, needsOrder: query.includes(' ORDER BY ') }, signal);
  }
}

const servers = new Shared<FlightServer>();

/** The one server object that datasets with these settings share, so that their joins can run there. */
export const leaseServer = (engine: Engine, settings: FlightSettings): Promise<Lease<FlightServer>> =>
  servers.lease(engine, JSON.stringify(settings), async () => new FlightServer(settings));
