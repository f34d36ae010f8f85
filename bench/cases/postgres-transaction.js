import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { dropSlots, followed, LOGICAL } from '../harness/following.js';
import { withPostgres } from '../harness/postgres.js';
import { single, UNCACHED } from '../harness/refresh.js';
import { atMostOver } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';

const ROWS = 5_000_000;
const LIMIT_MB = 512;
const TIMEOUT_MS = 600_000;
const TABLES = ['events', 'batches'];
const SET_UP = TABLES.map((table) => `CREATE TABLE ${table} (id bigint PRIMARY KEY, amount numeric(12, 2), note text)`);
const COUNTS = 'SELECT (SELECT count(*) FROM events) AS events, (SELECT count(*) FROM batches) AS batches';

async function measure({ client, dataset }) {
  const rows = [];
  for (const engine of ['duckdb', 'cayenne']) {
    const datasets = TABLES.map((table) => followed(dataset(table), engine));
    const runtime = { ...UNCACHED.runtime, query: { memory_limit: `${LIMIT_MB}MB` } };
    await withRuntime({ runtime, datasets }, async (server) => {
      await server.rows(COUNTS);
      const floor = single(server.peakMb());
      await client.query(`INSERT INTO batches VALUES (1);
        INSERT INTO events SELECT i, i % 1000, 'event number ' || i FROM generate_series(1, ${ROWS}) i`);
      const start = performance.now();
      let counts;
      do {
        assert(performance.now() - start < TIMEOUT_MS, 'The transaction did not arrive');
        await sleep(100);
        [counts] = await server.rows(COUNTS);
      } while (counts.events + counts.batches === 0);
      assert.deepEqual(counts, { events: ROWS, batches: 1 });
      const work = `Peak memory for a transaction of 5M rows, under a limit of ${LIMIT_MB} MB, ${engine}`;
      rows.push({
        work,
        unit: 'MB',
        ours: single(server.peakMb()),
        floor,
        floorName: 'before it',
        // The limit is the engine's, so what the process held before does not count.
        target: atMostOver(LIMIT_MB),
      });
    });
    await dropSlots(client);
    await client.query(`TRUNCATE ${TABLES}`);
  }
  return rows;
}

export default () => withPostgres({}, SET_UP, measure, LOGICAL);
