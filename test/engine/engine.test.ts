import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { batchesOf } from '../../src/contracts/batch.ts';
import { arrowTypeName, UTF8 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { openEngine } from '../../src/engine/engine.ts';
import { EngineSession } from '../../src/engine/session.ts';

let engine;
const { signal } = new AbortController();
beforeAll(async () => {
  engine = await openEngine({});
});
afterAll(() => engine.close());

async function countRows(stream) {
  let rows = 0;
  for await (const batch of batchesOf(stream)) rows += batch.length;
  return rows;
}

/** Streams a query out and stages it back in, then lets the engine compare the two. */
async function differencesAfterRoundTrip(sql) {
  const source = await engine.conform(`(${sql})`);
  const stream = await engine.stream(`SELECT * FROM ${source.sql}`);
  const copy = await engine.stage(stream.schema, batchesOf(stream), signal);
  const [counts] =
    await engine.rows(`SELECT count(*) AS total, count(*) FILTER (a.text IS DISTINCT FROM b.text) AS different
    FROM (SELECT t::VARCHAR AS text FROM ${source.sql} AS t) AS a POSITIONAL JOIN (SELECT t::VARCHAR AS text FROM ${copy.sql} AS t) AS b`);
  copy.release();
  expect(counts.total).toBeGreaterThan(0n);
  return counts.different;
}

describe('values', () => {
  test('the extremes of every type survive the way out and back in', async () => {
    const sql =
      'SELECT * EXCLUDE (hugeint, uhugeint, "interval", empty_struct, tuple, timestamp_tz_ns) FROM test_all_types()';
    expect(await differencesAfterRoundTrip(sql)).toBe(0n);
  });

  test('nested and long values survive in any order, over many chunks', async () => {
    const sql = `SELECT repeat(chr(200 + i::INT % 50), i % 90) AS text, to_microseconds(i * 1001) + to_months(i::INT) AS span,
      CASE WHEN i % 7 > 0 THEN list_transform(range(i % 5), lambda x: {n: nullif(x, 2), s: repeat('ab', x * 5), l: [x, i]}) END[2:] AS list,
      CASE WHEN i % 3 > 0 THEN [[i, NULL, 1]::BIGINT[3]] END AS arrays, map([i], ['value number ' || i]) AS map,
      (-i * 0.25)::DECIMAL(9, 2) AS d9, (i % 99 - 50)::DECIMAL(4, 1) AS d4, (-i)::DECIMAL(18, 3) AS d18, nullif(i % 3, 2) = 1 AS flag,
      CASE i % 3 WHEN 0 THEN i::UNION(n BIGINT, s VARCHAR) WHEN 1 THEN i::VARCHAR::UNION(n BIGINT, s VARCHAR) END AS choice
      FROM range(7000) AS r(i) ORDER BY hash(i)`;
    expect(await differencesAfterRoundTrip(sql)).toBe(0n);
  });

  test('stretches of long strings survive the odd short, empty or missing one', async () => {
    const sql = `SELECT CASE i % 1013 WHEN 0 THEN NULL WHEN 1 THEN '' WHEN 2 THEN 'twelve bytes' WHEN 500 THEN NULL
      WHEN 700 THEN '' WHEN 900 THEN 'a' ELSE 'thirteen byte' || repeat('é', i % 9) END AS text FROM range(7000) AS r(i)`;
    expect(await differencesAfterRoundTrip(sql)).toBe(0n);
  });

  test('types without an Arrow twin become text, at any depth', async () => {
    const id = '00000000-0000-4000-8000-000000000001';
    const sql = `SELECT '${id}'::UUID AS id, [{e: 'b'::ENUM('a', 'b'), n: 1::HUGEINT}] AS nested, '101'::BIT AS bits, {a: 1}::VARIANT AS v, row(1, 'x') AS r`;
    expect(await engine.rows(sql)).toEqual([
      { id, nested: [{ e: 'b', n: 1n }], bits: '101', v: '{"a":1}', r: { c0: 1, c1: 'x' } },
    ]);
    const stream = await engine.stream(sql);
    expect(stream.schema).toEqual(await engine.describe(sql));
    expect(await countRows(stream)).toBe(1);
  });

  test('a sum is Int64, fails when it does not fit, and can be asked for wide', async () => {
    const sql = 'SELECT sum(9223372036854775807) AS total FROM range(2)';
    expect((await engine.describe(sql)).map(({ type }) => arrowTypeName(type))).toEqual(['Int64']);
    await expect(countRows(await engine.stream(sql))).rejects.toThrow(/does not fit Int64/);
    expect(await engine.rows(sql)).toEqual([{ total: 2n ** 64n - 2n }]);
  });

  test('rows without columns are staged by their number', async () => {
    const copy = await engine.stage(
      [],
      (async function* () {
        yield { length: 5000, columns: [] };
      })(),
      signal,
    );
    expect(await engine.rows(`SELECT count(*) AS n FROM ${copy.sql}`)).toEqual([{ n: 5000n }]);
  });

  test('text that is not UTF-8 is refused by its column', async () => {
    const batch = batchFromRows(
      [{ name: 'note', type: { kind: 'binary' } }],
      [[Uint8Array.of(0xc3)], [Uint8Array.of(0xa9)]],
    );
    const staging = engine.stage(
      [{ name: 'note', type: UTF8 }],
      (async function* () {
        yield batch;
      })(),
      signal,
    );
    await expect(staging).rejects.toThrow(/Column "note".*not valid UTF-8/);
  });
});

test.each(["it''s", 'é😀', '$1', '\\'])('the parser is given the text %s as it is', async (text) => {
  const { body } = await engine.parse(`SELECT '${text}'`);
  expect(body.items[0].expr.text).toBe(text.replace("''", "'"));
});

describe('fetching ahead', () => {
  /** The chunks that are fetched for a reader that stops after `batches`, beyond those. */
  async function fetchedAhead(sql, batches) {
    const fetches = vi.spyOn(EngineSession.prototype, 'call');
    const stream = await engine.stream(sql);
    onTestFinished(() => stream.close());
    fetches.mockClear();
    for (let read = 0; read < batches; read++) await stream.next();
    for (let settled = 0; settled < fetches.mock.calls.length; settled++) await fetches.mock.results[settled].value;
    const count = fetches.mock.calls.length - batches;
    fetches.mockRestore();
    return count;
  }
  const rowsOfBytes = (bytes) => `SELECT repeat('x', ${bytes}) FROM range(1000000000)`;

  test('stops at a number of chunks, and sooner if they are large', async () => {
    expect(await fetchedAhead(rowsOfBytes(1), 2)).toBe(32);
    expect(await fetchedAhead(rowsOfBytes(3000), 2)).toBe(1);
  });

  test('the engine itself works only a little ahead of a stalled reader of long text', async () => {
    await engine.run('CREATE SEQUENCE produced');
    await fetchedAhead(`SELECT nextval('produced'), repeat('x', 1000) FROM range(2000000)`, 2);
    const [{ rows }] = await engine.rows(
      "SELECT last_value AS rows FROM duckdb_sequences() WHERE sequence_name = 'produced'",
    );
    expect(rows).toBeGreaterThan(4000n);
    expect(rows).toBeLessThan(100_000n);
  });

  test('streams that nobody reads share a limit', async () => {
    const counts = [];
    for (let stream = 0; stream < 12; stream++) counts.push(await fetchedAhead(rowsOfBytes(500), 2));
    expect([counts[0], counts[11]]).toEqual([5, 1]);
  });

  test('closing them gives that room back', async () => {
    expect(await fetchedAhead(rowsOfBytes(500), 2)).toBe(5);
  });
});

describe('failures', () => {
  test('a stream that fails part-way says why', async () => {
    const stream = await engine.stream(
      "SELECT CASE WHEN i < 1500000 THEN i ELSE error('row too late') END FROM range(2000000) AS r(i)",
    );
    await expect(countRows(stream)).rejects.toThrow(/row too late/);
    await expect(stream.next()).rejects.toThrow(/row too late/);
  });

  test('a message does not quote the SQL', async () => {
    await expect(engine.stream('SELECT missing FROM range(1)')).rejects.toMatchObject({
      kind: 'invalid_query',
      message: expect.not.stringContaining('LINE'),
    });
  });

  test.each([0, 30])('an abort after %i ms stops endless work', async (delay) => {
    const endless = 'SELECT count(*) FROM range(1000000000000000) AS r(i) WHERE hash(i) = 1';
    await expect(engine.stream(endless, { signal: AbortSignal.timeout(delay) }).then(countRows)).rejects.toMatchObject({
      kind: 'cancelled',
    });
    await expect(engine.run(endless, { signal: AbortSignal.timeout(delay) })).rejects.toMatchObject({
      kind: 'cancelled',
    });
  });

  test('a closed stream never looks finished, and its connection serves again', async () => {
    const stream = await engine.stream('SELECT * FROM range(1000000000000)');
    await stream.next();
    stream.close();
    await expect(stream.next()).rejects.toMatchObject({ kind: 'cancelled' });
    expect(await countRows(await engine.stream('SELECT * FROM range(5000)'))).toBe(5000);
  });

  test('a transaction is all or nothing', async () => {
    await expect(
      engine.transaction(async (transaction) => {
        await transaction.run('CREATE TABLE half (a INT)');
        await transaction.run("SELECT error('no')", { onProgress() {} });
      }),
    ).rejects.toThrow('no');
    await expect(engine.rows('FROM half')).rejects.toThrow(/does not exist/);
  });

  test('settings are locked', async () => {
    await expect(engine.run("SET TimeZone = 'Asia/Tokyo'")).rejects.toThrow(/locked/);
    expect(
      await engine.rows("SELECT 7 / 2 AS half, '2024-01-01 00:00:00+02'::TIMESTAMPTZ::VARCHAR AS instant"),
    ).toEqual([{ half: 3, instant: '2023-12-31 22:00:00+00' }]);
  });

  test('staging spills past the memory limit, and closing removes the files', async () => {
    const small = await openEngine({ memoryLimit: 48 << 20, threads: 1 });
    const stream = await engine.stream(
      'SELECT md5(i::VARCHAR) || repeat(i::VARCHAR, 30) AS text FROM range(400000) AS r(i)',
    );
    const copy = await small.stage(stream.schema, batchesOf(stream), signal);
    expect(await small.rows(`SELECT count(text) AS n FROM ${copy.sql}`)).toEqual([{ n: 400000n }]);
    const folder = dirname(small.scratchPath('.csv'));
    await small.close();
    expect(existsSync(folder)).toBe(false);
  });
});
