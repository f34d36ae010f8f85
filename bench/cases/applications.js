// An application's statements, through pgbench with 8 clients, beside the Postgres that the runtime copies.
import { geometricMean, load, SCALE, withCopies, withSource } from '../harness/applications.js';
import { alternate } from '../harness/measure.js';
import { atLeastTimes } from '../harness/report.js';
import forum from '../workloads/forum.js';
import shop from '../workloads/shop.js';
import warehouse from '../workloads/warehouse.js';

const MODES = { prepared: { label: 'prepared', target: 2 }, simple: { label: 'with literals', target: 3 } };

async function measure(workload, source, runtime, rounds) {
  const rows = [];
  for (const [mode, { label, target }] of Object.entries(MODES)) {
    const each = [];
    for (const [name, sql] of Object.entries(workload.statements)) {
      const contestants = {
        ours: load(runtime.pgUrl, workload, sql, { mode }),
        floor: load(source.url, workload, sql, { mode }),
      };
      await load(runtime.pgUrl, workload, sql, { mode, seconds: 1 })();
      const { ours, floor } = await alternate(contestants, rounds);
      each.push({ work: `${workload.name}, ${label}: ${name}`, ours: ours.perSecond, floor: floor.perSecond });
    }
    const ratioOf = ({ ours, floor }) => ours.median / floor.median;
    const [slowest] = each.toSorted((a, b) => ratioOf(a) - ratioOf(b));
    const [ours, floor] = ['ours', 'floor'].map((side) => geometricMean(each.map((row) => row[side])));
    rows.push(...each, {
      work: `${workload.name}, ${label}: geometric mean`,
      ours,
      floor,
      target: atLeastTimes(target),
    });
    if (mode === 'prepared')
      rows.push({ ...slowest, work: `${workload.name}, ${label}: slowest statement`, target: atLeastTimes(1) });
  }
  return rows.map((row) => ({ ...row, unit: 'req/s', floorName: 'Postgres' }));
}

export default async function applications({ rounds = 3 }) {
  const rows = [];
  for (const workload of [shop, warehouse, forum].map((make) => make(SCALE))) {
    const measured = withSource(workload, (source) =>
      withCopies(workload, source, (runtime) => measure(workload, source, runtime, rounds)),
    );
    rows.push(...(await measured));
  }
  return rows;
}
