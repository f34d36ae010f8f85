import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import type { ResultFormat } from '../../contracts/format.ts';
import { type Packed, unpackAny } from '../../encoding/flight/codec.ts';
import {
  DescriptorType,
  type FLIGHT_METHODS,
  type FlightDescriptor,
  type FlightInfo,
} from '../../encoding/flight/flight.ts';
import {
  CommandPreparedStatementQuery,
  CommandStatementQuery,
  TicketStatementQuery,
} from '../../encoding/flight/flight-sql.ts';
import { flightFormat } from '../../encoding/flight/result-format.ts';
import { bufferOf } from '../../encoding/layout.ts';
import { recycle } from '../../encoding/spare-pages.ts';
import type { Answer, QueryRequest } from '../../query/request.ts';
import { COUNT_SCHEMA, countAnswer } from '../../query/writes/count.ts';
import { mayWrite } from '../../sql/parse/write-statement.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import type { CallOf } from './call.ts';
import { decodeRequest, invalid, Refusal, unimplemented } from './errors.ts';
import { status } from './grpc/status.ts';
import type { Listing } from './metadata/listing.ts';
import { parametersOf } from './parameters.ts';
import { type PreparedStatements, sqlOf } from './prepared-statements.ts';
import { announcementOf, type Execution, executionIn, type Statement, ticketFor } from './ticket.ts';

type GetCall = CallOf<typeof FLIGHT_METHODS.doGet>;
type Headers = Pick<GetCall, 'header' | 'queries'>;
type Announced = Record<'schema' | 'ticket', Uint8Array>;

const X_CACHE = { HIT: 'Hit from spiceai', STALE: 'Hit from spiceai', MISS: 'Miss from spiceai', BYPASS: undefined };

function plainSql(bytes: Uint8Array): Statement {
  if (!isUtf8(bytes)) throw invalid('The command is neither SQL in UTF-8 nor a Flight SQL message.');
  return { sql: bufferOf(bytes).toString() };
}

/** The call's own cache headers outrank those that came with GetFlightInfo. */
function requestOf(statement: Statement & Partial<Execution>, call: Headers): QueryRequest {
  return {
    sql: statement.sql,
    parameters: statement.binding ? parametersOf(statement.binding) : undefined,
    cacheControl: call.header('cache-control') ?? statement.cacheControl,
    after: call.header('spice-after') ?? statement.after,
    cacheKey: call.header('spice-cache-key') ?? statement.cacheKey,
  };
}

async function sendAnswer(call: GetCall, { schema, cacheStatus, parts, rest }: Answer, announced: string | undefined) {
  if (announced && announced !== announcementOf(schema).digest) {
    throw new Refusal(status.ABORTED, "The result's columns have changed since GetFlightInfo. Run the query again.");
  }
  if (cacheStatus) {
    const xCache = X_CACHE[cacheStatus];
    call.setHeader('results-cache-status', cacheStatus);
    if (xCache) call.setHeader('x-cache', xCache);
  }
  for (const part of parts) {
    const behind = call.sendEncoded(part);
    if (behind) await behind;
  }
  if (rest) for await (const part of rest) await call.sendEncoded(part, recycle);
}

/** The RPCs that describe and fetch a result: GetFlightInfo, GetSchema and DoGet. */
export class Results {
  readonly #prepared: PreparedStatements;
  readonly #format: ResultFormat;
  /** The id in the ticket of each DoGet under way. */
  readonly #running = new Map<GetCall, string>();

  constructor(prepared: PreparedStatements, maxMessageSize: number) {
    this.#prepared = prepared;
    this.#format = flightFormat(maxMessageSize);
  }

  async getFlightInfo(call: CallOf<typeof FLIGHT_METHODS.getFlightInfo>): Promise<void> {
    const flightDescriptor = call.request();
    const target = await this.#describedBy(flightDescriptor);
    const { schema, ticket } =
      (await this.#write(target, call)) ?? (await this.#announce(target, flightDescriptor, call));
    const endpoint = [{ ticket: { ticket }, location: [] }];
    await call.send({ schema, flightDescriptor, endpoint, totalRecords: -1, totalBytes: -1, ordered: true });
  }

  async getSchema(call: CallOf<typeof FLIGHT_METHODS.getSchema>): Promise<void> {
    const descriptor = call.request();
    const { schema } = await this.#announce(await this.#describedBy(descriptor), descriptor, call);
    await call.send({ schema });
  }

  async doGet(call: GetCall): Promise<void> {
    const target: (Statement & Partial<Execution>) | Listing = await this.#targetOf(call.request().ticket);
    if (!('sql' in target)) {
      for (const message of await target.messages(call.queries)) await call.sendEncoded(message);
      return;
    }
    if (target.written !== undefined) return sendAnswer(call, countAnswer(target.written, this.#format), undefined);
    const request = requestOf(target, call);
    if (target.id) this.#running.set(call, target.id);
    try {
      const answer = await call.queries.execute(request, this.#format, call);
      await sendAnswer(call, answer, target.schemaDigest);
    } finally {
      this.#running.delete(call);
    }
  }

  /** Stops every DoGet that is reading one of these endpoints. False when there is none. */
  cancel({ endpoint }: FlightInfo): boolean {
    const ids = endpoint.map(({ ticket }) => {
      const packed = ticket ? unpackAny(ticket.ticket) : undefined;
      return packed?.name === TicketStatementQuery.name ? executionIn(packed.value).id : undefined;
    });
    const calls = [...this.#running].filter(([, id]) => ids.includes(id));
    for (const [call] of calls) call.abort();
    return calls.length > 0;
  }

  #describedBy({ type, path, cmd }: FlightDescriptor): Statement | Promise<Listing> {
    return type === DescriptorType.path
      ? { sql: `SELECT * FROM ${path.map(quoteIdentifier).join('.')}` }
      : this.#targetOf(cmd);
  }

  /** A write runs here, since a client may fetch a ticket twice, or never. */
  async #write(target: Statement | Listing, call: Headers & Pick<GetCall, 'signal'>): Promise<Announced | undefined> {
    if (!('sql' in target) || !mayWrite(target.sql)) return undefined;
    const written = await call.queries.write(
      target.sql,
      [requestOf(target, call).parameters ?? new Map()],
      call.signal,
    );
    if (written === undefined) return undefined;
    const { schema, digest } = announcementOf(COUNT_SCHEMA);
    return { schema, ticket: ticketFor({ sql: '', id: randomUUID(), schemaDigest: digest, written }) };
  }

  async #announce(target: Statement | Listing, descriptor: FlightDescriptor, call: Headers): Promise<Announced> {
    if (!('sql' in target)) return { schema: target.schema, ticket: descriptor.cmd };
    const request = requestOf(target, call);
    const columns = await call.queries.columnsOf(request);
    const { schema, digest } = announcementOf(columns);
    const { sql, cacheControl, cacheKey, after } = request;
    const execution = {
      sql,
      binding: target.binding,
      id: randomUUID(),
      schemaDigest: digest,
      cacheControl,
      cacheKey,
      after,
    };
    return { schema, ticket: ticketFor(execution) };
  }

  /** What a command or a ticket asks for. Either may be plain SQL. */
  #targetOf(bytes: Uint8Array): Statement | Promise<Listing> {
    const packed = unpackAny(bytes);
    switch (packed?.name) {
      case undefined:
        return plainSql(bytes);
      case TicketStatementQuery.name:
        return executionIn(packed.value);
      case CommandStatementQuery.name:
        return { sql: sqlOf(decodeRequest(CommandStatementQuery, packed.value)) };
      case CommandPreparedStatementQuery.name:
        return this.#prepared.find(decodeRequest(CommandPreparedStatementQuery, packed.value));
      default:
        return listingFor(packed as Packed);
    }
  }
}

/** Listings are built with apache-arrow, which only clients that ask for one should have to wait for. */
async function listingFor(command: Packed): Promise<Listing> {
  const listing = (await import('./metadata/commands.ts')).listingOf(command);
  if (!listing) throw unimplemented(`The command ${command.name} is not supported here. Send the query as SQL.`);
  return listing;
}
