import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { Client, connectivityState, credentials, Metadata, type ServiceError, status } from '@grpc/grpc-js';
import { type Batch, batchesOf } from '../../contracts/batch.ts';
import { SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';
import { readIpc } from '../../encoding/arrow/reader.ts';
import { SPARK_SETTINGS } from '../../sql/dialects/spark.ts';
import type { SparkAddress } from '../../util/spark-address.ts';
import { conformer } from '../sources/conform.ts';
import { type DataSource, ExecutePlanResponse, INTERRUPT_ONE_OPERATION, REQUESTS } from './protocol.ts';

const CONNECT_TIMEOUT = 10_000;
/** For the calls that tidy up, which nobody waits for. */
const PARTING_TIMEOUT = 5000;
const MAX_MESSAGE_BYTES = 128 * 2 ** 20;
const MAX_REASON = 600;
/** A query may be silent for hours, so only pings find a server that has gone. gRPC servers allow one in five minutes. */
const PING_INTERVAL = 301_000;

const asItIs = (bytes: Buffer): Buffer => bytes;

/** Sessions on one Spark Connect server. */
export class SparkServer {
  readonly address: SparkAddress;
  readonly #parting = new Set<Promise<unknown>>();
  #client: Client | undefined;

  constructor(address: SparkAddress) {
    this.address = address;
  }

  /** Each statement gets a session of its own, since one that the server has lost would come back without its settings. */
  async open(signal: AbortSignal): Promise<SparkSession> {
    const session = new SparkSession(this);
    await session.configure(signal).catch((error) => {
      session.release();
      throw error;
    });
    return session;
  }

  /** The responses. What Spark itself refuses or fails on is `invalid_query`. */
  async *call(method: keyof typeof REQUESTS, request: object, signal: AbortSignal): AsyncGenerator<Buffer> {
    throwIfAborted(signal);
    const { token, headers, user } = this.address;
    const client = this.#connected();
    const metadata = new Metadata();
    for (const [name, value] of Object.entries({ ...headers, ...(token && { authorization: `Bearer ${token}` }) }))
      metadata.set(name, value);
    const body = REQUESTS[method].encode({ ...request, userContext: { userId: user } });
    const call = client.makeServerStreamRequest(
      `/spark.connect.SparkConnectService/${method}`,
      asItIs,
      asItIs,
      body,
      metadata,
    );
    const cancel = (): void => call.cancel();
    const isReady = (): boolean => client.getChannel().getConnectivityState(false) === connectivityState.READY;
    const connecting = isReady() ? undefined : setTimeout(() => isReady() || cancel(), CONNECT_TIMEOUT);
    signal.addEventListener('abort', cancel);
    try {
      yield* call.on('error', () => {});
      throwIfAborted(signal);
    } catch (error) {
      throwIfAborted(signal);
      throw this.#failure(error as ServiceError, client);
    } finally {
      clearTimeout(connecting);
      signal.removeEventListener('abort', cancel);
      cancel();
    }
  }

  /** A call whose outcome does not matter. */
  tell(method: keyof typeof REQUESTS, request: object): void {
    const told = this.call(method, request, AbortSignal.timeout(PARTING_TIMEOUT));
    const ended = told
      .next()
      .then(
        () => told.return(undefined),
        () => undefined,
      )
      .finally(() => this.#parting.delete(ended));
    this.#parting.add(ended);
  }

  async close(): Promise<void> {
    await Promise.all(this.#parting);
    this.#client?.close();
    this.#client = undefined;
  }

  #connected(): Client {
    const { target, encrypted } = this.address;
    this.#client ??= new Client(`dns:${target}`, encrypted ? credentials.createSsl() : credentials.createInsecure(), {
      'grpc.primary_user_agent': 'spice-ts',
      'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
      'grpc.keepalive_time_ms': PING_INTERVAL,
      'grpc-node.flow_control_window': 2 ** 22,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.service_config_disable_resolution': 1,
      'grpc.enable_http_proxy': 0,
    });
    return this.#client;
  }

  #failure({ code, details = '' }: ServiceError, client: Client): SpiceError {
    const { target, token } = this.address;
    const reason = (details.split(/\n|; line \d/, 1)[0] ?? '').replaceAll(token ?? '\0', '***').slice(0, MAX_REASON);
    if (code === status.INTERNAL || code === status.UNKNOWN || code === status.INVALID_ARGUMENT)
      return new SpiceError('invalid_query', `Spark says: ${reason}`);
    if (code === status.UNAUTHENTICATED || code === status.PERMISSION_DENIED)
      return new SpiceError('source', `Spark at ${target} refused the token. Check it.`);
    // A client that failed to connect fails every call until its backoff ends, while a new one tries at once.
    if (this.#client === client) this.#client = undefined;
    client.close();
    return new SpiceError(
      'source',
      `Cannot reach Spark Connect at ${target}: ${code === status.CANCELLED ? 'it did not answer' : reason}`,
    );
  }
}

export class SparkSession {
  readonly #server: SparkServer;
  readonly #id = { sessionId: randomUUID() };

  constructor(server: SparkServer) {
    this.#server = server;
  }

  async configure(signal: AbortSignal): Promise<void> {
    const pairs = Object.entries(SPARK_SETTINGS).map(([key, value]) => ({ key, value }));
    for await (const _ of this.#server.call('Config', { ...this.#id, operation: { set: { pairs } } }, signal));
  }

  async createView(name: string, dataSource: DataSource, signal: AbortSignal): Promise<void> {
    for await (const _ of this.#execute(
      { command: { createView: { name, input: { read: { dataSource } } } } },
      signal,
    ));
  }

  /** Each message is an Arrow stream of its own. Even a result without rows has one. */
  async *results(
    query: string,
    signal: AbortSignal,
  ): AsyncGenerator<{ schema: Schema; batches: AsyncIterable<Batch> }> {
    for await (const response of this.#execute({ root: { sql: { query } } }, signal)) {
      const data = ExecutePlanResponse.decode(response).arrowBatch?.data;
      if (!data) continue;
      const stream = await readIpc(Readable.from([data]));
      yield { schema: stream.schema, batches: batchesOf(stream) };
    }
  }

  /** The rows, with exactly the types `wanted`. */
  async *rows(query: string, wanted: Schema, signal: AbortSignal): AsyncGenerator<Batch> {
    for await (const { schema, batches } of this.results(query, signal)) {
      const conform = conformer(schema, wanted);
      for await (const batch of batches) yield conform(batch);
    }
  }

  release(): void {
    this.#server.tell('ReleaseSession', this.#id);
  }

  async *#execute(plan: object, signal: AbortSignal): AsyncGenerator<Buffer> {
    const operationId = randomUUID();
    let isRunning = true;
    try {
      yield* this.#server.call('ExecutePlan', { ...this.#id, operationId, plan, clientType: 'spice-ts' }, signal);
      isRunning = false;
    } finally {
      if (isRunning)
        this.#server.tell('Interrupt', { ...this.#id, operationId, interruptType: INTERRUPT_ONE_OPERATION });
    }
  }
}
