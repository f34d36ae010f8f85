import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { ordersPod, withEmbeddedOrders } from '../harness/data.js';
import { alternate, fastest } from '../harness/measure.js';
import { atMostOver } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';
import {
  AGGREGATE,
  COMPUTED,
  FILTER,
  inTurn,
  JOIN,
  NEW_SHAPE,
  RANGE,
  ROW,
  warmedUp,
  withValues,
} from '../harness/small-queries.js';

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
    queries: [
      ['aggregate of a range', RANGE, literal],
      ['row with a function that SQLite lacks', COMPUTED, literal],
    ],
  },
  // For these two the floor reads a Parquet file too.
  { ...TINY, place: 'on cayenne', acceleration: { engine: 'cayenne', mode: 'file' }, kind: 'VIEW' },
  { ...TINY, place: 'in an unaccelerated file', acceleration: { enabled: false }, kind: 'VIEW' },
];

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
  const ours = await warmedUp(runtime, { body, headers, keys: values });
  const answer = await json(await runtime.sql(withValues(body, 500), headers));
  assert.deepEqual(answer.map(Object.values).map(String), (await asText(500)).getRowsJS().map(String));
  const contestants = {
    ours,
    text: inTurn(asText, values),
    ...(sql !== NEW_SHAPE && { prepared: inTurn(await preparedQuery(duckdb, sql), values) }),
  };
  await alternate(contestants, 1);
  const { ours: times, text, prepared = text } = await alternate(contestants, rounds);
  return {
    work: `Small uncached ${name}, ${rows.toLocaleString('en')} rows ${place}`,
    unit: 'ms',
    ours: times.ms,
    floor: fastest(text.ms, prepared.ms),
    floorName: 'embedded DuckDB',
    target: atMostOver(0.3),
  };
}

/** Each query has a new value. */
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
