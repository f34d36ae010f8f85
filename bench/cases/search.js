import assert from 'node:assert/strict';
import { appendFileSync, existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import Database from 'better-sqlite3';
import { CACHE, literal, withDuckDb } from '../harness/data.js';
import { leanClient } from '../harness/lean-client.js';
import { alternate, summarize } from '../harness/measure.js';
import { atLeastTimes, atMostOver, fasterBy } from '../harness/report.js';
import { sentences, withMiniLm } from '../harness/sentences.js';
import { okResponse } from '../harness/servers.js';

const ROWS = 100_000;
const QUERIES = 200;
const FILE = join(CACHE, `sentences-${ROWS}.parquet`);

/** The sentences with their MiniLM embeddings, and after them some more that serve as queries. It takes minutes, once. */
async function generate() {
  const [all, draft] = [sentences(ROWS + QUERIES), `${FILE}.jsonl`];
  mkdirSync(CACHE, { recursive: true });
  rmSync(draft, { force: true });
  await withMiniLm({}, async ({ url }) => {
    for (let first = 0; first < all.length; first += 2000) {
      const input = all.slice(first, first + 2000);
      const { data } = await json(await okResponse(`${url}/v1/embeddings`, JSON.stringify({ input })));
      appendFileSync(
        draft,
        data.map(({ embedding }, at) => `${JSON.stringify({ id: first + at, body: input[at], embedding })}\n`).join(''),
      );
    }
  });
  await withDuckDb((duckdb) =>
    duckdb.run(
      `COPY (SELECT id, body, embedding::FLOAT[384] AS body_embedding FROM ${literal(draft)}) TO ${literal(FILE)}`,
    ),
  );
  rmSync(draft);
}

/** The mean time of one query, asked one after another. */
const latency = (queries, ask) => async () => {
  const start = performance.now();
  for (const query of queries) await ask(query);
  return { ms: (performance.now() - start) / queries.length };
};

function fts5(bodies) {
  const database = new Database(':memory:');
  database.exec("CREATE VIRTUAL TABLE words USING fts5(body, tokenize = 'porter unicode61 remove_diacritics 2')");
  const insert = database.prepare('INSERT INTO words (rowid, body) VALUES (?, ?)');
  database.transaction(() => bodies.map((body, id) => insert.run(id, body)))();
  database.exec("INSERT INTO words (words) VALUES ('optimize')");
  const best = database.prepare(
    'SELECT rowid, bm25(words) AS score FROM words WHERE words MATCH ? ORDER BY 2, 1 LIMIT 10',
  );
  return (query) => best.all(query.replace(/\w+/g, '"$&"').replaceAll(' ', ' OR '));
}

export default async function search({ rounds = 9 }) {
  if (!existsSync(FILE)) await generate();
  const all = await withDuckDb(async (duckdb) =>
    (await duckdb.runAndReadAll(`SELECT body FROM ${literal(FILE)} ORDER BY id`)).getRows().flat(),
  );
  const questions = all.slice(ROWS);
  const keywords = questions.flatMap(
    (text) =>
      text
        .match(/\b[a-z]{5,}\b/g)
        ?.slice(0, 2)
        .join(' ') ?? [],
  );
  const dataset = (name, column, more) => ({
    ...{ name, from: `file:${FILE}`, columns: [{ name: 'body', ...column }], ...more },
    acceleration: {
      primary_key: 'id',
      refresh_sql: `SELECT id, body, length(body) AS length, body_embedding::FLOAT[384] AS body_embedding FROM ${name} WHERE id < ${ROWS}`,
    },
  });
  const off = { enabled: false };
  const pod = {
    // Each question is embedded once, before the timing, so that only the search is compared.
    runtime: { caching: { sql_results: off, search_results: off, embeddings: { item_ttl: '1d' } } },
    datasets: [
      dataset('graph', { embeddings: [{}] }),
      dataset('exact', { embeddings: [{}] }, { vectors: off }),
      dataset('words', { full_text_search: 'enabled' }),
    ],
  };
  return withMiniLm(pod, async ({ url, readyMs }) => {
    console.log(`The indexes took ${Math.round(readyMs / 1000)} s`);
    const post = await leanClient(url);
    const overHttp = (name) => (text) => post('/v1/search', JSON.stringify({ text, datasets: [name], limit: 10 }));
    const resultsOf = async (name, text) => JSON.parse(await overHttp(name)(text)).results;
    const inSql =
      (name, call = 'vector_search', columns = 'id, body') =>
      (text) =>
        post('/v1/sql', `SELECT ${columns}, score FROM ${call}(${name}, ${literal(text)}, 10)`);
    const library = fts5(all.slice(0, ROWS));
    let shared = 0;
    for (const text of questions) {
      // Texts that differ only in case have one vector, so a neighbour counts if it is as near as the tenth.
      const tenth = JSON.parse(await inSql('exact')(text)).at(-1).score;
      shared += (await resultsOf('graph', text)).filter(({ score }) => score >= tenth - 1e-6).length;
    }
    for (const text of keywords)
      assert.deepEqual(
        (await resultsOf('words', text)).map((each) => each.primary_key.id),
        library(text).map(({ rowid }) => rowid),
      );
    const contestants = {
      graph: latency(questions, overHttp('graph')),
      exact: latency(questions.slice(0, 20), overHttp('exact')),
      graphSql: latency(questions, inSql('graph')),
      exactSql: latency(questions.slice(0, 20), inSql('exact')),
      library: latency(keywords, library),
      words: latency(keywords, overHttp('words')),
      wordsSql: latency(keywords, inSql('words', 'text_search')),
      wordsScan: latency(keywords, inSql('words', 'text_search', 'id, body, length')),
    };
    await alternate(contestants, 2);
    const times = await alternate(contestants, rounds);
    const row = (work, ours, floor, floorName, target) => ({
      work,
      unit: 'ms',
      ours: times[ours].ms,
      floor: times[floor].ms,
      floorName,
      target,
    });
    const recall = {
      unit: '',
      ours: summarize([shared / 10 / QUERIES]),
      floor: summarize([1]),
      floorName: 'exact search',
    };
    return [
      { work: 'Vector search, recall@10', ...recall, target: atLeastTimes(0.95) },
      row('Vector search over /v1/search', 'graph', 'exact', 'exact search', fasterBy(10)),
      row('vector_search() over /v1/sql', 'graphSql', 'exactSql', 'exact search', fasterBy(10)),
      row('Text search over /v1/search', 'words', 'library', 'FTS5 alone', atMostOver(1)),
      row('text_search() over /v1/sql', 'wordsSql', 'library', 'FTS5 alone'),
      row('The same, with another column', 'wordsScan', 'library', 'FTS5 alone'),
    ];
  });
}
