import { setMaxListeners } from 'node:events';
import pMap from 'p-map';
import type { CallContext } from './call-context.ts';

/** Works through the items, some at a time. The first failure cancels the others, and is thrown. */
export async function allOrAbort<Item, Outer extends CallContext>(
  items: readonly Item[],
  concurrency: number,
  context: Outer,
  work: (item: Item, context: Outer) => Promise<void>,
): Promise<void> {
  if (items.length === 1) return work(items[0] as Item, context);
  const own = new AbortController();
  const { signal } = own;
  setMaxListeners(0, signal);
  if (context.signal.aborted) own.abort(context.signal.reason);
  context.signal.addEventListener('abort', () => own.abort(context.signal.reason), { signal });
  await pMap(items, (item) => work(item, { ...context, signal }), { concurrency }).finally(() => own.abort());
}
