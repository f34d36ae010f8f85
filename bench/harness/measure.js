export function summarize(samples) {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return { median: (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2, min: sorted[0], max: sorted.at(-1) };
}

/**
 * Runs the contestants in turn, reversing the order each round so that drift in the machine favours none.
 * Each returns an object of figures. The result is `{ contestant: { figure: { median, min, max } } }`.
 */
export async function alternate(contestants, rounds) {
  const names = Object.keys(contestants);
  const samples = new Map(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name of round % 2 ? names.toReversed() : names) samples.get(name).push(await contestants[name]());
  }
  const summarizeEach = (runs) =>
    Object.fromEntries(Object.keys(runs[0]).map((figure) => [figure, summarize(runs.map((run) => run[figure]))]));
  return Object.fromEntries(names.map((name) => [name, summarizeEach(samples.get(name))]));
}

/** A contestant whose one figure is the time that `work` takes. */
export const timed = (work) => async () => {
  const start = performance.now();
  await work();
  return { ms: performance.now() - start };
};

export const total = (summaries) =>
  Object.fromEntries(['median', 'min', 'max'].map((key) => [key, summaries.reduce((sum, each) => sum + each[key], 0)]));

export const fastest = (...summaries) => summaries.reduce((best, next) => (next.median < best.median ? next : best));

/** A contestant whose `clients` each ask for one random number below `keys` after another. Its figure is `perSecond`. */
export function inProcess(clients, keys, seconds = 3) {
  return async () => {
    const start = performance.now();
    let count = 0;
    const repeat = async (ask) => {
      for (; performance.now() - start < 1000 * seconds; count++) await ask(Math.floor(Math.random() * keys));
    };
    await Promise.all(clients.map(repeat));
    return { perSecond: (1000 * count) / (performance.now() - start) };
  };
}
