import { setMaxListeners } from 'node:events';
import pMap from 'p-map';
import type { Errand } from './errand.ts';

/** Works through the items, some at a time. The first failure cancels the others, and is thrown. */
export async function allOrAbort<Item, Outer extends Errand>(
  items: readonly Item[],
  concurrency: number,
  errand: Outer,
  work: (item: Item, errand: Outer) => Promise<void>,
): Promise<void> {
  if (items.length === 1) return work(items[0] as Item, errand);
  const own = new AbortController();
  const { signal } = own;
  setMaxListeners(0, signal);
  if (errand.signal.aborted) own.abort(errand.signal.reason);
  errand.signal.addEventListener('abort', () => own.abort(errand.signal.reason), { signal });
  await pMap(items, (item) => work(item, { ...errand, signal }), { concurrency }).finally(() => own.abort());
}
