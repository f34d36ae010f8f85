// The shop's statements on the sqlite engine, which has its own indexes and none in memory.
import { geometricMean, load, SCALE, withCopies, withSource } from '../harness/applications.js';
import { alternate } from '../harness/measure.js';
import { atLeastTimes } from '../harness/report.js';
import shop from '../workloads/shop.js';

const INDEXES = {
  customers: { email: 'unique' },
  orders: { customer_id: 'enabled', tenant_id: 'enabled' },
  items: { order_id: 'enabled' },
};
const workload = shop(SCALE);

async function measure(source, runtime, rounds) {
  const rows = [];
  for (const [name, sql] of Object.entries(workload.statements)) {
    const { ours, floor } = await alternate(
      { ours: load(runtime.pgUrl, workload, sql), floor: load(source.url, workload, sql) },
      rounds,
    );
    rows.push({ work: `shop on sqlite, prepared: ${name}`, ours: ours.perSecond, floor: floor.perSecond });
  }
  const [ours, floor] = ['ours', 'floor'].map((side) => geometricMean(rows.map((row) => row[side])));
  rows.push({ work: 'shop on sqlite, prepared: geometric mean', ours, floor, target: atLeastTimes(0.4) });
  return rows.map((row) => ({ ...row, unit: 'req/s', floorName: 'Postgres' }));
}

const onSqlite = (name) => ({ engine: 'sqlite', primary_key: 'id', ...(INDEXES[name] && { indexes: INDEXES[name] }) });

export default ({ rounds = 3 }) =>
  withSource(workload, (source) =>
    withCopies(workload, source, (runtime) => measure(source, runtime, rounds), onSqlite),
  );
