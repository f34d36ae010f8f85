import type { Batch } from '../../src/contracts/batch.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { decodeSchema, IpcDecoder } from '../../src/encoding/arrow/decoder.ts';
import {
  DescriptorType,
  FLIGHT_METHODS,
  type FlightData,
  type FlightEndpoint,
  type FlightInfo,
} from '../../src/encoding/flight/flight.ts';
import { retry } from '../../src/util/retry.ts';
import { type Address, parseAddress } from './address.ts';
import { aboutServer, CallFailure, isPassing } from './failures.ts';
import { type FlightSession, LoginExpired } from './session.ts';

/** Some rows of a result, in the server's own types. A result without rows has one part, to give its schema. */
export interface Part {
  readonly schema: Schema;
  readonly batch?: Batch | undefined;
  readonly bytes: number;
}

export interface Command {
  readonly bytes: Uint8Array;
  readonly needsOrder?: boolean | undefined;
}

const ENDPOINTS_AT_ONCE = 4;
const SAME_SERVER = /^$|^arrow-flight-reuse-connection:|:\/\/(0\.0\.0\.0|\[::\]):/;

/** Decodes the messages of a DoGet or a DoExchange. */
export async function* partsOf(messages: AsyncIterable<FlightData>): AsyncGenerator<Part, void> {
  const decoder = new IpcDecoder();
  for await (const { dataHeader, dataBody } of messages) {
    // A message may hold only app_metadata.
    if (dataHeader.length === 0) continue;
    const batch = decoder.push(dataHeader, dataBody);
    yield {
      schema: decoder.schema as Schema,
      batch: batch?.length ? batch : undefined,
      bytes: dataHeader.length + dataBody.length,
    };
  }
}

/** Where a ticket can be redeemed, in order of preference. */
function placesOf({ location }: FlightEndpoint, { settings }: FlightSession): Address[] {
  const home = settings.address;
  // Dremio names itself by an address that only its own network may know.
  if (settings.kind !== 'flightsql' || location.length === 0) return [home];
  const named = location.flatMap(({ uri }) => (SAME_SERVER.test(uri) ? home : (parseAddress(uri) ?? [])));
  const safe = named.filter(({ encrypted }) => encrypted || !home.encrypted);
  if (safe.length > 0) return safe;
  const place = named.length > 0 ? 'a location without TLS, which gets no credentials' : 'a location that is not gRPC';
  throw new SpiceError('source', aboutServer(home, `keeps part of its answer at ${place}.`));
}

async function* readEndpoint(session: FlightSession, endpoint: FlightEndpoint, signal: AbortSignal) {
  const places = placesOf(endpoint, session);
  for (const [at, place] of places.entries()) {
    let hasRows = false;
    try {
      for await (const part of partsOf(session.call(FLIGHT_METHODS.doGet, endpoint.ticket ?? {}, signal, place))) {
        hasRows ||= part.batch !== undefined;
        yield part;
      }
      return;
    } catch (error) {
      if (hasRows || at === places.length - 1 || !(error instanceof CallFailure)) throw error;
    }
  }
}

/** Gives the endpoints' rows in their order, while the next few are already being fetched. */
async function* readEndpoints(session: FlightSession, endpoints: readonly FlightEndpoint[], querySignal: AbortSignal) {
  if (endpoints.length === 1) return yield* readEndpoint(session, endpoints[0] as FlightEndpoint, querySignal);
  const done = new AbortController();
  const signal = AbortSignal.any([querySignal, done.signal]);
  const start = (endpoint: FlightEndpoint) => {
    const parts = readEndpoint(session, endpoint, signal);
    const first = parts.next();
    // Its failure is met when its turn comes.
    first.catch(() => {});
    return { parts, first };
  };
  const started = endpoints.slice(0, ENDPOINTS_AT_ONCE).map(start);
  const waiting = endpoints.slice(ENDPOINTS_AT_ONCE).reverse();
  try {
    for (let current = started.shift(); current; current = started.shift()) {
      const step = await current.first;
      if (!step.done) yield step.value;
      yield* current.parts;
      const next = waiting.pop();
      if (next) started.push(start(next));
    }
  } finally {
    done.abort();
  }
}

async function* readOnce(session: FlightSession, { bytes, needsOrder }: Command, signal: AbortSignal) {
  const { address } = session.settings;
  let info: FlightInfo | undefined;
  const descriptor = { type: DescriptorType.command, cmd: bytes };
  for await (const answer of session.call(FLIGHT_METHODS.getFlightInfo, descriptor, signal)) info = answer;
  if (!info) throw new SpiceError('source', aboutServer(address, 'gave no answer to GetFlightInfo.'));
  if (needsOrder && !info.ordered && info.endpoint.length > 1) {
    throw new SpiceError(
      'invalid_query',
      aboutServer(address, 'splits a sorted answer into parts of no stated order.'),
    );
  }
  let schema: Schema = [];
  let hasRows = false;
  for await (const part of readEndpoints(session, info.endpoint, signal)) {
    schema = part.schema;
    hasRows ||= part.batch !== undefined;
    if (part.batch) yield part;
  }
  if (!hasRows)
    yield { schema: schema.length === 0 && info.schema.length > 0 ? decodeSchema(info.schema) : schema, bytes: 0 };
}

/** Runs a command. It is repeated after a passing failure or an expired login, but never once it has given rows. */
export async function* readResult(
  session: FlightSession,
  command: Command,
  signal: AbortSignal,
): AsyncGenerator<Part, void> {
  async function start() {
    const rest = readOnce(session, command, signal);
    return { first: await rest.next(), rest };
  }
  let mayLogInAgain = true;
  function logInAgain(error: unknown) {
    if (!mayLogInAgain || !(error instanceof LoginExpired)) throw error;
    mayLogInAgain = false;
    return start();
  }
  const retriesFor = (error: unknown): number => (isPassing(error) ? session.settings.limits.max_retries : 0);
  const { first, rest } = await retry(
    () => start().catch(logInAgain),
    { retriesFor, firstDelay: 50, longestDelay: 5000 },
    signal,
  );
  try {
    if (!first.done) yield first.value;
    yield* rest;
  } finally {
    await rest.return();
  }
}
