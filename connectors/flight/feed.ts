import type { Batch } from '../../src/contracts/batch.ts';
import type { Feed, FeedStep } from '../../src/contracts/feed.ts';
import type { Table } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { DescriptorType, FLIGHT_METHODS } from '../../src/encoding/flight/flight.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { eventsOf } from './feed-events.ts';
import { ReadAhead } from './read-ahead.ts';
import type { BatchScan } from './server.ts';
import type { FlightSession } from './session.ts';

/** A server that marks no ends has finished its snapshot when it pauses for this long. */
const QUIET_MS = 1000;
/** Spice 1.0 sends appends just as it sends its snapshot, so a busy stream may never pause. */
const LONGEST_UNMARKED_SNAPSHOT_MS = 30_000;

/** The stream cannot be resumed, so there is no position to keep. */
const progress = () => ({ position: '', caughtUp: true });

const step = (kind: 'snapshot' | 'append', batches: AsyncIterable<Batch>): FeedStep => ({
  kind,
  rows: { kind: 'batches', batches },
  progress,
});

/** Cuts one connection's events into steps. */
class Steps {
  readonly #readAhead: ReadAhead;
  #marksEnds = false;

  constructor(readAhead: ReadAhead) {
    this.#readAhead = readAhead;
  }

  /** `isEmpty` is asked when the server is silent from the start, as Spice 1.0 is about a table without rows. */
  async *all(isEmpty: () => Promise<boolean>): AsyncGenerator<FeedStep> {
    const readAhead = this.#readAhead;
    // Each connection starts with all the rows, which replace the copy's. So none is doubled or lost.
    let replaces = true;
    if (!(await readAhead.peek(QUIET_MS)) && (await isEmpty()) && !readAhead.first) {
      yield step('snapshot', this.#snapshot(false));
      replaces = false;
    }
    for (;;) {
      const event = await readAhead.peek();
      if (event?.kind === 'rows') {
        yield replaces ? step('snapshot', this.#snapshot(false)) : step('append', this.#appends());
        replaces = false;
        continue;
      }
      readAhead.drop();
      if (event?.kind === 'begin') this.#marksEnds = event.marked;
      if (event?.kind !== 'truncate') continue;
      yield step('snapshot', this.#snapshot(true));
      replaces = false;
    }
  }

  /** If an unmarked snapshot is cut too early, the rest of it comes as appends. */
  async *#snapshot(truncated: boolean): AsyncGenerator<Batch> {
    const readAhead = this.#readAhead;
    const deadline = truncated ? Number.POSITIVE_INFINITY : performance.now() + LONGEST_UNMARKED_SNAPSHOT_MS;
    while (performance.now() < deadline) {
      const event = await readAhead.peek(this.#marksEnds ? undefined : QUIET_MS);
      // Spice 1.0 repeats the schema within a snapshot. Later versions do so only for the next update.
      if (event?.kind !== 'rows' && (truncated || event?.kind !== 'begin')) return;
      readAhead.drop();
      if (event.kind === 'rows') yield event.batch;
    }
  }

  /** The whole updates that have arrived, up to the next truncation. */
  async *#appends(): AsyncGenerator<Batch> {
    const readAhead = this.#readAhead;
    const deadline = performance.now() + QUIET_MS;
    for (let inUpdate = this.#marksEnds; ; ) {
      const event = inUpdate ? await readAhead.peek() : performance.now() < deadline ? readAhead.first : undefined;
      if (!event || event.kind === 'truncate') return;
      readAhead.drop();
      inUpdate = this.#marksEnds && event.kind === 'rows';
      if (event.kind === 'rows') yield event.batch;
    }
  }
}

interface FeedParts {
  readonly session: FlightSession;
  readonly path: readonly string[];
  readonly table: Table;
  /** All the table's columns, of which `table` may leave some out. */
  readonly atServer: Schema;
}

/** A dataset of another runtime, followed with DoExchange. */
export function appendFeed({ session, path, table, atServer }: FeedParts): Feed {
  // The server joins the parts with dots, and reads the result as SQL would.
  const spelt = path.map((part) => (/^[a-z_][a-z\d_]*$/.test(part) ? part : quoteIdentifier(part)));
  const flightDescriptor = { type: DescriptorType.path, path: spelt, cmd: new Uint8Array() };

  async function isEmpty(signal: AbortSignal): Promise<boolean> {
    const { batches } = (await table.scan({ columns: [], filters: [], limit: 1 }, signal)) as BatchScan;
    for await (const { length } of batches) if (length > 0) return false;
    return true;
  }

  return {
    replayable: true,
    async *follow({ signal: outer }) {
      const leaving = new AbortController();
      const signal = AbortSignal.any([outer, leaving.signal]);
      const messages = session.call(FLIGHT_METHODS.doExchange, { flightDescriptor }, signal);
      try {
        const readAhead = new ReadAhead(eventsOf(messages, { atServer, wanted: table.schema }), signal);
        yield* new Steps(readAhead).all(() => isEmpty(signal));
      } finally {
        leaving.abort();
      }
    },
  };
}
