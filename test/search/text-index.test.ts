import Database from 'better-sqlite3';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { UTF8 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { TextIndex } from '../../src/search/index/text-index.ts';
import { createProject } from '../support/runtime.ts';

const SCHEMA = ['digest', 'seek', 'key', 'body'].map((name) => ({ name, type: UTF8 }));
const word = fc.constantFrom(
  'run',
  'Runs',
  'the',
  'the',
  'the',
  'café',
  'cafe',
  '日本語',
  '007',
  'ééing',
  'ひししing',
  'e\u0301',
  '\u0301',
  'x'.repeat(99),
);
const words = (maxLength) => fc.array(word, { maxLength, size: 'max' });
const write = fc.record({
  replaces: fc.boolean(),
  commits: fc.nat(4),
  removed: fc.nat(6),
  bodies: fc.array(fc.oneof(words(4), words(200)), { maxLength: 12 }),
  query: words(4).filter(({ length }) => length > 0),
  count: fc.constantFrom(1, 2, 100),
});

test("after any writes, a search gives the documents and scores of FTS5's own BM25", async () => {
  const project = createProject();
  onTestFinished(project.remove);
  let serial = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(write, { minLength: 3, maxLength: 8 }), async (writes) => {
      const path = project.path(`${++serial}.db`);
      const index = new TextIndex(path);
      const plain = new Database(path, { readonly: true });
      const best = plain.prepare(`SELECT digest, -bm25(words) AS score FROM words JOIN documents ON id = words.rowid
        WHERE words MATCH ? ORDER BY 2 DESC, id LIMIT ?`);
      for (const { replaces, commits, removed, bodies, query, count } of writes) {
        function expectSame() {
          const match = [...new Set(query)].map((each) => `"${each}"`).join(' OR ');
          expect(index.search(query.join(' '), count, false)).toMatchObject(
            best.all(match, count).map(({ digest, score }) => ({ digest, score: expect.closeTo(score, 12) })),
          );
        }
        index.begin(replaces);
        const gone = plain.prepare('SELECT digest FROM documents ORDER BY digest LIMIT ?').raw().all(removed);
        index.remove(batchFromRows(SCHEMA.slice(0, 1), gone));
        index.add(
          batchFromRows(
            SCHEMA,
            bodies.map((body) => [`${++serial % 7}-${serial}`, null, null, body.join(' ')]),
          ),
        );
        index.settle();
        expectSame();
        index[commits ? 'commit' : 'rollback']();
        expectSame();
      }
      plain.close();
      await index.close();
    }),
    { seed: 3, numRuns: 60 },
  );
});
