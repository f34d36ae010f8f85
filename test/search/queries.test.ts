import fc from 'fast-check';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { chunksOf } from '../../src/search/chunking.ts';
import { jsonLines, likeness, post, SIZE, startProvider, vectorOf } from '../support/provider.ts';
import { servePod } from '../support/runtime.ts';

const docs = [
  { id: 1, kind: 'pet', title: 'Dogs', body: 'The dogs were running in the park', day: '2020-01-01' },
  { id: 2, kind: 'pet', title: 'Cats', body: 'A cat sleeps and a dog runs and runs', day: '2999-01-01' },
  { id: 3, kind: 'tech', title: 'Machine learning', body: 'Machine learning needs data', day: '2020-01-01' },
  { id: 4, kind: 'tech', title: 'Washing', body: 'Learning to fix a washing machine at the café', day: '2020-01-01' },
  { id: 5, kind: 'tech', title: null, body: null, day: null },
  { id: 6, kind: 'tech', title: 'Blank', body: ' ', day: null },
];
const LONG = 'Whales swim far. They sing to each other.\n\n🦊 Foxes dig dens under old trees. Their cubs play outside.';
const big = Array.from({ length: 12_000 }, (_, id) => ({
  id,
  shard: id % 1000,
  body: `common a${id % 89} b${id % 97} c${id}`,
}));

let provider;
let server;

beforeAll(async () => {
  provider = await startProvider();
  const text = { full_text_search: 'enabled' };
  const embeddings = [{ from: 'small' }];
  const table = (name, file, columns, more) => ({
    from: `file:${file}.jsonl`,
    name,
    columns,
    acceleration: { enabled: true, primary_key: 'id' },
    ...more,
  });
  const chunking = { enabled: true, target_chunk_size: 16, trim_whitespace: true };
  server = await servePod(
    {
      runtime: { caching: { search_results: { item_ttl: '1h' } } },
      embeddings: [provider.model('small')],
      datasets: [
        table('docs', 'docs', [{ name: 'body', ...text, embeddings }]),
        table('two', 'docs', [
          { name: 'title', ...text },
          { name: 'body', ...text },
        ]),
        table('keyless', 'twice', [{ name: 'body', ...text }], { acceleration: undefined }),
        table('long', 'long', [], { embeddings: [{ column: 'body', use: 'small', chunking }] }),
        table('tagged', 'long', [{ name: 'tags', embeddings, ...text }]),
        table('given', 'given', [{ name: 'body', embeddings }]),
        table('big', 'big', [{ name: 'body', ...text, embeddings }]),
        table('words', 'big', [{ name: 'body', ...text }]),
        table('odd', 'odd', [{ name: 'body', ...text }]),
        { from: 'file:docs.jsonl', name: 'plain' },
      ],
      views: [
        { name: 'dog_docs', sql: "SELECT id FROM text_search(docs, 'dog')" },
        { name: 'shouted', sql: 'SELECT id, upper(body) AS body FROM plain', columns: [{ name: 'body', ...text }] },
      ],
    },
    {
      'docs.jsonl': jsonLines(docs),
      'twice.jsonl': jsonLines([docs[0], docs[0], docs[2]]),
      'long.jsonl': jsonLines([
        { id: 1, body: LONG, tags: ['sea life', '', 'forest'] },
        { id: 2, body: 'Trains run on time.', tags: ['rail'] },
        { id: 3, body: '', tags: [] },
      ]),
      'given.jsonl': jsonLines(
        ['north', 'south'].map((word, id) => ({ id, body: 'not this', body_embedding: [...vectorOf(word)] })),
      ),
      'big.jsonl': jsonLines(big),
      'odd.jsonl': jsonLines(["it's", 'NULL', 'a, b]', '\\', ''].map((id) => ({ id, body: `odd\0 '${id}`, n: 1 }))),
    },
  );
  expect(provider.embedded).not.toContain('not this');
});
beforeEach(() => void provider.reset());
afterAll(() => server.stop().then(provider.stop));

const ids = async (sql) => (await server.rows(`SELECT id FROM ${sql}`)).map(({ id }) => id);
const withParameters = async (sql, parameters) => (await post(server, '/v1/sql', { sql, parameters })).json();
async function search(body) {
  const response = await post(server, '/v1/search', body);
  if (!response.ok) throw new Error(await response.text());
  return (await response.json()).results;
}

describe('text_search', () => {
  it('stems, folds accents, ranks by BM25 and takes phrases', async () => {
    expect(await ids("text_search(docs, 'run')")).toEqual([2, 1]);
    expect(await ids("text_search(docs, 'CAFE')")).toEqual([4]);
    expect(await ids("text_search(docs, 'machine learning')")).toEqual([3, 4]);
    expect(await ids(`text_search(docs, '"machine learning"')`)).toEqual([3]);
    const [row] = await server.rows("SELECT * FROM text_search(docs, 'data')");
    expect(row).toMatchObject({ ...docs[2], _score: row.score, body_embedding: expect.any(Array) });
    expect(row.score).toBeGreaterThan(0);
  });

  it('takes the documented argument forms', async () => {
    for (const args of [
      "two, 'machine', title",
      "'two', 'machine', 'title', 5",
      "spice.public.two, 'machine', body, 1, true",
      "two, 'machine', limit => 1, column => body",
    ])
      expect(await ids(`text_search(${args})`), args).toEqual([3]);
    expect(Object.keys((await server.rows("FROM text_search(two, 'dogs', title, 1, false)"))[0])).not.toContain(
      'score',
    );
    expect(await withParameters('SELECT id FROM text_search(docs, $1, $2)', ['run', 1])).toEqual([{ id: 2 }]);
    expect(await ids("text_search(docs, 'run', 0)")).toEqual([]);
  });

  it.each([
    ["text_search(odd, 'odd')", 'n', 5],
    ["text_search(big, 'a7 b7', 30)", 'shard', 30],
    ["text_search(big, 'common', 4000)", 'shard', 4000],
    ["vector_search(big, 'a7 b7', 100)", 'shard', 100],
  ])('%s gives the same rows from the index alone as from the table', async (call, other, count) => {
    const scanned = await server.rows(`SELECT id, body, score, ${other} FROM ${call}`);
    expect(scanned).toHaveLength(count);
    for (const columns of [['id', 'body', 'score'], ['id'], ['body']])
      expect(await server.rows(`SELECT ${columns} FROM ${call}`)).toEqual(
        scanned.map((row) => Object.fromEntries(columns.map((name) => [name, row[name]]))),
      );
  });

  it.each([
    'text_search(words, %, 40)',
    "text_search('odd', %)",
    'text_search(keyless, %)',
    'vector_search(big, %, 40)',
  ])('a plain list of %s has the rows that the engine would give', (call) => {
    const words = fc.subarray(['common', 'a7', 'b7', "it's", 'odd', 'dog', '"a8 b8"']).map((some) => some.join(' '));
    const columns = fc.constantFrom('id, body, score', 'body AS text, _score, score, body', 'id', 'score, *');
    const cut = fc.constantFrom('', 'LIMIT 1', 'LIMIT 3', 'LIMIT 0');
    const agree = fc.asyncProperty(
      fc.array(words, { minLength: 3, maxLength: 3 }),
      columns,
      cut,
      async (texts, list, end) => {
        for (const text of texts) {
          const [written, given] = [`'${text.replaceAll("'", "''")}'`, '$1'].map((each) =>
            call.replace('%', () => each),
          );
          const expected = await server.rows(`SELECT ${list} FROM (FROM ${written}) ${end}`);
          expect(await server.rows(`SELECT ${list} FROM ${written} ${end}`)).toEqual(expected);
          expect(await withParameters(`SELECT ${list} FROM ${given} s ORDER BY s._score DESC ${end}`, [text])).toEqual(
            expected,
          );
        }
      },
    );
    return fc.assert(agree, { seed: 1, numRuns: 10 });
  });

  it('sorts as it is told, whatever the order of the ranking', async () => {
    for (const [sql, expected] of [
      ["SELECT id FROM text_search(docs, 'run') ORDER BY score", [1, 2]],
      ["SELECT id FROM text_search(docs, 'run') ORDER BY score LIMIT 1", [1]],
      ["SELECT id FROM text_search(docs, 'run') LIMIT 1 OFFSET 1", [1]],
      ["SELECT id, id AS score FROM text_search(docs, 'machine learning') ORDER BY score DESC", [4, 3]],
      ["SELECT id FROM text_search(docs, 'run', 1)", [2]],
      ["SELECT id FROM text_search(docs, 'run', 2)", [2, 1]],
    ])
      expect(
        (await server.rows(sql)).map(({ id }) => id),
        sql,
      ).toEqual(expected);
  });

  it('takes any text as a query', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(
          fc.oneof(
            fc.string({ unit: 'binary' }),
            fc.constantFrom('"', "'", '*', 'NEAR(', ' AND ', 'NOT', '^', 'body:', '\0'),
          ),
        ),
        async (parts) => {
          expect(
            await withParameters('SELECT id FROM text_search(docs, $1)', [`${parts.join('')} "" data`]),
          ).toBeInstanceOf(Array);
        },
      ),
      { seed: 1, numRuns: 60 },
    ));

  it('keeps equal rows, and searches views and through them', async () => {
    expect(await ids("text_search(keyless, 'dog')")).toEqual([1, 1]);
    expect(await ids("rrf(text_search(keyless, 'dog'), text_search(keyless, 'park data'))")).toEqual([1, 1, 3]);
    expect(await ids("text_search(shouted, 'data')")).toEqual([3]);
    expect(await ids('dog_docs ORDER BY id')).toEqual([1, 2]);
  });
});

describe('vector_search', () => {
  it('is exact on a small table, and leaves out rows without text', async () => {
    const found = await server.rows("SELECT id, score FROM vector_search(docs, 'machine data')");
    const expected = docs.slice(0, 4).map(({ id, body }) => ({ id, score: likeness(body, 'machine data') }));
    expect(found).toEqual(
      expected.sort((a, b) => b.score - a.score).map(({ id, score }) => ({ id, score: expect.closeTo(score, 5) })),
    );
    expect((await server.rows('DESCRIBE docs')).at(-1)).toMatchObject({
      column_name: 'body_embedding',
      data_type: `FixedSizeList(${SIZE} x Float32)`,
    });
  });

  it('finds the best chunk or item, and uses embeddings that the source has', async () => {
    expect(await server.rows("SELECT id, match FROM vector_search(long, 'foxes dig dens', 1)")).toEqual([
      { id: 1, match: '🦊 Foxes dig dens under old trees. Their cubs play outside.' },
    ]);
    expect(await server.rows("SELECT id, match FROM vector_search(tagged, 'forest')")).toEqual([
      { id: 1, match: 'forest' },
      { id: 2, match: 'rail' },
    ]);
    expect(await ids("text_search(tagged, 'rails')")).toEqual([2]);
    expect(await ids("vector_search(given, 'south')")).toEqual([1, 0]);
  });

  it('finds nearly all the true neighbours through the graph', async () => {
    let shared = 0;
    for (let at = 0; at < 10; at++) {
      const query = `a${at} b${at * 7}`;
      const exact = await ids(`big ORDER BY cosine_distance(body_embedding, [${vectorOf(query)}]) LIMIT 10`);
      shared += (await ids(`vector_search(big, '${query}', 10)`)).filter((id) => exact.includes(id)).length;
    }
    expect(shared).toBeGreaterThanOrEqual(95);
  });
});

describe.each(['text_search', 'vector_search'])('the filters of %s apply before the cut', (name) => {
  it.each(['shard = 7', 'shard < 300 AND s.id % 2 = 1', 'shard IN (SELECT id FROM docs)'])('%s', async (condition) => {
    const all = await server.rows(
      `SELECT score FROM (FROM ${name}(big, 'common a3', 20000)) AS s WHERE ${condition} ORDER BY score DESC LIMIT 5`,
    );
    const cut = await server.rows(
      `SELECT score FROM ${name}(big, 'common a3', 5) AS s WHERE ${condition} AND score > 0 ORDER BY score DESC`,
    );
    expect([cut.length, cut]).toEqual([5, all.map(({ score }) => ({ score: expect.closeTo(score, 5) }))]);
  });

  it('in a join too', async () => {
    const joined = await server.rows(
      `SELECT p.title FROM plain p JOIN ${name}(docs, 'machine learning data', 1) s ON s.id = p.id WHERE s.id > 3 AND p.kind = 'tech'`,
    );
    expect(joined).toEqual([{ title: 'Washing' }]);
  });
});

describe('rrf', () => {
  const text = "text_search(docs, 'dog runs'";
  const vector = "vector_search(docs, 'dogs in the park', 3";

  it('sums weight / (k + rank)', async () => {
    const lists = [await ids(`${text})`), await ids(`${vector})`)];
    for (const [options, k, weight] of [
      [')', 60, 1],
      [', rank_weight => 3), k => 10, join_key => id', 10, 3],
    ]) {
      const found = await server.rows(`SELECT id, score, _score, fused_score FROM rrf(${text}), ${vector}${options})`);
      const part = (list, id) => (list.includes(id) ? 1 / (k + 1 + list.indexOf(id)) : 0);
      const expected = [...new Set(lists.flat())]
        .map((id) => [id, part(lists[0], id) + weight * part(lists[1], id)])
        .sort((a, b) => b[1] - a[1] || a[0] - b[0]);
      expect(found.map(Object.values)).toEqual(
        expected.map(([id, score]) => [id, ...Array(3).fill(expect.closeTo(score, 12))]),
      );
    }
  });

  it('nests, filters first, and favours recent rows', async () => {
    expect(
      await ids(`rrf(rrf(${text}, 1), ${vector})), text_search(two, 'x', title), limit => 1) WHERE kind = 'tech'`),
    ).toHaveLength(1);
    const both = Array(2).fill("vector_search(docs, 'dogs in the park')");
    expect((await ids(`rrf(${both})`))[0]).toBe(1);
    for (const decay of ["'linear'", "'exponential', decay_constant => 0.5"])
      expect((await ids(`rrf(${both}, time_column => day, recency_decay => ${decay})`))[0]).toBe(2);
  });
});

it.each([
  ["text_search(plain, 'x')", 'has no search index'],
  ["text_search(dcs, 'x')", "'docs'"],
  ["text_search(two, 'x')", 'title, body'],
  ["vector_search(two, 'x')", "has 'embeddings'"],
  ["text_search(docs, 'x', -1)", 'whole number'],
  ["text_search(docs, 'x', limt => 1)", "'limit'"],
  ['docs, text_search(docs, title)', 'constant or a parameter'],
  ["rrf(text_search(docs, 'x'))", 'two searches'],
  ["rrf(docs, text_search(docs, 'x'))", 'calls of'],
])('refuses %s', (call, message) => expect(server.rows(`SELECT * FROM ${call}`)).rejects.toThrow(message));

describe('/v1/search', () => {
  it('gives the same from the index alone as through the rows', async () => {
    const body = { text: 'c17 a3', datasets: ['words'], limit: 4 };
    const direct = await search(body);
    expect(direct[0]).toEqual({
      dataset: 'words',
      _score: expect.any(Number),
      score: direct[0]._score,
      matches: { body: [big[17].body] },
      primary_key: { id: 17 },
    });
    expect(await search({ ...body, where: 'id >= 0' })).toEqual(direct);
  });

  it('fuses the indexes of a dataset, and takes where, keywords and more columns', async () => {
    const body = { text: 'machine', datasets: ['docs'], additional_columns: ['id', 'title'] };
    expect(await search({ ...body, limit: 1 })).toMatchObject([
      { primary_key: { id: 3 }, data: { title: 'Machine learning' } },
    ]);
    expect((await search({ ...body, where: 'WHERE kind = "pet"' })).map((each) => each.primary_key.id).sort()).toEqual([
      1, 2,
    ]);
    expect(await search({ ...body, keywords: ['WASH', "100%'"] })).toMatchObject([{ primary_key: { id: 4 } }]);
    expect(await search({ text: 'sing', datasets: ['long'], limit: 1 })).toMatchObject([
      { matches: { body: ['Whales swim far. They sing to each other.'] } },
    ]);
    expect(new Set((await search({ text: 'dog' })).map(({ dataset }) => dataset))).toContain('shouted');
  });

  it('is cached until the dataset changes', async () => {
    const statusOf = async (headers) =>
      (await post(server, '/v1/search', { text: 'cached', datasets: ['docs'] }, headers)).headers.get(
        'search-results-cache-status',
      );
    expect([await statusOf(), await statusOf(), await statusOf({ 'cache-control': 'no-cache' })]).toEqual([
      'MISS',
      'HIT',
      'BYPASS',
    ]);
    await server.refresh('docs');
    expect(await statusOf()).toBe('MISS');
  });

  it.each([
    {},
    { text: ' ' },
    { text: 'x', limit: 0 },
    { text: 'x', datasets: ['plain'] },
    { text: 'x', additional_columns: ['nope'] },
    { text: 'x', where: '1=1 UNION SELECT 1' },
    { text: 'x', where: 'id IN (FROM plain)' },
  ])('refuses %j', async (body) => expect((await post(server, '/v1/search', body)).status).toBe(400));
});

it('chunks cover a text, fit their size and know their place', () => {
  const count = (word) => Math.ceil([...word].length / 4);
  const texts = fc
    .array(fc.oneof(fc.string({ unit: 'grapheme', maxLength: 90 }), fc.constantFrom(' ', '. ', '\n\n', '。')))
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(texts, fc.integer({ min: 1, max: 30 }), fc.nat(29), fc.boolean(), (text, size, overlap, trims) => {
      const characters = [...text];
      const chunks = chunksOf(text, { size, overlap: overlap % size, trims }, count);
      for (const chunk of chunks) {
        expect(characters.slice(chunk.start, chunk.end).join('')).toBe(chunk.text);
        expect([...chunk.text.replace(/\s/g, '')].length).toBeLessThanOrEqual(4 * size);
      }
      const missed = characters.filter(
        (each, at) => each.trim() && !chunks.some(({ start, end }) => start <= at && at < end),
      );
      expect(missed).toEqual([]);
    }),
    { seed: 2, numRuns: 300 },
  );
});
