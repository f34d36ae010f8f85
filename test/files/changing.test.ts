import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { batchesOf } from '../../src/contracts/batch.ts';
import { fullScan } from '../../src/contracts/table.ts';
import { never } from '../contract/connector-host.ts';
import { servePod } from '../support/runtime.ts';
import { useHost } from './support.ts';

const host = useHost();
const rows = (count, format) => host.encode(`SELECT range AS id, 'row ' || range AS name FROM range(${count})`, format);

describe.each(['csv', 'json', 'parquet'])('a %s file that is overwritten in place after its check', (format) => {
  async function scanned() {
    const table = await host.openFile(`t.${format}`, await rows(50_000, format));
    const scan = await table.scan(fullScan(table.schema), never());
    const small = await rows(10, format);
    return { table, sql: `FROM ${scan.sql}`, overwrite: () => writeFileSync(`${table.folder}/t.${format}`, small) };
  }

  test('fails each kind of statement, and the next scan reads the new version', async () => {
    const { table, sql, overwrite } = await scanned();
    const { engine } = host;
    overwrite();
    const statements = [
      () => engine.rows(sql),
      () => engine.batches(sql),
      () => engine.stream(sql),
      () => engine.materialise(sql),
      () => engine.transaction(({ run }) => run(`CREATE TABLE copied AS ${sql}`)),
    ];
    for (const run of statements) await expect(run()).rejects.toThrow(`t.${format}': it keeps changing`);
    await expect(engine.rows('FROM copied')).rejects.toThrow('does not exist');
    expect(await host.query(table, 'SELECT count(*) AS n FROM rows')).toEqual([{ n: 10n }]);
  });

  test('fails a stream that has begun', async () => {
    const { sql, overwrite } = await scanned();
    const stream = await host.engine.stream(sql);
    const read = async () => {
      for await (const _ of batchesOf(stream)) overwrite();
    };
    await expect(read()).rejects.toThrow('it keeps changing');
  });
});

test('a query over a file that is overwritten gives the count of one version', async () => {
  const large = await rows(400_000, 'csv');
  const small = await rows(10, 'csv');
  const path = host.path('served.csv');
  writeFileSync(path, large);
  const server = await servePod({ datasets: [{ name: 't', from: `file:${path}` }] });
  try {
    for (const delay of [0, 5, 10, 20, 40]) {
      writeFileSync(path, large);
      await server.rows(`SELECT count(*) + ${delay} FROM t`);
      const counting = server.rows(`SELECT count(name) AS n FROM t WHERE id > -1 - ${delay}`);
      await new Promise((resolve) => setTimeout(resolve, delay));
      writeFileSync(path, small);
      expect([400_000, 10]).toContain((await counting)[0].n);
    }
  } finally {
    await server.stop();
  }
});
