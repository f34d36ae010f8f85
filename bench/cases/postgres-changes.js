import { setTimeout as sleep } from 'node:timers/promises';
import { importBundled } from '../harness/bundle.js';
import { dropSlots, ENGINES, followed, LOGICAL } from '../harness/following.js';
import { alternate } from '../harness/measure.js';
import { withPostgres } from '../harness/postgres.js';
import { UNCACHED } from '../harness/refresh.js';
import { atLeastTimes } from '../harness/report.js';
import { withRuntime } from '../harness/servers.js';

const ROWS = 1_000_000;
/** Writing it must take less than the 30 s for which the runtime lets a sender be silent. */
const BACKLOG = 500_000;
const CHANGES_PER_COMMIT = 25;

/** Each commit updates rows all over the table, and marks them with its number. */
const changeSql = (commit) =>
  `UPDATE accounts SET commit = ${commit}, balance = balance + 1 WHERE id = ANY (ARRAY(
    SELECT ((${commit})::bigint * ${CHANGES_PER_COMMIT} + i) * 7919 % ${ROWS} FROM generate_series(1, ${CHANGES_PER_COMMIT - 1}) i UNION ALL SELECT -1))`;

const SET_UP = [
  'CREATE TABLE accounts (id bigint PRIMARY KEY, commit bigint, balance numeric(12, 2), changed timestamptz, note text) WITH (fillfactor = 50)',
  `INSERT INTO accounts SELECT i, 0, i % 1000, now(), 'account ' || i FROM generate_series(-1, ${ROWS - 1}) i`,
];

const visible = async (server) => (await server.rows('SELECT "commit" FROM accounts WHERE id = -1'))[0].commit;

class Writer {
  last = 0;

  constructor(client) {
    this.client = client;
  }

  async backlog() {
    const first = this.last + 1;
    const last = this.last + BACKLOG / CHANGES_PER_COMMIT;
    await this.client.query(`DO $$ BEGIN FOR n IN ${first}..${last} LOOP ${changeSql('n')}; COMMIT; END LOOP; END $$`);
    await this.client.query('CHECKPOINT');
    this.last = last;
  }
}

const rate = async (work) => {
  const start = performance.now();
  await work();
  return { rate: BACKLOG / (performance.now() - start) };
};

export default async ({ rounds = 2 }) => {
  const { followWithoutStoring } = await importBundled('decode-changes');
  async function measure({ client, dataset }) {
    const writer = new Writer(client);
    const rows = [];
    for (const engine of Object.keys(ENGINES)) {
      const datasets = [followed(dataset('accounts'), engine)];
      await withRuntime({ ...UNCACHED, datasets }, async (server) => {
        const catchUp = async () => {
          while ((await visible(server)) < writer.last) await sleep(50);
        };
        // The sender is held back, or it would decode the backlog while that is being written.
        async function paused(task) {
          const senders = (await client.query('SELECT pid FROM pg_stat_replication')).rows.map(({ pid }) => pid);
          for (const pid of senders) process.kill(pid, 'SIGSTOP');
          return task().finally(() => senders.map((pid) => process.kill(pid, 'SIGCONT')));
        }
        const { stored, decoded } = await alternate(
          {
            stored: () => paused(() => writer.backlog()).then(() => rate(catchUp)),
            async decoded() {
              const result = await paused(async () => {
                const decode = await followWithoutStoring(dataset('accounts'));
                await writer.backlog();
                return rate(() => decode(BACKLOG));
              });
              await catchUp();
              return result;
            },
          },
          rounds,
        );
        rows.push({
          work: `Catching up on 500,000 Postgres changes, ${engine}`,
          unit: 'k/s',
          ours: stored.rate,
          floor: decoded.rate,
          floorName: 'decoding alone',
          target: atLeastTimes(0.5),
        });
      });
      await dropSlots(client);
    }
    return rows;
  }
  return withPostgres({}, SET_UP, measure, LOGICAL);
};
