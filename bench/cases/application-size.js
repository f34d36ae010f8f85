// The shop at its usual size and at ten times that: a keyed statement, the memory and the time to load.
import { setTimeout as sleep } from 'node:timers/promises';
import { load, SCALE, withCopies, withSource } from '../harness/applications.js';
import { alternate } from '../harness/measure.js';
import { single } from '../harness/refresh.js';
import { atLeastTimes, atMostTimes } from '../harness/report.js';
import shop from '../workloads/shop.js';

/** Time for what the load has left behind to be freed. */
const SETTLING_MS = SCALE < 1 ? 0 : 10_000;

function figuresAt(scale, rounds) {
  const whole = shop(scale);
  const sql = whole.statements['An order with its items'];
  const workload = { ...whole, statements: { sql } };
  return withSource(workload, (source) =>
    withCopies(workload, source, async (runtime) => {
      const keyed = load(runtime.pgUrl, workload, sql);
      await keyed();
      const { perSecond } = (await alternate({ keyed }, rounds)).keyed;
      await sleep(SETTLING_MS);
      const [{ bytes }] = (await source.client.query('SELECT pg_database_size(current_database()) AS bytes')).rows;
      return {
        perSecond,
        memory: single(runtime.residentMb()),
        loadTime: single(runtime.readyMs),
        database: single(bytes / 1e6),
      };
    }),
  );
}

export default async function applicationSize({ rounds = 3 }) {
  const usual = await figuresAt(SCALE, rounds);
  const large = await figuresAt(10 * SCALE, rounds);
  const grown = (work, figure, unit, target) => ({
    work: `${work}, at ten times the rows`,
    unit,
    ours: large[figure],
    floor: usual[figure],
    floorName: 'the usual rows',
    target,
  });
  const withinDatabase = { text: '<= 1.5x + 150', isMet: (ours, floor) => ours <= 1.5 * floor + 150 };
  return [
    {
      work: "The shop's resident memory",
      unit: 'MB',
      ours: usual.memory,
      floor: usual.database,
      floorName: "Postgres's database",
      target: withinDatabase,
    },
    grown('An order with its items', 'perSecond', 'req/s', atLeastTimes(0.67)),
    grown('Resident memory', 'memory', 'MB', atMostTimes(10)),
    grown('Time to load', 'loadTime', 'ms', atMostTimes(10)),
  ];
}
