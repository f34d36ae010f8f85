import type { Batch, Column } from '../../contracts/batch.ts';
import { kindOf, SpiceError } from '../../contracts/errors.ts';
import { FellBehind, type Update } from '../../datasets/subscriptions/subscription.ts';
import { columnFromCells } from '../../encoding/cells.ts';
import { changeEventSchema, Op, UPDATE_BEGINS, UPDATE_ENDS } from '../../encoding/flight/changes.ts';
import { type FLIGHT_METHODS, FlightData } from '../../encoding/flight/flight.ts';
import { flightFormat } from '../../encoding/flight/result-format.ts';
import type { Backend } from '../backend.ts';
import type { CallOf } from './call.ts';
import { invalid, Refusal } from './errors.ts';
import { status } from './grpc/status.ts';
import { tableAtPath } from './put-rows.ts';

type ExchangeCall = CallOf<typeof FLIGHT_METHODS.doExchange>;

/** Protobuf merges messages that follow each other. */
const marked = (message: Uint8Array, appMetadata: Uint8Array): Uint8Array =>
  Buffer.concat([message, FlightData.encode({ appMetadata })]);

const stepsOf = (size: number, count: number): Int32Array => new Int32Array(count + 1).map((_, at) => at * size);

/** The texts, over and over. */
function repeated(texts: readonly string[], times: number): Column {
  const sizes = texts.map((text) => Buffer.byteLength(text));
  const length = texts.length * times;
  const offsets = new Int32Array(length + 1);
  for (let at = 0; at < length; at++) offsets[at + 1] = (offsets[at] as number) + (sizes[at % sizes.length] as number);
  return { length, nullCount: 0, offsets, values: Buffer.alloc(offsets[length] as number, texts.join('')) };
}

function eventsOf(op: string, { primaryKey }: Update, { length, columns }: Batch): Batch {
  const keys = {
    length,
    nullCount: 0,
    offsets: stepsOf(primaryKey.length, length),
    children: [repeated(primaryKey, length)],
  };
  return { length, columns: [repeated([op], length), keys, { length, nullCount: 0, children: columns }] };
}

async function* eventsIn(update: Update): AsyncGenerator<Batch> {
  const { kind, schema, batches } = update;
  if (kind === 'snapshot')
    yield eventsOf(Op.truncate, update, {
      length: 1,
      columns: schema.map(({ type }) => columnFromCells(type, [null])),
    });
  for await (const batch of batches) yield eventsOf(kind === 'snapshot' ? Op.read : Op.create, update, batch);
}

/** DoExchange: each call follows one dataset until its client leaves. */
export class Exchanges {
  readonly #backend: Backend;
  readonly #maxMessageSize: number;
  readonly #calls = new Set<ExchangeCall>();
  #ending = false;

  constructor(backend: Backend, maxMessageSize: number) {
    this.#backend = backend;
    this.#maxMessageSize = maxMessageSize;
  }

  async serve(call: ExchangeCall): Promise<void> {
    const { done, value: first } = await call.requests().next();
    const path = done ? undefined : first.flightDescriptor?.path;
    if (!path?.length) throw invalid('The first message of DoExchange must hold the PATH descriptor of a dataset.');
    const subscription = this.#backend.subscribe(tableAtPath(path), call.origin.caller, call.signal);
    // This also ends a wait for a client that has stopped reading.
    subscription.signal.addEventListener('abort', call.abort);
    this.#calls.add(call);
    if (this.#ending) call.abort();
    try {
      for await (const update of subscription.updates()) await this.#send(call, update);
    } catch (error) {
      const { reason } = subscription.signal;
      if (reason instanceof FellBehind) throw new Refusal(status.DATA_LOSS, reason.message);
      if (kindOf(reason) === 'not_ready') throw reason;
      if (this.#ending) throw new SpiceError('not_ready', 'The runtime is shutting down. Subscribe again.');
      throw this.#backend.redacted(error);
    } finally {
      subscription.signal.removeEventListener('abort', call.abort);
      this.#calls.delete(call);
    }
  }

  /** A subscription never ends by itself, so a shutdown does not wait for one. */
  endAll(): void {
    this.#ending = true;
    for (const call of this.#calls) call.abort();
  }

  async #send(call: ExchangeCall, update: Update): Promise<void> {
    const encoder = flightFormat(this.#maxMessageSize, { joins: false }).createEncoder(
      changeEventSchema(update.schema),
    );
    let previous: Uint8Array | undefined;
    for await (const events of eventsIn(update)) {
      for (const message of encoder.push(events)) {
        if (previous) await call.sendEncoded(previous);
        previous = previous ? message : marked(message, UPDATE_BEGINS);
      }
    }
    if (previous) await call.sendEncoded(marked(previous, UPDATE_ENDS));
  }
}
