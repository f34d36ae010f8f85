import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { ordersPod, withEmbeddedOrders } from '../harness/data.js';
import { alternate, fastest } from '../harness/measure.js';
import { atMostOver } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';
import { wrk } from '../harness/wrk.js';

const FILTER = 'SELECT id, note FROM orders WHERE customer >= %d ORDER BY id LIMIT 5';
const AGGREGATE =
  'SELECT status, max(quantity) AS most FROM orders WHERE customer >= %d GROUP BY status ORDER BY status';
const NEW_SHAPE =
  'SELECT status AS status_%d, max(quantity) AS most FROM orders WHERE customer >= %d GROUP BY status ORDER BY 1';
const ROW = 'SELECT id, price, status, note FROM orders WHERE id = %d';
const RANGE = 'SELECT status, count(*) AS n FROM orders WHERE id BETWEEN %d AND %d GROUP BY status ORDER BY 1';
const JOIN = 'SELECT a.id, b.note FROM orders a JOIN orders b ON b.id = a.quantity WHERE a.id = %d';

const literal = (sql) => ({ body: sql });
const parameter = (sql) => ({
  body: `{"sql": "${withValues(sql, '$1')}", "parameters": [%d]}`,
  headers: { 'content-type': 'application/json' },
});

const TINY = {
  rows: 1000,
  values: 90_000,
  // The floor's best setting for so few rows.
  setting: 'SET late_materialization_max_rows = 0',
  queries: [
    ['filter and sort', FILTER, literal],
    ['aggregate', AGGREGATE, literal],
  ],
};

const TABLES = [
  {
    ...TINY,
    queries: [
      ...TINY.queries,
      ['aggregate with a parameter', AGGREGATE, parameter],
      ['aggregate of a shape never seen', NEW_SHAPE, literal],
    ],
  },
  {
    rows: 2_000_000,
    values: 2_000_000,
    queries: [
      ['row by an unindexed key', ROW, literal],
      ['aggregate of a range', RANGE, literal],
      ['join', JOIN, literal],
    ],
  },
  { ...TINY, place: 'on sqlite', acceleration: { engine: 'sqlite' } },
  {
    rows: 2_000_000,
    values: 2_000_000,
    place: 'on sqlite',
    acceleration: { engine: 'sqlite', primary_key: 'id' },
    queries: [['aggregate of a range', RANGE, literal]],
  },
  // For these two the floor reads a Parquet file too.
  { ...TINY, place: 'on cayenne', acceleration: { engine: 'cayenne', mode: 'file' }, kind: 'VIEW' },
  { ...TINY, place: 'in an unaccelerated file', acceleration: { enabled: false }, kind: 'VIEW' },
];
const SECONDS = 1;
/** V8 has optimised the runtime's code after some ten thousand requests. */
const WARM_UP_SECONDS = 10;

/** As the load generator fills them in. */
const withValues = (text, first, second = first + 100) => text.replace('%d', () => first).replace('%d', () => second);

const inTurn = (query, values) => async () => {
  let count = 0;
  for (const end = performance.now() + 1000 * SECONDS; performance.now() < end; count++)
    await query(Math.floor(Math.random() * values));
  return { ms: (1000 * SECONDS) / count };
};

async function preparedQuery(duckdb, sql) {
  const statement = await duckdb.prepare(withValues(sql, '$1', '$2'));
  return (value) => {
    statement.bindInteger(1, value);
    if (statement.parameterCount > 1) statement.bindInteger(2, value + 100);
    return statement.runAndReadAll();
  };
}

async function measure(runtime, duckdb, { rows, values, place = 'on arrow' }, [name, sql, form], rounds) {
  const { body, headers } = form(sql);
  const asText = (value) => duckdb.runAndReadAll(withValues(sql, value));
  const load = (options) => wrk(`${runtime.url}/v1/sql`, { body, headers, keys: values, ...options })();
  await load({ connections: 2, seconds: WARM_UP_SECONDS });
  const answer = await json(await runtime.sql(withValues(body, 500), headers));
  assert.deepEqual(answer.map(Object.values).map(String), (await asText(500)).getRowsJS().map(String));
  const contestants = {
    ours: async () => ({ ms: 1000 / (await load({ connections: 1, seconds: SECONDS })).perSecond }),
    text: inTurn(asText, values),
    ...(sql !== NEW_SHAPE && { prepared: inTurn(await preparedQuery(duckdb, sql), values) }),
  };
  await alternate(contestants, 1);
  const { ours, text, prepared = text } = await alternate(contestants, rounds);
  return {
    work: `Small uncached ${name}, ${rows.toLocaleString('en')} rows ${place}`,
    unit: 'ms',
    ours: ours.ms,
    floor: fastest(text.ms, prepared.ms),
    floorName: 'embedded DuckDB',
    target: atMostOver(0.3),
  };
}

/** One query at a time, each with a new value, so that a rate is a latency. */
export default async function smallQuery({ rounds = 15 }) {
  const results = [];
  for (const table of TABLES) {
    const pod = await ordersPod(table.rows, { cache: { enabled: false } });
    Object.assign(pod.datasets[0].acceleration, table.acceleration);
    const measureAll = (runtime) => async (duckdb) => {
      if (table.setting) await duckdb.run(table.setting);
      for (const query of table.queries) results.push(await measure(runtime, duckdb, table, query, rounds));
    };
    await withRuntime(pod, (runtime) => withEmbeddedOrders(table.rows, measureAll(runtime), table.kind));
  }
  return results;
}
