/** The log is kept for an absent table while the others go on for this long, or this far. Then it must load again. */
const HOLD_MILLISECONDS = 5 * 60_000;
const HOLD_BYTES = 2n ** 30n;

/** What is remembered of a dataset that is not following at the moment. */
export interface InactiveMember {
  /** The position that its copy was stored with. The rest is true only of that copy. */
  readonly text: string | undefined;
  /** Its table had not changed by here. */
  readonly position: bigint;
  /** It needs the log from here on. Undefined if it will be loaded again. */
  readonly needs: bigint | undefined;
  /** How many times in a row it has failed to store what comes next. */
  readonly failures: number;
  /** A load that failed is not repeated before this time. */
  readonly loadsAfter: number;
}

/** The datasets that have left a stream, or have yet to join it, and are expected to come. */
export class InactiveMembers {
  readonly #inactive = new Map<string, InactiveMember>();
  /** The time and the stream's position when it first went on without each. */
  readonly #missedSince = new Map<string, { readonly time: number; readonly position: bigint }>();

  /** The positions that the log is kept from. */
  get needs(): bigint[] {
    return [...this.#inactive.values()].flatMap(({ needs }) => needs ?? []);
  }

  of(dataset: string, text: string | undefined): InactiveMember | undefined {
    const inactive = this.#inactive.get(dataset);
    return inactive?.text === text ? inactive : undefined;
  }

  add(dataset: string, inactive: InactiveMember): void {
    this.#inactive.set(dataset, inactive);
  }

  delete(dataset: string): void {
    this.#inactive.delete(dataset);
    this.#missedSince.delete(dataset);
  }

  /** Time in which the stream does not run is held against nobody. */
  pause(): void {
    this.#missedSince.clear();
  }

  /** The stream has come this far. */
  expire(position: bigint): void {
    const time = performance.now();
    for (const [dataset, inactive] of this.#inactive) {
      const since = this.#missedSince.get(dataset) ?? { time, position };
      this.#missedSince.set(dataset, since);
      if (time - since.time > HOLD_MILLISECONDS || position - since.position > HOLD_BYTES)
        this.#inactive.set(dataset, { ...inactive, needs: undefined });
    }
  }
}
