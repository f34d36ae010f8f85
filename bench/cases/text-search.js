import assert from 'node:assert/strict';
import Database from 'better-sqlite3';
import { alternate } from '../harness/measure.js';
import { atMostOver } from '../harness/report.js';
import { corpus, latency, latencyRow, searchClient, searchedDataset, UNCACHED } from '../harness/search.js';
import { withRuntime } from '../harness/servers.js';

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

export default async function textSearch({ rounds = 15 }) {
  const { bodies, questions } = await corpus();
  const keywords = questions.flatMap(
    (text) =>
      text
        .match(/\b[a-z]{5,}\b/g)
        ?.slice(0, 2)
        .join(' ') ?? [],
  );
  const datasets = [searchedDataset('words', { full_text_search: 'enabled' }, 'length(body) AS length')];
  return withRuntime({ runtime: UNCACHED, datasets }, async ({ url }) => {
    const library = fts5(bodies);
    const { overHttp, inSql } = await searchClient(url);
    for (const text of keywords)
      assert.deepEqual(
        JSON.parse(await overHttp('words')(text)).results.map((each) => each.primary_key.id),
        library(text).map(({ rowid }) => rowid),
      );
    const contestants = {
      floor: latency(keywords, library),
      route: latency(keywords, overHttp('words')),
      sql: latency(keywords, inSql('text_search', 'words')),
      scan: latency(keywords, inSql('text_search', 'words', 'id, body, length')),
    };
    await alternate(contestants, 1);
    const { floor, route, sql, scan } = await alternate(contestants, rounds);
    return [
      latencyRow('Text search over /v1/search', route, floor, 'FTS5 alone', atMostOver(1)),
      latencyRow('text_search() for the key and the text', sql, floor, 'FTS5 alone', atMostOver(1)),
      latencyRow('The same, with another column', scan, floor, 'FTS5 alone'),
    ];
  });
}
