/*
 * The engine's limit does not count the values that expressions make on their way, such as the lists of
 * nested lambdas. So the process's own memory is watched while a query works, and the query is stopped if that grows
 * by much more than the engine may hold.
 */
import { SpiceError } from '../../contracts/errors.ts';
import { availableMemory } from '../../util/memory.ts';

const INTERVAL_MS = 25;
/** For the allocator's spare pages, and for threads that start meanwhile. */
const SLACK_BYTES = 384 * 2 ** 20;
/** Above this share of the machine, growth by the slack alone is too much. */
const NEARLY_FULL = 0.95;

interface Watched {
  readonly controller: AbortController;
  isOver?: boolean;
  /** The least that has been seen since the work began. */
  least: number;
}

export const memoryOverrun = (): SpiceError =>
  new SpiceError(
    'out_of_memory',
    'The query took more memory than its limit. Raise runtime.query.memory_limit, or make the query compute shorter values.',
  );

export class MemoryWatch {
  readonly #limit: number;
  readonly #full = NEARLY_FULL * availableMemory();
  readonly #watched = new Set<Watched>();
  #timer: NodeJS.Timeout | undefined;

  constructor(engineLimit: number) {
    this.#limit = engineLimit;
  }

  /** Whether work that has outgrown the limit is still going on. */
  get isOverrun(): boolean {
    return [...this.#watched].some(({ isOver }) => isOver);
  }

  /** Gives the way to say that the work has ended. */
  add(controller: AbortController): () => void {
    const watched = { controller, least: Number.POSITIVE_INFINITY };
    this.#watched.add(watched);
    this.#timer ??= setInterval(() => this.#check(), INTERVAL_MS).unref();
    return () => this.#watched.delete(watched);
  }

  #check(): void {
    if (this.#watched.size === 0) {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
    const { rss, heapTotal, external } = process.memoryUsage();
    const native = rss - heapTotal - external;
    const allowed = SLACK_BYTES + (rss > this.#full ? 0 : this.#limit);
    for (const watched of this.#watched) {
      watched.least = Math.min(watched.least, native);
      watched.isOver = native - watched.least > allowed;
      if (watched.isOver) watched.controller.abort(memoryOverrun());
    }
  }
}
