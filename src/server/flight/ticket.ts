import { createHash } from 'node:crypto';
import type { Schema } from '../../contracts/types.ts';
import { encapsulatedSchema } from '../../encoding/arrow/writer.ts';
import { packAny, protoPackage } from '../../encoding/flight/codec.ts';
import { TicketStatementQuery } from '../../encoding/flight/flight-sql.ts';
import { decodeRequest } from './errors.ts';
import type { Binding } from './parameters.ts';

/** A query with its values. */
export interface Statement {
  readonly sql: string;
  readonly binding?: Binding | null | undefined;
}

/**
 * What a ticket holds: all that DoGet needs. So it outlives its prepared statement and works on any
 * replica. It grants nothing, because DoGet checks it as it would any other query.
 */
export interface Execution extends Statement {
  /** What a cancellation names. */
  readonly id: string;
  readonly schemaDigest: string;
  readonly cacheControl?: string | undefined;
  readonly after?: string | undefined;
  readonly cacheKey?: string | undefined;
  /** The count of a write, which GetFlightInfo has run. The ticket then holds no SQL. */
  readonly written?: number | undefined;
}

const Execution = protoPackage(
  'spice.flight',
  `
  message IpcMessage { bytes header = 1; bytes body = 2; }
  message Binding { repeated string placeholders = 1; repeated IpcMessage messages = 2; }
  message Execution {
    string sql = 1;
    Binding binding = 2;
    string id = 3;
    string schema_digest = 4;
    optional string cache_control = 5;
    optional string cache_key = 6;
    optional uint64 written = 7;
    optional string after = 8;
  }
  `,
)<Execution>('Execution');

export const ticketFor = (execution: Execution): Buffer =>
  packAny(TicketStatementQuery, { statementHandle: Execution.encode(execution) });

/** `ticket` is an encoded TicketStatementQuery. */
export const executionIn = (ticket: Uint8Array): Execution =>
  decodeRequest(Execution, decodeRequest(TicketStatementQuery, ticket).statementHandle);

export interface Announcement {
  readonly schema: Uint8Array;
  readonly digest: string;
}

const announcements = new WeakMap<Schema, Announcement>();

/** A schema as FlightInfo carries it. A cached result keeps its schema object, so a hit encodes nothing. */
export function announcementOf(schema: Schema): Announcement {
  let known = announcements.get(schema);
  if (!known) {
    const encoded = encapsulatedSchema(schema);
    known = { schema: encoded, digest: createHash('sha256').update(encoded).digest('base64').slice(0, 16) };
    announcements.set(schema, known);
  }
  return known;
}
