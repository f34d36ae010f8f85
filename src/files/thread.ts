import { createRequire } from 'node:module';
import { parentPort, Worker } from 'node:worker_threads';
import { type ErrorKind, kindOf, messageOf, SpiceError } from '../contracts/errors.ts';

type Answer = { id: number } & ({ value: unknown } | { error: { kind: ErrorKind; message: string } });
type ArgumentsOf<Method> = Method extends (...args: infer Args) => unknown ? Args : never;
type ResultOf<Method> = Method extends (...args: never) => infer Result ? Awaited<Result> : never;

/** An object that lives on a thread of its own. `name.worker.ts` makes it, and hands it to `serve`. */
export class Thread<Api> {
  readonly #worker: Worker;
  readonly #waiting = new Map<number, { resolve(value: never): void; reject(error: Error): void }>();
  #calls = 0;
  #failure: SpiceError | undefined;

  constructor(name: string, workerData: unknown) {
    this.#worker = new Worker(createRequire(import.meta.url).resolve(`#workers/${name}`), { workerData, execArgv: [] });
    this.#worker.on('message', (answer: Answer) => {
      const waiting = this.#waiting.get(answer.id);
      this.#waiting.delete(answer.id);
      if ('error' in answer) waiting?.reject(new SpiceError(answer.error.kind, answer.error.message));
      else waiting?.resolve(answer.value as never);
    });
    this.#worker.on('error', (error) => this.#fail(messageOf(error)));
    this.#worker.on('exit', () => this.#fail(`The ${name} thread has stopped.`));
  }

  call<Name extends keyof Api>(method: Name, ...args: ArgumentsOf<Api[Name]>): Promise<ResultOf<Api[Name]>> {
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      const id = ++this.#calls;
      this.#waiting.set(id, { resolve, reject });
      this.#worker.postMessage({ id, method, args });
    });
  }

  async close(): Promise<void> {
    await this.#worker.terminate();
  }

  #fail(message: string): void {
    this.#failure ??= new SpiceError('internal', message);
    for (const { reject } of this.#waiting.values()) reject(this.#failure);
    this.#waiting.clear();
  }
}

/** Answers the calls of a `Thread`. */
export function serve(api: object): void {
  parentPort?.on('message', async ({ id, method, args }) => {
    try {
      parentPort?.postMessage({ id, value: await Reflect.get(api, method).apply(api, args) });
    } catch (error) {
      parentPort?.postMessage({ id, error: { kind: kindOf(error), message: messageOf(error) } });
    }
  });
}
