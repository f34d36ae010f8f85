/**
 * All the items, unless `isTooMany` says that the last one read passes a limit. Then they come as a stream again, from
 * the first. The source is stopped when that stream ends or is stopped.
 */
export async function readIfFew<Item>(
  items: AsyncIterable<Item> | Iterable<Item>,
  isTooMany: (item: Item) => boolean,
): Promise<Item[] | AsyncIterableIterator<Item>> {
  const source = Symbol.asyncIterator in items ? items[Symbol.asyncIterator]() : items[Symbol.iterator]();
  const first: Item[] = [];
  const all: AsyncIterableIterator<Item> = {
    next: async () => (first.length > 0 ? { value: first.shift() as Item } : source.next()),
    return: async () => (await source.return?.()) ?? { done: true, value: undefined },
    [Symbol.asyncIterator]: () => all,
  };
  for (let step = await source.next(); !step.done; step = await source.next()) {
    first.push(step.value);
    if (isTooMany(step.value)) return all;
  }
  return first;
}
