// A statement that is prepared again and again is described once, and must follow whatever it names.
import * as arrow from 'apache-arrow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Basis } from '../../src/query/plan/basis.ts';
import { csv, start } from '../refresh/support.ts';
import { ALL_PORTS, pgClient } from '../security/support.ts';
import { eventually } from '../support/runtime.ts';
import { connect, fieldsOf } from './client.ts';

const FILES = { 'numbers.csv': csv('id,v', ['1,a', '2,b']), 'names.csv': csv('id,v', ['one,1.5']) };
const HASHED = { primary_key: 'id', params: { hash_index: 'enabled' } };

const podOf = ({ file = 'numbers.csv', view = 'FROM t', returns = 'int64', acceleration } = {}) => ({
  runtime: { functions: { enabled: true }, caching: { sql_results: { enabled: false } } },
  datasets: [{ from: `file:${file}`, name: 't', acceleration, on_schema_change: 'sync_all_columns' }],
  views: [{ name: 'w', sql: view }],
  functions: [{ name: 'seven', from: 'sql', signature: { args: [], returns }, body: '7' }],
});

async function serve(options) {
  const server = await start(podOf(options), FILES, ALL_PORTS);
  const client = connect(server.flightAddress);
  onTestFinished(client.close);
  async function described(sql) {
    const { parameterSchema, datasetSchema } = await client.prepare(sql);
    return `${fieldsOf(parameterSchema)} -> ${fieldsOf(datasetSchema)}`;
  }
  return { server, client, described };
}

/** Counts the statements compiled since the count was last read. */
function compilations() {
  const spy = vi.spyOn(Basis.prototype, 'compile');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.splice(0).length;
}

test.each([
  ['dataset', { file: 'names.csv' }, '$1: Utf8 -> v: Float64,s: Int64'],
  ['view', { view: 'SELECT v AS id, id AS v FROM t' }, '$1: Utf8 -> v: Int64,s: Int64'],
  ['function', { returns: 'float64' }, '$1: Int64 -> v: Utf8,s: Float64'],
])('follows a %s that is defined anew', async (_, change, expected) => {
  const { server, described } = await serve();
  const sql = 'SELECT v, seven() AS s FROM w WHERE id = $1';
  for (const _ of [1, 2]) expect(await described(sql)).toBe('$1: Int64 -> v: Utf8,s: Int64');
  server.project.writePod(podOf(change));
  await server.runtime.reload();
  await eventually(async () => expect(await described(sql)).toBe(expected));
});

test('follows the columns of a refresh', async () => {
  const { server, described } = await serve({ acceleration: { enabled: true } });
  const sql = 'SELECT * FROM t WHERE id = $1';
  for (const _ of [1, 2]) expect(await described(sql)).toBe('$1: Int64 -> id: Int64,v: Utf8');
  await server.refresh('t', { refresh_sql: 'SELECT id FROM t' });
  expect(await described(sql)).toBe('$1: Int64 -> id: Int64');
});

test.each([
  ['lookup', 'SELECT v FROM t WHERE id = $1'],
  ['query', 'SELECT max(v) AS v FROM t WHERE id <= $1'],
])('a %s that is prepared for each run is compiled no more', async (_, sql) => {
  const { server, client } = await serve({ acceleration: HASHED });
  const postgres = await pgClient(server);
  const count = compilations();
  const overFlight = async (id) =>
    (await client.prepare(sql)).rows(arrow.tableFromArrays({ $1: BigInt64Array.of(id) }));
  const overPostgres = async (id) => (await postgres.query(sql, [id])).rows;
  await eventually(async () => {
    count();
    expect([await overFlight(1n), await overPostgres(2)]).toEqual([[{ v: 'a' }], [{ v: 'b' }]]);
    expect(count()).toBe(0);
  });
});

test('each type and value of a parameter gives its own column', async () => {
  const { client } = await serve();
  const run = async (sql, values) => (await client.prepare(sql)).rows(arrow.tableFromArrays({ $1: values }));
  for (const _ of [1, 2, 3, 4]) {
    expect(await run('SELECT $1 AS a', BigInt64Array.of(3n))).toEqual([{ a: 3n }]);
    expect(await run('SELECT $1 AS a', Float64Array.of(0.5))).toEqual([{ a: 0.5 }]);
    expect(await run('SELECT $1 AS a', arrow.vectorFromArray([null], new arrow.Bool()))).toEqual([{ a: null }]);
    expect(await run('SELECT $1 AS a', arrow.vectorFromArray([null], new arrow.Int32()))).toEqual([{ a: null }]);
  }
});
