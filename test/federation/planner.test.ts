import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { EmbeddedEngine } from '../../src/engine/engine.ts';
import { startPostgres } from '../support/postgres.ts';
import { eventually, servePod } from '../support/runtime.ts';

let postgres;
let server;

beforeAll(async () => {
  postgres = await startPostgres();
  await postgres.query(`
    CREATE TABLE customers AS SELECT i AS id, 'name ' || i AS name, i % 5 AS region FROM generate_series(1, 50) AS i;
    CREATE TABLE orders AS SELECT i AS id, i % 50 + 1 AS customer, (i % 100 * 1.25)::numeric(10, 2) AS total,
      DATE '2024-01-01' + i % 366 AS day, 'note ' || i AS note, 1e300::float8 AS vast FROM generate_series(1, 20000) AS i;
    CREATE VIEW slow AS SELECT 1 AS id FROM pg_sleep(60);
    CREATE VIEW gate_one AS SELECT 1 AS id FROM (SELECT pg_advisory_xact_lock_shared(7)) AS waited;
    CREATE VIEW gate_two AS SELECT * FROM gate_one;
    ANALYZE`);
  const remote = (name) => ({ from: `postgres:${name}`, name, params: postgres.params });
  server = await servePod(
    {
      runtime: { caching: { sql_results: { enabled: false } } },
      datasets: [
        ...['customers', 'orders', 'slow', 'gate_one', 'gate_two'].map(remote),
        { from: 'file:picks.csv', name: 'picks' },
        {
          ...remote('orders'),
          name: 'recent',
          acceleration: { refresh_sql: 'SELECT * FROM recent WHERE id > 19990', on_zero_results: 'use_source' },
        },
      ],
      views: [
        { name: 'large_orders', sql: 'SELECT id, customer, total, upper(note) AS note FROM orders WHERE total > 100' },
      ],
    },
    { 'picks.csv': 'id,label\n7,seven\n11,eleven\n99999,none\n' },
  );
});

afterAll(async () => {
  await server?.stop();
  await postgres?.stop();
});

/** What was sent to Postgres, by EXPLAIN or EXPLAIN ANALYZE. */
async function sent(sql, explain = 'EXPLAIN') {
  const rows = await server.rows(`${explain} ${sql}`);
  return rows.filter((row) => row.plan_type === 'source_scan' && row.plan.includes('postgres')).map((row) => row.plan);
}

const fetched = async (sql) => (await sent(sql, 'EXPLAIN ANALYZE')).map((plan) => Number(/rows=(\d+)/.exec(plan)[1]));

describe('what reaches the source', () => {
  test.each([
    [
      'a filter through a view and a CTE',
      'WITH w AS (SELECT * FROM large_orders) SELECT note FROM w WHERE id = 99',
      [1],
    ],
    ['a limit through a view', 'SELECT note FROM large_orders LIMIT 3', [3]],
    ['a pattern', "SELECT upper(note) FROM orders WHERE note LIKE '%e 1999_'", [10]],
    [
      'a computed constant',
      "SELECT upper(note) FROM orders WHERE day = DATE '2024-02-01' - INTERVAL 31 DAY AND id < 1000",
      [2],
    ],
    ['the clock', 'SELECT upper(note) FROM orders WHERE day > now() + INTERVAL 100 YEAR', [0]],
    [
      'a join and an aggregate',
      'SELECT c.region, sum(o.total) FROM orders o JOIN customers c ON c.id = o.customer GROUP BY 1',
      [5],
    ],
    [
      'an aggregate under a local function',
      'SELECT customer, sqrt(avg(total)), rank() OVER (ORDER BY sum(total)) FROM orders GROUP BY customer',
      [50],
    ],
    ['top-N', 'SELECT id FROM orders ORDER BY total DESC, id LIMIT 4 OFFSET 2', [4]],
    ['top-N under a local function', 'SELECT md5(note) FROM orders ORDER BY total DESC, id LIMIT 4 OFFSET 2', [6]],
    [
      'a join beside a local table',
      'SELECT * FROM orders o, customers c, picks p WHERE c.id = o.customer AND p.id = c.id',
      [800],
    ],
    ['the keys of a small side', 'SELECT p.label, o.note FROM picks p LEFT JOIN orders o USING (id)', [2]],
    ['keys through IN', 'SELECT note FROM orders WHERE id IN (SELECT id FROM picks)', [2]],
    [
      'no keys to the kept side of an outer join',
      'SELECT count(o.note), count(p.id) FROM orders o LEFT JOIN picks p USING (id)',
      [20000],
    ],
    [
      'nothing when the small side is empty',
      "SELECT o.note FROM picks p JOIN orders o USING (id) WHERE p.label = 'x'",
      [],
    ],
  ])('%s', async (_, sql, rows) => {
    expect(await fetched(sql)).toEqual(rows);
  });

  test('only the columns that the query uses', async () => {
    const [plan] = await sent('SELECT md5(note) FROM large_orders');
    expect(plan).toMatch(/SELECT \S*note\S* AS c0 FROM/);
  });

  test.each([
    'SELECT p.label, o.day FROM picks p, orders o WHERE o.id = p.id AND o.customer NOT IN (SELECT id FROM picks)',
    'SELECT o.day, (SELECT max(label) FROM picks) FROM orders o WHERE total > (SELECT avg(id) FROM picks)',
    `SELECT o.day FROM picks p, orders o, picks q
      WHERE o.id = p.id AND q.id = o.customer AND total = (SELECT min(id) FROM picks r WHERE r.label = p.label)`,
  ])('and no others beside joins and subqueries: %s', async (sql) => {
    expect((await sent(sql)).join()).toMatch(/^(?!.*vast).*day/s);
  });

  test('a limit stays here when a condition does', async () => {
    expect(await server.rows("SELECT id FROM orders WHERE md5(note) = md5('note 15000') LIMIT 1")).toEqual([
      { id: 15000 },
    ]);
  });

  test('a star keeps its columns and their order across a remote join', async () => {
    const sql = 'SELECT * FROM customers c, picks p, orders o WHERE c.id = o.id AND p.id = c.id AND p.id = 7';
    const csv = await (await server.sql(sql, { accept: 'text/csv' })).text();
    expect(csv.split('\n')[0]).toBe('id,name,region,id,label,id,customer,total,day,note,vast');
    expect(await sent(sql)).toEqual([expect.stringContaining('JOIN')]);
  });

  test("what the source cannot compute gets the engine's answer", async () => {
    expect(await server.rows('SELECT count(*) AS n FROM orders WHERE vast * vast > 0')).toEqual([{ n: 20000 }]);
  });
});

describe('EXPLAIN', () => {
  test('shows the SQL without running it', async () => {
    expect(await sent('SELECT id FROM slow')).toEqual([expect.stringMatching(/^'slow' from postgres: SELECT /)]);
  });

  test('ANALYZE adds rows, bytes and time', async () => {
    expect(await sent('SELECT note FROM orders', 'EXPLAIN ANALYZE')).toEqual([
      expect.stringMatching(/rows=20000, bytes=\d{6,}, time=[\d.]+ms/),
    ]);
  });

  test.each(['EXPLAIN', 'EXPLAIN ANALYZE'])('%s names datasets, not internal tables', async (explain) => {
    const text = JSON.stringify(await server.rows(`${explain} SELECT label, note FROM picks JOIN orders USING (id)`));
    expect(text).not.toMatch(/twin_|staged_|spice_scratch/);
  });
});

test('a query whose plan has no JSON form reads everything, and the log says so', async () => {
  const { rows } = EmbeddedEngine.prototype;
  const failing = vi.spyOn(EmbeddedEngine.prototype, 'rows').mockImplementation(function (sql, options) {
    return sql.includes('json_serialize_plan') ? [{ plan: '{"error":true}' }] : rows.call(this, sql, options);
  });
  onTestFinished(() => failing.mockRestore());
  expect(await server.rows('SELECT label FROM picks JOIN customers USING (id) WHERE region = 2')).toEqual([
    { label: 'seven' },
  ]);
  expect(server.logs.filter((line) => /WARN.*reads all of 'picks', 'customers'/.test(line))).toHaveLength(1);
});

describe('at the source', () => {
  const running = async (pattern) => {
    const result = await postgres.query(
      `SELECT count(*)::int AS n FROM pg_stat_activity WHERE state = 'active' AND query LIKE '%${pattern}%' AND pid <> pg_backend_pid()`,
    );
    return (result.rows ?? result)[0].n;
  };

  test.each(['SELECT id FROM slow', 'SELECT md5(id::TEXT) FROM slow'])(
    'a client that leaves stops %s',
    async (body) => {
      const leave = new AbortController();
      const request = server.fetch('/v1/sql', { method: 'POST', body, signal: leave.signal }).catch(() => 'left');
      await eventually(async () => expect(await running('slow')).toBe(1));
      leave.abort();
      expect(await request).toBe('left');
      await eventually(async () => expect(await running('slow')).toBe(0), 10_000);
    },
  );

  test('scans run at the same time', async () => {
    await postgres.query('SELECT pg_advisory_lock(7)');
    const answer = server.rows(
      'SELECT count(*) AS n FROM gate_one a, gate_two b WHERE md5(a.id::TEXT) = md5(b.id::TEXT)',
    );
    await eventually(async () => expect(await running('gate_')).toBe(2));
    await postgres.query('SELECT pg_advisory_unlock(7)');
    expect(await answer).toEqual([{ n: 1 }]);
  });

  test('use_source asks it only when the acceleration finds nothing', async () => {
    expect(await server.rows('SELECT count(*) AS n FROM recent')).toEqual([{ n: 10 }]);
    expect(await server.rows('SELECT note FROM recent WHERE id = 5')).toEqual([{ note: 'note 5' }]);
    expect(await server.rows("SELECT id FROM recent WHERE md5(note) = md5('note 5')")).toEqual([{ id: 5 }]);
  });
});
