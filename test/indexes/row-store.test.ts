import { expect, test } from 'vitest';
import { INT64, UTF8 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { Cursor } from '../../src/indexes/cursor.ts';
import { RowStore } from '../../src/indexes/row-store.ts';
import { compareScalars } from '../../src/indexes/scalar.ts';
import { inSlices, STEP_ROWS } from '../../src/indexes/work.ts';
import { rowsOf } from '../accelerators/host.ts';
import { seeded } from '../federation/random.ts';

const SCHEMA = [
  { name: 'id', type: INT64 },
  { name: 'group', type: INT64 },
  { name: 'name', type: UTF8 },
];
const KEYS = [[0], [1], [2, 1]];

function walk(index, key, direction) {
  const cursor = new Cursor(index);
  Object.assign(cursor.key, key);
  cursor.open(key.length);
  const rows = [];
  for (let row = cursor[direction](); row >= 0; row = cursor[direction]()) rows.push(row);
  return rows;
}

test.each([1, 2, 3])('each index holds the live rows in order, through changes of any size (seed %i)', async (seed) => {
  const random = seeded(seed);
  const store = new RowStore(SCHEMA, KEYS);
  const all = [];
  const live = new Set();
  const orNull = (value) => (random.chance(0.1) ? null : value);
  for (let round = 0; round < 25; round++) {
    const size = () => random.pick([0, 1, 5, 130, 700]);
    const added = Array.from({ length: size() }, (_, at) => [
      all.length + at,
      orNull(random.below(40)),
      orNull(`a-long-prefix-${random.below(9)}`),
    ]);
    const gone = Array.from({ length: size() }, (_, at) =>
      round % 2 ? random.below(all.length + 1) : round * 100 + at,
    );
    if (added.length > 0) await inSlices(store.append(batchFromRows(SCHEMA, added)));
    const keys = SCHEMA.slice(0, 1);
    const batches = [
      batchFromRows(
        keys,
        gone.map((id) => [id]),
      ),
    ];
    const prepared = await inSlices(store.prepare({ schema: keys, batches, matchesNulls: false }));
    const exported = store.batches();
    const before = [...live];
    if (random.chance(0.2)) {
      prepared.discard();
    } else {
      prepared.show();
      for (const id of gone) live.delete(id);
      for (const row of added) live.add(all.push(row) - 1);
    }
    expect((await rowsOf(SCHEMA, exported)).map(([id]) => Number(id))).toEqual(before);
    expect(store.rowCount).toBe(live.size);
    for (const [at, key] of KEYS.entries()) {
      const order = (a, b) => key.reduce((found, column) => found || compareScalars(all[a][column], all[b][column]), 0);
      const sorted = [...live].sort(order);
      expect(walk(store.indexes[at], [], 'first')).toEqual(sorted);
      const value = all[random.below(all.length)]?.[key[0]] ?? null;
      expect(walk(store.indexes[at], [value], 'last').reverse()).toEqual(
        sorted.filter((row) => all[row][key[0]] === value),
      );
    }
  }
});

test('a large load can be paused all along', () => {
  const rows = 20 * STEP_ROWS;
  const store = new RowStore(SCHEMA.slice(0, 1), [[0]]);
  Array.from(
    store.append(
      batchFromRows(
        store.schema,
        Array.from({ length: rows }, (_, at) => [(at * 7919) % rows]),
      ),
    ),
  );
  expect(Array.from(store.prepare()).length).toBeGreaterThan((rows / STEP_ROWS) * Math.log2(rows));
});
