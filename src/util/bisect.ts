/** The first place from `low` up to `high` that `isReached`, or else `high`. All later places must be reached too. */
export function firstReached(low: number, high: number, isReached: (at: number) => boolean): number {
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isReached(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Which of the parts that begin at `starts` holds the item with this number. Empty parts are passed over. */
export const partHolding = (starts: ArrayLike<number>, number: number): number =>
  firstReached(0, starts.length, (at) => (starts[at] as number) > number) - 1;
