/* Calls between threads. Messages keep their order, so calls begin in the order that they were made. */
import { createRequire } from 'node:module';
import { type MessagePort, parentPort, Worker, type WorkerOptions } from 'node:worker_threads';
import { createBirpc } from 'birpc';
import { abortError, kindOf, messageOf, SpiceError, throwIfAborted } from '../contracts/errors.ts';

type ArgumentsOf<Method> = Method extends (...args: infer Args) => unknown ? Args : never;
type ResultOf<Method> = Method extends (...args: never) => infer Result ? Awaited<Result> : never;
type Functions = Record<string, (...args: unknown[]) => unknown>;

const transfers = new WeakMap<object, ArrayBuffer[]>();

/** Marks a result, or a call's first argument, so that these buffers are moved to the other thread and not copied. */
export function transferring<Value extends object>(value: Value, buffers: ArrayBuffer[]): Value {
  transfers.set(value, buffers);
  return value;
}

/** Cloning would drop an error's kind and code, so they cross as plain members. */
const flatten = (error: unknown) => ({ kind: kindOf(error), message: messageOf(error), code: Object(error).code });

const connect = (port: Worker | MessagePort, api: object) =>
  createBirpc<Functions, object, false>(api, {
    post: (message) => port.postMessage(message, transfers.get(message.r ?? message.a?.[0])),
    on: (listener) => void port.on('message', listener),
    serialize: (message) => (message.e ? { ...message, e: flatten(message.e) } : message),
    deserialize: ({ e, ...message }) => ({ ...message, e: e && Object.assign(new SpiceError(e.kind, e.message), e) }),
    bind: 'functions',
    proxify: false,
    timeout: -1,
  });

/** An object that lives on a thread of its own. `name.worker.ts` makes it, and hands it to `serve`. */
export class Thread<Api> {
  readonly worker: Worker;
  readonly exited: Promise<void>;
  readonly #rpc: ReturnType<typeof connect>;
  #failure: SpiceError | undefined;

  /** The thread may call `listeners`. */
  constructor(name: string, options: WorkerOptions = {}, listeners: object = {}) {
    this.worker = new Worker(createRequire(import.meta.url).resolve(`#workers/${name}`), { ...options, execArgv: [] });
    this.#rpc = connect(this.worker, listeners);
    this.worker.on('error', (cause) => this.#fail(`The ${name} thread failed: ${messageOf(cause)}`));
    this.worker.on('exit', () => this.#fail(`The ${name} thread has stopped.`));
    this.exited = new Promise((resolve) => this.worker.on('exit', () => resolve()));
  }

  get isAlive(): boolean {
    return this.#failure === undefined;
  }

  call<Name extends keyof Api & string>(method: Name, ...args: ArgumentsOf<Api[Name]>): Promise<ResultOf<Api[Name]>> {
    return (this.#failure ? Promise.reject(this.#failure) : this.#rpc.$call(method, ...args)) as never;
  }

  async close(): Promise<void> {
    await this.worker.terminate();
  }

  #fail(message: string): void {
    this.#failure ??= new SpiceError('internal', message);
    this.#rpc.$close(this.#failure);
  }
}

/** Answers the calls of a `Thread`. Returns the way to call its listeners. */
export const serve = (api: object) => connect(parentPort as MessagePort, api).$callEvent;

/** A file that unpacks to more than this ends its thread, and not the runtime. */
const HEAP_MEGABYTES = 2048;

/** Calls `run` of `name.worker.ts` on a new thread, which has ended by the time this settles. */
export async function inWorker<Result>(name: string, job: unknown, signal: AbortSignal): Promise<Result> {
  throwIfAborted(signal);
  const resourceLimits = { maxOldGenerationSizeMb: HEAP_MEGABYTES };
  const thread = new Thread<{ run(job: unknown): Result }>(name, { resourceLimits });
  const stop = () => thread.close();
  signal.addEventListener('abort', stop);
  try {
    return await thread.call('run', job);
  } catch (error) {
    throw signal.aborted ? abortError(signal) : error;
  } finally {
    signal.removeEventListener('abort', stop);
    await stop();
  }
}
