import { expect, test } from 'vitest';
import { start } from '../refresh/support.ts';
import { eventually } from '../support/runtime.ts';
import { startWritable, store } from './support.ts';

const params = {
  memory_columns: 'id Int64, part Utf8, "unit price" Decimal128(10, 2)',
  memory_primary_key: 'id, part',
};

test.each([undefined, { enabled: true }])(
  'a new row replaces one with its key, with the acceleration %j',
  async (acceleration) => {
    const server = await startWritable({ datasets: [store('t', { from: 'memory:t', params, acceleration })] });
    await server.write("INSERT INTO t VALUES (1, 'a', 1), (1, NULL, 2), (2, 'a', 3), (2, 'a', 4)");
    await server.write('INSERT INTO t (id, "unit price") VALUES (1, 5)');
    await server.write('UPDATE t SET "unit price" = 6 WHERE id = 1 AND part = \'a\'');
    await expect(server.write('UPDATE t SET id = 2')).rejects.toThrow('part of the key');
    expect(
      (await server.rows('SELECT "unit price" AS price FROM t ORDER BY id, part')).map(({ price }) => price),
    ).toEqual([6, 5, 4]);
  },
);

test.each([
  [{ memory_columns: 'id Whole' }, 'memory_columns is not valid'],
  [{ memory_columns: 'id Int8, ID Int8' }, 'same name'],
  [{ memory_primary_key: 'key' }, "names 'key'"],
])('refuses %j', async (params, reason) => {
  const server = await start({ datasets: [store('t', { params })] }, {}, { ready: false });
  await eventually(() => expect(server.logs.join()).toContain(reason));
});
