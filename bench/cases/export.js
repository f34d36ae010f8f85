import assert from 'node:assert/strict';
import { devNull } from 'node:os';
import { createInterface } from 'node:readline';
import { expectedOrder, ordersPod, SELECT_ALL, withEmbeddedOrders } from '../harness/data.js';
import { checkOrders } from '../harness/json.js';
import { drainAnswer } from '../harness/lean-client.js';
import { alternate, timed } from '../harness/measure.js';
import { atMostTimes } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';

const ROWS = 2_000_000;

async function checkCsv(response) {
  let row = -1;
  for await (const line of createInterface({ input: response })) {
    const expected = row++ < 0 ? Object.keys(expectedOrder(0)) : Object.values(expectedOrder(row - 1));
    assert.equal(line.replace('.0,', ','), expected.join());
  }
  assert.equal(row, ROWS);
}

const FORMATS = {
  JSON: { accept: 'application/json', check: (response) => checkOrders(response, ROWS) },
  CSV: { accept: 'text/csv', check: checkCsv },
};

export default async function exportRows({ rounds = 15 }) {
  return withRuntime(await ordersPod(ROWS, { cache: { enabled: false } }), (runtime) =>
    withEmbeddedOrders(ROWS, async (duckdb) => {
      const rows = [];
      for (const [format, { accept, check }] of Object.entries(FORMATS)) {
        await check(await runtime.sql(SELECT_ALL, { accept }));
        // Written to the null device, so that no disk slows the floor.
        const statement = `COPY (${SELECT_ALL}) TO '${devNull}' (FORMAT ${format}, USE_TMP_FILE false)`;
        const contestants = {
          ours: timed(() => drainAnswer(runtime.url, SELECT_ALL, accept)),
          copy: timed(async () => assert.equal((await duckdb.run(statement)).rowsChanged, ROWS)),
        };
        await alternate(contestants, 1);
        const { copy, ours } = await alternate(contestants, rounds);
        rows.push({
          work: `2M rows as ${format}`,
          unit: 'ms',
          ours: ours.ms,
          floor: copy.ms,
          floorName: "DuckDB's COPY",
          target: atMostTimes(1.3),
        });
      }
      return rows;
    }),
  );
}
