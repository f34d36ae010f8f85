// Quick queries read tiny objects from the range cache, and must follow the store as a scan would.
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Catalog } from '../../src/catalog/catalog.ts';
import { never } from '../contract/connector-host.ts';
import { useHost } from '../files/support.ts';
import { csv, start } from '../refresh/support.ts';
import { learn, longWays, UNCACHED } from '../support/long-ways.ts';
import { watchedServer } from '../support/s3.ts';
import { isRangeRequest, refusal, useS3 } from './support.ts';

const host = useHost();
const s3 = useS3();
const HOUR = 3_600_000;

/** The lender times its store, so the clock moves only when a test says so. */
const stopClock = () => vi.useFakeTimers({ toFake: ['performance'] });
afterEach(() => vi.useRealTimers());

async function opened(key, content, params) {
  await s3.put(key, content);
  const table = await host.open(s3.dataset(key, params));
  stopClock();
  return table;
}

describe('a loan', () => {
  const idsIn = async ({ sql }) => (await host.engine.rows(`SELECT id::INT AS id FROM ${sql}`)).map(({ id }) => id);

  test.each([
    ['csv', async (id) => csv('id', [id])],
    ['parquet', (id) => host.encode(`SELECT ${id} AS id`)],
  ])('of a %s object stays the same for one request, until the object changes', async (format, contentOf) => {
    const table = await opened(`same.${format}`, await contentOf(1));
    const loan = await table.lend(never());
    expect(await idsIn(loan)).toEqual([1]);
    s3.requests.length = 0;
    expect(await table.lend(never())).toBe(loan);
    expect(s3.requests.map(({ method }) => method)).toEqual(['HEAD']);
    await s3.put(`same.${format}`, await contentOf(2));
    expect(await idsIn(await table.lend(never()))).toEqual([2]);
  });

  test('is refused for a large object, of which nothing is fetched', async () => {
    const table = await opened('large.csv', csv('id', Array(200_000).fill(1)));
    s3.requests.length = 0;
    expect(await table.lend(never())).toBeUndefined();
    expect(s3.requests.filter(isRangeRequest)).toEqual([]);
  });

  test.each([
    ['the cache keeps nothing', csv('id', [1]), { range_cache_size: 0 }],
    ['the object must be converted', Buffer.from('\ufeffid\n1\n', 'utf16le'), {}],
  ])('is refused if %s', async (_, content, params) => {
    const table = await opened('passing.csv', content, params);
    expect(await table.lend(never())).toBeUndefined();
  });

  test('is refused for a file that comes only whole', async () => {
    const web = await watchedServer((_, response) => response.end(csv('id', [1])));
    onTestFinished(web.stop);
    const table = await host.open({ from: `${web.url}/whole.csv` });
    stopClock();
    expect(await table.lend(never())).toBeUndefined();
  });

  test('is refused while the store is slow, which is asked ever more rarely', async () => {
    const table = await opened('far.csv', csv('id', [1]));
    s3.intercept = (_request, _response, proceed) => {
      vi.advanceTimersByTime(20);
      proceed();
    };
    s3.requests.length = 0;
    for (let elapsed = 0; elapsed < HOUR; elapsed += 1000) {
      expect(await table.lend(never())).toBeUndefined();
      vi.advanceTimersByTime(1000);
    }
    expect(s3.requests.length).toBeLessThan(30);
    s3.intercept = undefined;
    vi.advanceTimersByTime(HOUR);
    expect(await idsIn(await table.lend(never()))).toEqual([1]);
  });
});

test('a quick query sees each change of the objects, and a refusal of the store', async () => {
  const sqlFor = (end) => `SELECT v, count(*) AS n FROM t WHERE id < ${end} GROUP BY v ORDER BY v`;
  await s3.put('quick/a.csv', csv('id,v', ['1,a']));
  const server = await start({ ...UNCACHED, datasets: [{ name: 't', ...s3.dataset('quick/') }] });
  const [count, find] = [longWays(), vi.spyOn(Catalog.prototype, 'find')];
  onTestFinished(() => find.mockRestore());
  await server.rows('FROM t');
  const table = find.mock.results.at(-1).value.table();
  async function becomeQuick() {
    stopClock();
    vi.advanceTimersByTime(HOUR);
    await table.lend(never());
    vi.useRealTimers();
    await learn(server, count, sqlFor);
    // Enough for a copy in the engine.
    for (let end = 0; end < 20; end++) await server.rows(sqlFor(end));
  }
  for (const [change, lines] of [
    [() => s3.put('quick/a.csv', csv('id,v', ['1,b'])), ['b,1']],
    [() => s3.put('quick/b.csv', csv('v,id', ['c,2'])), ['b,1', 'c,1']],
    [() => s3.delete('quick/a.csv'), ['c,1']],
  ]) {
    await becomeQuick();
    await change();
    expect(await server.lines(sqlFor(9))).toEqual(lines);
  }
  await becomeQuick();
  s3.intercept = refusal(403, 'AccessDenied');
  await expect(server.rows(sqlFor(9))).rejects.toThrow('403');
});
