import { alternate, total } from './measure.js';
import { withEmbeddedPeer, withRoapi } from './peers.js';
import { UNCACHED } from './refresh.js';
import { atMostTimes, fasterBy } from './report.js';
import { withRuntime } from './servers.js';
import { checkAnswer, tpchFiles, tpchQueries, withEmbeddedTpch } from './tpch.js';

const FLOORS = {
  duckdb: { floorName: 'embedded DuckDB 2', target: atMostTimes(1.05) },
  datafusion: { floorName: 'embedded DataFusion', target: fasterBy(2) },
  roapi: { floorName: 'roapi', target: fasterBy(1.5) },
};

/** Turns a function from SQL to rows into one to `{ ms, rows }`. */
export const timing = (rowsOf) => async (sql) => {
  const start = performance.now();
  const rows = await rowsOf(sql);
  return { ms: performance.now() - start, rows };
};

/** For each engine, a function that loads the tables into memory and lends a way to ask. DuckDB runs the text as it is. */
export async function accelerated(scale) {
  const files = await tpchFiles(scale);
  const datasets = Object.entries(files).map(([name, path]) => ({
    name,
    from: `file:${path}`,
    acceleration: { enabled: true },
  }));
  const embedded = (duckdb) => timing(async (sql) => (await duckdb.runAndReadAll(sql)).getRowObjectsJson());
  return {
    duckdb: (use) => withEmbeddedTpch((duckdb) => use(embedded(duckdb)), 'TABLE', scale),
    ours: (use) => withRuntime({ ...UNCACHED, datasets }, ({ rows }) => use(timing(rows))),
    datafusion: (use) => withEmbeddedPeer('datafusion', files, use),
    roapi: (use) => withRoapi(files, ({ rows }) => use(timing(rows))),
  };
}

/** A contestant for one query, once its answer has been checked. */
export async function checked(label, ask, sql, expected) {
  checkAnswer(label, (await ask(sql)).rows, expected);
  return async () => ({ ms: (await ask(sql)).ms });
}

/** The summed times of each contestant that finished every query. */
export const overQueries = (results) =>
  Object.fromEntries(
    Object.keys(results.at(-1)).map((name) => [name, total(results.map((result) => result[name].ms))]),
  );

export const compare = (scale, { ours, ...floors }, queries = 22) =>
  Object.entries(floors).map(([name, floor]) => ({
    work: `TPC-H SF${scale} accelerated, ${queries} queries of 22`,
    unit: 'ms',
    ours,
    floor,
    ...FLOORS[name],
  }));

/** Runs the 22 queries on each of `asks` in turn, checked against DuckDB on the local files. */
export const takeTurns = (asks, rounds) =>
  withEmbeddedTpch(async (duckdb) => {
    const results = [];
    for (const [at, sql] of (await tpchQueries()).entries()) {
      const expected = (await duckdb.runAndReadAll(sql)).getRowObjectsJson();
      const contestants = {};
      for (const [name, ask] of Object.entries(asks))
        contestants[name] = await checked(`${name}, query ${at + 1}`, ask, sql, expected);
      results.push(await alternate(contestants, rounds));
    }
    return overQueries(results);
  });
