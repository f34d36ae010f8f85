/** For work that is often done at once, and too small to be worth a promise. */
export type MaybePromise<Value> = Value | Promise<Value>;

/** As `then`, but at once for a value that is already there. */
export const andThen = <Value, Next>(
  value: MaybePromise<Value>,
  next: (value: Value) => MaybePromise<Next>,
): MaybePromise<Next> => (value instanceof Promise ? value.then(next) : next(value));
