// A lookup by key skips the engine, and must give what the engine would.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { csv, start } from '../refresh/support.ts';
import { engineRuns, outcome } from '../support/plans.ts';
import { startPostgres } from '../support/postgres.ts';
import { eventually } from '../support/runtime.ts';

const INDEXED = [{ engine: 'arrow', params: { hash_index: 'enabled' } }, { engine: 'sqlite' }, { engine: 'turso' }];
const UNCACHED = { runtime: { caching: { sql_results: { enabled: false } } } };
const JSON_BODY = { 'content-type': 'application/json' };

const ROWS = `SELECT i AS id, CAST(i % 7 AS TINYINT) AS "Small", CAST(i + 5 AS UBIGINT) AS wide, i % 2 AS half,
  CASE WHEN i % 11 > 0 THEN ['it''s', 'é😀', '', '5', 'A', 'a'][i % 6 + 1] || repeat('x', CAST(i % 40 AS INT)) END AS name,
  CAST(i AS DECIMAL(30, 2)) AS amount, i % 3 = 0 AS flag, [i, NULL] AS list, {'at': DATE '2024-01-01'} AS nested
  FROM range(-5, 3000) AS r(i)`;

describe.each(INDEXED)('$engine', (engine) => {
  const indexes = { name: 'enabled', wide: 'enabled', half: 'enabled', '(Small, name)': 'enabled' };
  const withTwin = () =>
    start({
      ...UNCACHED,
      views: [
        { name: 'fast', sql: ROWS, acceleration: { enabled: true, ...engine, primary_key: 'id', indexes } },
        { name: 'slow', sql: ROWS, acceleration: { enabled: true } },
      ],
    });
  const fileOf = (rows, pod = UNCACHED) =>
    start(
      { ...pod, datasets: [{ from: 'file:t.csv', name: 't', acceleration: { ...engine, primary_key: 'id' } }] },
      { 't.csv': csv('id,v', rows) },
    );

  test('any lookup, or statement that resembles one, gives the answer of a copy without indexes', async () => {
    const server = await withTwin();
    const integer = fc.oneof(fc.integer({ min: -6, max: 3100 }), fc.constantFrom(0, 3, 259, 2n ** 63n, 2n ** 63n - 1n));
    const text = fc.constantFrom("it's", 'é😀x', '', 'xx', '5xxx', 'Axxxx', 'axxxx', '5', "' OR '' = '", '?');
    const template = fc.constantFrom(
      'SELECT * FROM $t WHERE id = #n',
      'select name AS n, t.ID, id from public.$t t where #n = t.id limit 1',
      'FROM $t WHERE wide=#n;',
      'SELECT id FROM $t WHERE name = #s',
      'SELECT id, nested FROM $t WHERE name = #s AND "Small" = #n',
      'SELECT id FROM $t WHERE ("Small" = #n) AND name = #s LIMIT 0',
      'SELECT id FROM $t WHERE half = #n',
      'SELECT id FROM $t WHERE id = #s',
      'SELECT id FROM $t WHERE name = #n',
      'SELECT id FROM $t WHERE id = #n AND id = 3',
      'SELECT id FROM $t WHERE id = #n OR id = 3 ORDER BY id',
      'SELECT id FROM $t WHERE id = #n OFFSET 1',
      'SELECT id, 7 AS seven FROM $t WHERE id = #n',
      'SELECT name AS id FROM $t WHERE id = #n',
      'SELECT * EXCLUDE (list) FROM $t WHERE id = #n',
      "SELECT id FROM $t /* it's 5 */ WHERE id = #n -- '",
      'SELECT id AS "a 1" FROM $t WHERE id = #n',
      'SELECT id AS "a 2" FROM $t WHERE id = #n',
    );
    const accept = fc.constantFrom('application/vnd.spiceai.sql.v1+json', 'application/json', 'text/csv');
    await fc.assert(
      fc.asyncProperty(template, integer, text, fc.boolean(), accept, async (shape, n, s, isBound, type) => {
        const values = [];
        const sql = shape.replace(/#[ns]/g, (slot) => {
          if (isBound) return `$${values.push(slot === '#n' ? n : JSON.stringify(s))}`;
          return slot === '#n' ? n : `'${s.replaceAll("'", "''")}'`;
        });
        const on = (table) => {
          const body = `{"sql": ${JSON.stringify(sql.replace('$t', table))}, "parameters": [${values}]}`;
          return outcome(server, body, { ...JSON_BODY, accept: type });
        };
        expect(await on('fast')).toEqual(await on('slow'));
      }),
      { seed: 7, numRuns: 200 },
    );
  });

  test('no lookup needs the engine, also among many at once', async () => {
    const server = await withTwin();
    const taken = engineRuns();
    const byLiteral = (id) => server.rows(`SELECT id FROM fast WHERE id = ${id}`);
    const byParameter = (id) =>
      server.rows(JSON.stringify({ sql: 'SELECT id FROM fast WHERE id = ?', parameters: [id] }), JSON_BODY);
    for (const ask of [byLiteral, byParameter]) {
      const ids = Array.from({ length: 40 }, (_, at) => at * 100);
      expect(await Promise.all(ids.map(ask))).toEqual(ids.map((id) => (id < 3000 ? [{ id }] : [])));
      expect(taken()).toBe(0);
    }
  });

  test('lookups are cached and recorded like other queries, and follow a refresh', async () => {
    const server = await fileOf(['1,a', '2,b'], {});
    const ask = async (id, headers) => {
      const response = await server.sql(`SELECT v FROM t WHERE id = ${id}`, headers);
      return `${response.headers.get('results-cache-status')} ${await response.text()}`;
    };
    await ask(1);
    expect([await ask(2), await ask(2)]).toEqual(['MISS [{"v":"b"}]', 'HIT [{"v":"b"}]']);
    expect(await ask(2, { accept: 'text/csv' })).toBe('HIT v\nb\n');
    expect(await ask(2, { 'cache-control': 'no-cache' })).toBe('BYPASS [{"v":"b"}]');
    expect(await ask(3, { 'cache-control': 'only-if-cached' })).toMatch(/not in the cache/);
    expect(await ask(3, { 'cache-control': 'min-fresh=x' })).toMatch(/whole number of seconds/);
    server.project.write('t.csv', csv('id,v', ['2,c']));
    await server.refresh('t');
    expect([await ask(2), await ask(1)]).toEqual(['MISS [{"v":"c"}]', 'MISS []']);
    const recorded = "SELECT count(*) FROM runtime.task_history WHERE input = 'SELECT v FROM t WHERE id = 2'";
    expect(await server.lines(recorded)).toEqual(['5']);
  });

  test('pipelined lookups are answered in order', async () => {
    const server = await fileOf(['1,a', '2,b']);
    const socket = connect({ port: new URL(server.url).port, host: '127.0.0.1', noDelay: true });
    let text = '';
    socket.on('data', (part) => (text += part));
    const ids = Array.from({ length: 200 }, (_, at) => (at % 3) + 1);
    for (const [at, id] of ids.entries()) {
      const sql = `SELECT v FROM t WHERE id = ${id}`;
      socket.write(`POST /v1/sql HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${sql.length}\r\n\r\n${sql}`);
      await (at % 5 < 3 ? sleep(at < 3 ? 100 : 3) : new Promise(setImmediate));
    }
    socket.write('GET /health HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n');
    await once(socket, 'close');
    expect(text.match(/\[.*?\]/g)).toEqual(ids.map((id) => ['[{"v":"a"}]', '[{"v":"b"}]', '[]'][id - 1]));
  });
});

test('lookups see each write, however many or large', async () => {
  const postgres = await startPostgres();
  onTestFinished(postgres.stop);
  const taken = engineRuns();
  for (const engine of INDEXED.slice(0, 2)) {
    await postgres.query('DROP TABLE IF EXISTS t; CREATE TABLE t (id int PRIMARY KEY, n int)');
    const acceleration = { ...engine, primary_key: 'id', indexes: { n: 'enabled' } };
    const dataset = { from: 'postgres:t', name: 't', params: postgres.params, access: 'read_write', acceleration };
    const server = await start({ ...UNCACHED, datasets: [dataset] });
    const edit = fc
      .tuple(fc.nat(2), fc.nat(9), fc.nat(3))
      .map(
        ([kind, id, n]) =>
          [
            `INSERT INTO t SELECT ${id}, ${n} WHERE NOT EXISTS (FROM t WHERE id = ${id})`,
            `UPDATE t SET n = ${n} WHERE id <= ${id}`,
            `DELETE FROM t WHERE id = ${id}`,
          ][kind],
      );
    const before = fc.sample(edit, { seed: 1, numRuns: 25 });
    const after = fc.sample(edit, { seed: 2, numRuns: 5 });
    const large = [5000, 60_000].map((rows) => `INSERT INTO t SELECT value, value FROM range(${rows}, ${2 * rows})`);
    for (const sql of [...before, ...large, 'DELETE FROM t WHERE id BETWEEN 5000 AND 9000', ...after]) {
      await server.rows(sql);
      for (const condition of [...Array(10).keys(), 5000, 9999, 70_000].flatMap((n) => [`id = ${n}`, `n = ${n}`])) {
        const expected = await postgres.query(`SELECT * FROM t WHERE ${condition} ORDER BY id`);
        const rows = await server.rows(`SELECT * FROM t WHERE ${condition}`);
        expect(
          rows.sort((a, b) => a.id - b.id),
          `${sql}; ${condition}`,
        ).toEqual(expected);
      }
    }
    taken();
    await server.rows('SELECT * FROM t WHERE id = 1');
    expect(taken()).toBe(0);
    await server.stop();
  }
});

test('hash_index without a key says so', async () => {
  const server = await start(
    { datasets: [{ from: 'file:t.csv', name: 't', acceleration: INDEXED[0] }] },
    { 't.csv': 'id\n1\n' },
  );
  await eventually(() => expect(server.logs.join('\n')).toMatch(/hash_index has nothing to index\. Set 'primary_key'/));
});
