import assert from 'node:assert/strict';
import { linkSync, mkdirSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { literal, withDuckDb } from '../harness/data.js';
import { alternate, timed } from '../harness/measure.js';
import { UNCACHED } from '../harness/refresh.js';
import { atMostTimes } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';

/** A partition for each file. One file is linked under every name. */
async function deltaTable(folder, count) {
  const first = join(folder, 'row.parquet');
  mkdirSync(join(folder, '_delta_log'), { recursive: true });
  await withDuckDb((duckdb) => duckdb.run(`COPY (SELECT 1 AS n) TO ${literal(first)}`));
  const fields = ['n', 'p'].map((name) => ({ name, type: 'integer', nullable: true }));
  const actions = [
    { protocol: { minReaderVersion: 1, minWriterVersion: 2 } },
    { metaData: { schemaString: JSON.stringify({ type: 'struct', fields }), partitionColumns: ['p'] } },
  ];
  const stats = JSON.stringify({ numRecords: 1, minValues: { n: 1 }, maxValues: { n: 1 } });
  for (let p = 0; p < count; p++) {
    linkSync(first, join(folder, `${p}.parquet`));
    actions.push({
      add: {
        path: `${p}.parquet`,
        size: statSync(first).size,
        modificationTime: 0,
        partitionValues: { p: String(p) },
        stats,
      },
    });
  }
  writeFileSync(
    join(folder, '_delta_log', `${'0'.repeat(20)}.json`),
    actions.map((each) => JSON.stringify(each)).join('\n'),
  );
  return `delta_lake:${folder}`;
}

/** The runtime's own INSERT writes a file for each partition. */
async function icebergTable(folder, count) {
  const fields = ['n', 'p'].map((name, at) => ({ id: at + 1, name, type: 'int', required: false }));
  const partitions = [{ name: 'p', transform: 'identity', 'source-id': 2 }];
  const metadata = {
    'format-version': 1,
    location: folder,
    'last-updated-ms': 0,
    schema: { fields },
    'partition-spec': partitions,
  };
  mkdirSync(join(folder, 'metadata'), { recursive: true });
  writeFileSync(join(folder, 'metadata/v1.metadata.json'), JSON.stringify(metadata));
  const from = `iceberg:${folder}`;
  await withRuntime({ datasets: [{ from, name: 't', access: 'read_write' }] }, async ({ rows }) => {
    for (let first = 0; first < count; first += 500)
      await rows(`INSERT INTO t SELECT 1, value FROM range(${first}, ${first + 500})`);
  });
  return from;
}

const WORK = { open: 'Opening', one: 'A query for one file of', all: 'A first query for all files of' };

const timesOf = (from, count) => () =>
  withRuntime({ ...UNCACHED, datasets: [{ from, name: 't' }] }, async ({ rows, readyMs }) => {
    const time = async (where, n) =>
      (await timed(async () => assert.deepEqual(await rows(`SELECT sum(n) AS n FROM t WHERE ${where}`), [{ n }]))()).ms;
    await time('p = 6', 1);
    return { open: readyMs, one: await time('p = 7 AND n = 1', 1), all: await time('p >= 0', count) };
  });

export default async function lakePlanning({ rounds = 3 }) {
  const root = mkdtempSync(join(tmpdir(), 'spice-bench-'));
  const rows = [];
  try {
    for (const [format, create] of Object.entries({ Delta: deltaTable, Iceberg: icebergTable })) {
      const contestant = async (count) => timesOf(await create(join(root, format + count), count), count);
      const { many, few } = await alternate({ many: await contestant(10_000), few: await contestant(1000) }, rounds);
      for (const [figure, work] of Object.entries(WORK)) {
        const sizes = { ours: many[figure], floor: few[figure], floorName: '1,000 files' };
        rows.push({ work: `${work} ${format} with 10,000 files`, unit: 'ms', ...sizes, target: atMostTimes(10) });
      }
    }
    return rows;
  } finally {
    rmSync(root, { recursive: true });
  }
}
