import { expect } from 'vitest';
import { openEngine } from '../../src/engine/engine.ts';
import { createProject, serve } from '../support/runtime.ts';
import { DIALECTS, quote, setUpStatements } from './awkward-data.ts';
import { generateQuery } from './query-generator.ts';

const TABLES = ['items', 'owners'];
/** Set this and DIFFERENTIAL_QUERIES to search further than the usual run. */
const FIRST_SEED = Number(process.env.DIFFERENTIAL_FIRST_SEED ?? 1);

/** Each table three times: `remote_`, `fenced_` behind a window that nothing is pushed through, and `local_`. */
async function serveThreeWays(remoteDataset, { localTypes, localValue = (text) => text }) {
  const project = createProject({
    runtime: { output_level: 'verbose', caching: { sql_results: { enabled: false } } },
    datasets: TABLES.flatMap((table) => [
      { name: `remote_${table}`, ...remoteDataset(table) },
      { name: `local_${table}`, from: `file:${table}.parquet`, acceleration: { enabled: true } },
    ]),
    views: TABLES.map((table) => ({
      name: `fenced_${table}`,
      sql: `SELECT * FROM remote_${table} QUALIFY row_number() OVER () > 0`,
    })),
  });
  const engine = await openEngine({});
  const types = { ...DIALECTS.standard.types, ...localTypes };
  const value = (text, column) => DIALECTS.standard.value(localValue(text), column);
  for (const statement of setUpStatements({ ...DIALECTS.standard, types, value })) await engine.run(statement);
  for (const table of TABLES) await engine.run(`COPY ${table} TO ${quote(project.path(`${table}.parquet`))}`);
  await engine.close();
  return serve(project);
}

/** Numbers stay text, so that no digit is lost. Floats are cut to 13 digits, since an average may round twice. */
async function answerTo(server, sql, ordered) {
  const response = await server.sql(sql, { accept: 'application/vnd.spiceai.sql.v1+json' });
  const text = await response.text();
  if (!response.ok) return { error: text };
  const { schema, data } = JSON.parse(
    text.replace(/"(?:[^"\\]|\\.)*"|(-?\d[\d.e+-]*)/gi, (token, number) => (number ? `"${number}"` : token)),
  );
  const floats = new Set(
    (schema.fields ?? []).filter((field) => field.data_type === 'Float64').map((field) => field.name),
  );
  const rows = data.map((row) =>
    JSON.stringify(row, (name, value) =>
      floats.has(name) && value !== null ? (Number(value) + 0).toPrecision(13) : value,
    ),
  );
  return { schema, rows: ordered ? rows : rows.sort() };
}

const WAYS = [
  ['remote', 'remote'],
  ['fenced', 'fenced'],
  ['remote', 'local'],
  ['local', 'remote'],
];

/**
 * Checks that generated queries give one answer with pushdown, without it, across sources and from a local copy.
 * `localTypes` names the columns that the source reports with another type, and `localValue` replaces a value that it cannot hold.
 */
export async function expectSameAnswers(remoteDataset, pushedPattern = /JOIN|GROUP BY|ORDER BY/, options = {}) {
  const queries = Number(process.env.DIFFERENTIAL_QUERIES ?? options.queries ?? 60);
  const server = await serveThreeWays(remoteDataset, options);
  const counts = { compared: 0, pushed: 0 };
  try {
    for (let seed = FIRST_SEED; seed < FIRST_SEED + queries; seed++) {
      const { sql, ordered } = generateQuery(seed);
      const over = ([items, owners]) =>
        sql.replaceAll('$items', `${items}_items`).replaceAll('$owners', `${owners}_owners`);
      const expected = await answerTo(server, over(['local', 'local']), ordered);
      // Whether an overflow is met depends on which rows are filtered first, in any engine.
      if (/Overflow|Out of Range|Conversion Error|does not fit/i.test(expected.error ?? '')) continue;
      expect(expected.error, `seed ${seed}: ${sql}`).toBeUndefined();
      for (const statement of new Set(WAYS.map(over))) {
        const answer = await answerTo(server, statement, ordered);
        if (/(Out of Range|Conversion) Error/.test(answer.error ?? '')) continue;
        expect.soft(answer, `seed ${seed}: ${statement}`).toEqual(expected);
      }
      const plan = await server.rows(`EXPLAIN ${over(WAYS[0])}`);
      counts.compared++;
      if (plan.some((row) => row.plan_type === 'source_scan' && pushedPattern.test(row.plan))) counts.pushed++;
    }
    // The comparison means little unless much was sent, and accepted.
    const rejections = server.logs.filter((line) => line.includes('A source rejected'));
    expect(counts.compared).toBeGreaterThan(queries * 0.7);
    expect(counts.pushed).toBeGreaterThan(counts.compared * 0.4);
    expect(rejections.length, rejections.join('\n')).toBeLessThan(queries * 0.1);
  } finally {
    await server.stop();
    server.project.remove();
  }
}
