import { kindOf } from '../contracts/errors.ts';
import type { WorkerConfig } from '../spicepod/config.ts';

/** Chooses among a worker's models. */
export class Router {
  readonly config: WorkerConfig;
  /** Smooth weighted round robin: the shares are exact over any run of requests as long as the weights' sum. */
  readonly #credits: number[];

  constructor(config: WorkerConfig) {
    this.config = config;
    this.#credits = config.routes.map(() => 0);
  }

  /** The models to try for the next request, in order. */
  next(): string[] {
    const { routing, routes } = this.config;
    if (routing === 'order') return routes.map(({ model }) => model);
    const credits = this.#credits;
    for (const [at, { weight }] of routes.entries()) (credits[at] as number) += weight;
    const chosen = credits.indexOf(Math.max(...credits));
    (credits[chosen] as number) -= routes.reduce((sum, { weight }) => sum + weight, 0);
    return routes.slice(chosen, chosen + 1).map(({ model }) => model);
  }
}

/** The items of the first candidate that gives any. Once one has, its failure is the request's. */
export async function* firstToAnswer<Candidate, Item>(
  candidates: readonly Candidate[],
  ask: (candidate: Candidate) => AsyncIterable<Item>,
): AsyncGenerator<Item> {
  for (const [at, candidate] of candidates.entries()) {
    let hasBegun = false;
    try {
      for await (const item of ask(candidate)) {
        hasBegun = true;
        yield item;
      }
      return;
    } catch (error) {
      if (hasBegun || at === candidates.length - 1 || kindOf(error) === 'cancelled') throw error;
    }
  }
}
