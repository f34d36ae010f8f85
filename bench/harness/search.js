import { appendFileSync, existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { CACHE, literal, withDuckDb } from './data.js';
import { leanClient } from './lean-client.js';
import { sentences, withMiniLm } from './sentences.js';
import { okResponse } from './servers.js';

const ROWS = 100_000;
const QUERIES = 200;
const FILE = join(CACHE, `sentences-${ROWS}.parquet`);

/** The sentences with their MiniLM embeddings, and after them some more that serve as queries. It takes minutes, once. */
async function generate() {
  const all = sentences(ROWS + QUERIES);
  const draft = `${FILE}.jsonl`;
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
export const latency = (queries, ask) => async () => {
  const start = performance.now();
  for (const query of queries) await ask(query);
  return { ms: (performance.now() - start) / queries.length };
};

export async function corpus() {
  if (!existsSync(FILE)) await generate();
  const all = await withDuckDb(async (duckdb) =>
    (await duckdb.runAndReadAll(`SELECT body FROM ${literal(FILE)} ORDER BY id`)).getRows().flat(),
  );
  return { bodies: all.slice(0, ROWS), questions: all.slice(ROWS) };
}

export const searchedDataset = (name, column, selected, more) => ({
  ...{ name, from: `file:${FILE}`, columns: [{ name: 'body', ...column }], ...more },
  acceleration: { primary_key: 'id', refresh_sql: `SELECT id, body, ${selected} FROM ${name} WHERE id < ${ROWS}` },
});

const OFF = { enabled: false };
/** Each question is embedded once, before the timing, so that only the search is compared. */
export const UNCACHED = { caching: { sql_results: OFF, search_results: OFF, embeddings: { item_ttl: '1d' } } };

/** Ways to ask for the best ten, each of which gives JSON text. */
export async function searchClient(url) {
  const post = await leanClient(url);
  return {
    overHttp: (name) => (text) => post('/v1/search', JSON.stringify({ text, datasets: [name], limit: 10 })),
    inSql:
      (call, name, columns = 'id, body') =>
      (text) =>
        post('/v1/sql', `SELECT ${columns}, score FROM ${call}(${name}, ${literal(text)}, 10)`),
  };
}

export const latencyRow = (work, ours, floor, floorName, target) => ({
  work,
  unit: 'ms',
  ours: ours.ms,
  floor: floor.ms,
  floorName,
  target,
});
