import { expect, test } from 'vitest';
import { start } from '../refresh/support.ts';

const DOCUMENTS = 'SELECT j AS k, [j, 1.5]::DOUBLE[2] AS v FROM range(0, 3000, 3) r(j)';
const JOINED = 'SELECT i, v FROM range(3000) t(i) LEFT JOIN documents ON i = k';
const EXPECTED = Array.from({ length: 3000 }, (_, i) => ({ i, v: i % 3 === 0 ? [i, 1.5] : null }));

test.each(['arrow', 'cayenne', 'sqlite'])('fixed-size lists on %s pass through joins that miss', async (engine) => {
  const acceleration = { engine, params: { hash_index: 'disabled' } };
  const views = [
    { name: 'documents', sql: DOCUMENTS, acceleration },
    { name: 'joined', sql: JOINED, acceleration: { enabled: true } },
  ];
  const server = await start({ views });
  const queries = [JOINED, 'FROM joined', 'SELECT i, (SELECT v FROM documents WHERE k = i) AS v FROM range(3000) t(i)'];
  for (const sql of queries) {
    const rows = await server.rows(`${sql} ORDER BY i`);
    expect(rows.map(({ i, v = null }) => ({ i, v }))).toEqual(EXPECTED);
  }
  const [, { data_type: type }] = await server.rows('DESCRIBE joined');
  expect(type).toMatch(/^FixedSizeList/);
});
