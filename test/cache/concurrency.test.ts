import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { deferred, movableClock, openCache, scripted } from './support.ts';

test('identical misses share one run, and no-cache has its own', async () => {
  const { ask } = openCache();
  const held = deferred();
  const query = scripted('q', ['a', held.promise]);
  const answers = Promise.all([ask(query), ask(query), ask(query, { cacheControl: 'no-cache' })]);
  await setImmediate();
  held.resolve('b');
  expect(await answers).toEqual(['MISS', 'HIT', 'BYPASS'].map((status) => ({ status, values: ['a', 'b'] })));
  expect(query.runs).toHaveLength(2);
});

test('a shared run outlives the client that began it, and is cancelled with the last', async () => {
  const { ask, holds } = openCache();
  const held = deferred();
  const first = new AbortController();
  const second = new AbortController();
  const query = scripted('q', [held.promise]);
  const answers = [first, second].map(({ signal }) => ask(query, { signal }).catch((error) => error.kind));
  await setImmediate();
  first.abort();
  expect([await answers[0], query.runs[0].aborted]).toEqual(['cancelled', false]);
  second.abort();
  expect([await answers[1], query.runs[0].aborted]).toEqual(['cancelled', true]);
  held.resolve('late');
  await setImmediate();
  expect(await holds(query)).toBe(false);
});

test('a failure reaches every client of the run, and the next one runs it again', async () => {
  const { ask } = openCache();
  const held = deferred();
  const query = scripted('q', ['a', held.promise]);
  const answers = Promise.all([ask(query), ask(query)].map((answer) => answer.catch((error) => error.message)));
  await setImmediate();
  held.reject(new Error('boom'));
  expect(await answers).toEqual(['boom', 'boom']);
  expect(await ask(scripted('q'))).toEqual({ status: 'MISS', values: ['q'] });
});

test('clients of a result that is too large to keep each get all of it', async () => {
  const { ask, holds } = openCache({ maxSize: 10_000 });
  const values = [...'abcdef'].map((letter) => letter.repeat(4000));
  const query = scripted('q', values);
  expect(await Promise.all([ask(query), ask(query)])).toEqual(Array(2).fill({ status: 'MISS', values }));
  expect(await holds(query)).toBe(false);
});

test('a query that began before a refresh is neither joined nor stored after it', async () => {
  const { ask } = openCache();
  const table = { version: 1 };
  const held = deferred();
  const early = ask(scripted('q', [held.promise], [table]));
  await setImmediate();
  table.version++;
  const late = scripted('q', ['new'], [table]);
  expect(await ask(late)).toEqual({ status: 'MISS', values: ['new'] });
  held.resolve('old');
  expect((await early).values).toEqual(['old']);
  expect(await ask(late)).toEqual({ status: 'HIT', values: ['new'] });
});

test('a slow run does not replace the answer of one that began later', async () => {
  const { ask } = openCache();
  const held = deferred();
  const slow = ask(scripted('q', [held.promise]));
  await setImmediate();
  await ask(scripted('q', ['new']), { cacheControl: 'no-cache' });
  held.resolve('old');
  await slow;
  expect(await ask(scripted('q'))).toEqual({ status: 'HIT', values: ['new'] });
});

test('a stale entry is renewed by one run at a time, and stays if that fails', async () => {
  const { ask, warnings } = openCache({ itemTtl: 10_000, staleWhileRevalidateTtl: 100_000 });
  const advance = movableClock();
  await ask(scripted('q', ['old']));
  advance(11);
  const held = deferred();
  const failing = scripted('q', [held.promise]);
  for (let turn = 0; turn < 3; turn++) expect(await ask(failing)).toEqual({ status: 'STALE', values: ['old'] });
  held.reject(new Error('boom'));
  await setImmediate();
  expect([failing.runs.length, warnings]).toEqual([1, [expect.stringContaining('boom')]]);

  expect(await ask(scripted('q', ['new']))).toEqual({ status: 'STALE', values: ['old'] });
  await setImmediate();
  expect(await ask(failing)).toEqual({ status: 'HIT', values: ['new'] });
});

test('in any order of events, no answer is older than the last refresh before its request', async () => {
  const advance = movableClock();
  const step = fc.tuple(fc.constantFrom('ask', 'ask', 'bypass', 'refresh', 'finish', 'leave', 'age'), fc.nat(5));
  const policy = fc.constantFrom('lru', 'tiny_lfu');
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 60 }), policy, async (steps, evictionPolicy) => {
      const maxSize = 6000;
      const { cache, ask } = openCache({ maxSize, evictionPolicy, itemTtl: 10_000, staleWhileRevalidateTtl: 10_000 });
      const table = { version: 0 };
      const running = [];
      const clients = [];
      const wrong = [];
      const run = (name) => {
        const value = `${name}:${table.version}`;
        const held = deferred();
        running.push(() => held.resolve(value));
        return [held.promise];
      };
      const request = (name, cacheControl) => {
        const client = new AbortController();
        const least = table.version;
        client.done = ask(
          scripted(name, () => run(name), [table]),
          { signal: client.signal, cacheControl },
        ).then(
          ({ values: [value] }) => (value.startsWith(name) && value.split(':')[1] >= least) || wrong.push(value),
          (error) => client.signal.aborted || wrong.push(error),
        );
        clients.push(client);
      };
      for (const [action, n] of steps) {
        if (action === 'refresh') table.version++;
        else if (action === 'age') advance(3 * n);
        else if (action === 'finish') running.splice(n % running.length, 1)[0]?.();
        else if (action === 'leave') clients.at(-n)?.abort();
        else request(`q${n % 3}`, action === 'bypass' ? 'no-cache' : undefined);
        await setImmediate();
        expect(cache.bytes).toBeLessThanOrEqual(maxSize);
      }
      for (const finish of running) finish();
      await Promise.all(clients.map(({ done }) => done));
      expect(wrong).toEqual([]);
    }),
    { seed: 1, numRuns: 100 },
  );
});
