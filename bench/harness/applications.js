// A workload has `tables`, the SQL that makes them, `statements`, and the range of each `:variable` in those.
import assert from 'node:assert/strict';
import pg from 'pg';
import { freeAddresses } from '../../scripts/free-addresses.js';
import { pgbench } from './pgbench.js';
import { withPostgres } from './postgres.js';
import { UNCACHED } from './refresh.js';
import { withRuntime } from './servers.js';

/** `BENCH_SCALE=0.02` tries the cases quickly. */
export const SCALE = Number(process.env.BENCH_SCALE ?? 1);
export const SECONDS = SCALE < 1 ? 1 : 2;
export const KEY = 'a-key-for-the-benchmark';

const VARIABLE = /(?<!:):(\w+)/g;
const CHECKS = 5;

const rangeOf = ({ variables }, name) => [1, variables[name]].flat().slice(-2);

export function withRandomValues(workload, sql) {
  const values = {};
  return sql.replace(VARIABLE, (_, name) => {
    const [low, high] = rangeOf(workload, name);
    values[name] ??= low + Math.floor(Math.random() * (high - low + 1));
    return values[name];
  });
}

/** A contestant that sends one statement, with new values each time. */
export function load(url, workload, sql, options) {
  const names = new Set([...sql.matchAll(VARIABLE)].map(([, name]) => name));
  const settings = [...names].map((name) => `\\set ${name} random(${rangeOf(workload, name).join(', ')})\n`);
  return pgbench(url, settings.join('') + sql, { seconds: SECONDS, ...options });
}

/** Lends `use` a Postgres with the workload's tables, frozen and analysed so that it can answer from its indexes alone. */
export const withSource = (workload, use, settings) =>
  withPostgres({}, ['SELECT setseed(0.22)', ...workload.setUp, 'VACUUM FREEZE'], use, {
    jit: 'off',
    timezone: 'UTC',
    effective_cache_size: '8GB',
    ...settings,
  });

/** The results cache is off. Keys, metrics and task history are on. */
export const podFor = (workload, { dataset }, acceleration = () => ({})) => ({
  runtime: { ...UNCACHED.runtime, auth: { 'api-key': { enabled: true, keys: [KEY] } } },
  datasets: workload.tables.map((name) => ({
    ...dataset(name),
    acceleration: { enabled: true, ...acceleration(name) },
  })),
});

/** Lends `use` a runtime with copies of the source's tables, after checking each statement's answer. */
export async function withCopies(workload, source, use, acceleration) {
  const [wire, metrics] = await freeAddresses(2);
  const pgUrl = `postgresql://bench:${KEY}@${wire}/spice?sslmode=disable`;
  async function checked(runtime) {
    const client = new pg.Client(pgUrl);
    await client.connect();
    try {
      for (const sql of Object.values(workload.statements))
        for (let count = 0; count < CHECKS; count++)
          await compare(client, source.client, withRandomValues(workload, sql));
    } finally {
      await client.end();
    }
    return use({ ...runtime, pgUrl });
  }
  return withRuntime(podFor(workload, source, acceleration), checked, ['--pg', wire, '--metrics', metrics]);
}

async function compare(ours, postgres, text) {
  const answerOf = async (client) => {
    const { rows } = await client.query({ text, rowMode: 'array' });
    const lines = rows.map((row) => JSON.stringify(row.map((cell) => (typeof cell === 'number' ? `${cell}` : cell))));
    return /order by/i.test(text) ? lines : lines.sort();
  };
  assert.deepEqual(await answerOf(ours), await answerOf(postgres), text);
}

export const geometricMean = (summaries) =>
  Object.fromEntries(
    ['median', 'min', 'max'].map((key) => [
      key,
      Math.exp(summaries.reduce((sum, each) => sum + Math.log(each[key]), 0) / summaries.length),
    ]),
  );
