import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { freeAddresses } from '../../scripts/free-addresses.js';
import { expectedOrder, literal, ordersParquet, ordersSql, withDuckDb } from '../harness/data.js';
import { connectFlight, ticketOf } from '../harness/grpc.js';
import { summarize } from '../harness/measure.js';
import { atMostOver, atMostTimes } from '../harness/report.js';
import { send, withRuntime } from '../harness/servers.js';

const MINUTES = Number(process.env.SOAK_MINUTES ?? 20);
const SAMPLES = 40;
const ROWS = 100_000;
const TINY_ROWS = 1000;
const TABLES = {
  on_arrow: { params: { hash_index: 'enabled' } },
  on_duckdb: { engine: 'duckdb', mode: 'file' },
  on_sqlite: { engine: 'sqlite', mode: 'file' },
  on_cayenne: { engine: 'cayenne', mode: 'file' },
};

const below = (limit) => Math.floor(Math.random() * limit);
const anyTable = () => Object.keys(TABLES)[below(4)];
const lookup = (id) => `SELECT note FROM ${anyTable()} WHERE id = ${id}`;
const everything = () => `SELECT * FROM ${anyTable()}, range(20)`;

/** Every row carries the number of its load, so an answer that mixes two loads shows. */
function publisher(path) {
  let load = 0;
  return async () => {
    await withDuckDb((duckdb) =>
      duckdb.run(
        `COPY (SELECT *, ${load++} AS load FROM (${ordersSql(ROWS)})) TO ${literal(`${path}.new`)} (FORMAT parquet)`,
      ),
    );
    renameSync(`${path}.new`, path);
  };
}

/** What clients do, each once. All but those that vanish check their answers. */
function actions(runtime, flight, pool, connectPostgres) {
  const post = async (path, body) =>
    json(await send(runtime.url + path, JSON.stringify(body), { 'content-type': 'application/json' }));
  const get = async (path) => json(await send(runtime.url + path));
  const summary = (from) =>
    `SELECT count(*) AS n, count(DISTINCT load) AS loads FROM ${anyTable()} WHERE id >= ${from}`;
  const steady = {
    httpLookup: async (id) => assert.deepEqual(await runtime.rows(lookup(id)), [{ note: expectedOrder(id).note }]),
    async flightLookup(id) {
      const { status, body } = await flight.call(ticketOf(lookup(id)));
      assert(status === 0 && body.includes(expectedOrder(id).note), `Flight gave status ${status}`);
    },
    async postgresLookup(id) {
      assert.deepEqual((await pool.query(lookup('$1'), [id])).rows, [{ note: expectedOrder(id).note }]);
    },
    async small(id) {
      const table = ['tiny', 'in_place', anyTable()][below(3)];
      const first = id % (TINY_ROWS - 1);
      const sql = `SELECT id, note FROM ${table} WHERE id BETWEEN ${first} AND ${first + 1} ORDER BY id DESC`;
      const expected = [first + 1, first].map((id) => ({ id, note: expectedOrder(id).note }));
      assert.deepEqual(await runtime.rows(sql), expected);
    },
    hit: async () => assert.deepEqual(await runtime.rows(summary(0)), [{ n: ROWS, loads: 1 }]),
  };
  const occasional = {
    aggregate: async (id) => assert.deepEqual(await runtime.rows(summary(id)), [{ n: ROWS - id, loads: 1 }]),
    async join(id) {
      const sql = `SELECT count(*) AS n FROM on_sqlite a JOIN ${anyTable()} b USING (id) JOIN in_place USING (id) WHERE id < ${id}`;
      assert.deepEqual(await runtime.rows(sql), [{ n: id }]);
    },
    async filtered(id) {
      const rows = await runtime.rows(`SELECT id, note, load FROM on_arrow WHERE id % 20 = ${id % 20}`);
      assert.equal(rows.length, ROWS / 20);
      const isRight = (row) => row.id % 20 === id % 20 && row.note === expectedOrder(row.id).note;
      assert(rows.every((row) => isRight(row) && row.load === rows[0].load));
    },
    async mistake(id) {
      assert.equal((await send(`${runtime.url}/v1/sql`, `SELECT c${id} FROM ${anyTable()}`)).resume().statusCode, 400);
    },
    async job(id) {
      const { query_id: job } = await post('/v1/queries', { sql: summary(id) });
      while (/PENDING|RUNNING/.test(JSON.stringify(await get(`/v1/queries/${job}/status`)))) await sleep(20);
      assert.match(JSON.stringify(await get(`/v1/queries/${job}/results`)), new RegExp(`"n":${ROWS - id},"loads":1`));
    },
    async httpVanishes() {
      const response = await runtime.sql(everything());
      await once(response, 'data');
      response.destroy();
    },
    async flightVanishes() {
      const client = connectFlight(runtime.flight);
      await once(
        client.open(ticketOf(everything())).on('error', () => {}),
        'data',
      );
      await sleep(below(30));
      client.close();
    },
    async postgresVanishes() {
      const client = await connectPostgres();
      await once(
        client.query(new pg.Query(everything())).on('error', () => {}),
        'row',
      );
      client.connection.stream.destroy();
    },
  };
  return { steady, occasional };
}

const filesUnder = (folder) => readdirSync(folder, { recursive: true }).length;

export default async function soak() {
  const folder = mkdtempSync(join(tmpdir(), 'spice-bench-'));
  const path = join(folder, 'orders.parquet');
  const spool = join(folder, 'spool');
  const [pgAddress] = await freeAddresses(1);
  const publish = publisher(path);
  await publish();
  const accelerated = Object.entries(TABLES).map(([name, settings]) => ({
    name,
    from: `file:${path}`,
    acceleration: { ...settings, primary_key: 'id', refresh_check_interval: '5s' },
  }));
  const refreshSql = `SELECT * FROM tiny WHERE id < ${TINY_ROWS}`;
  const tiny = { engine: 'sqlite', refresh_sql: refreshSql, refresh_check_interval: '5s' };
  const pod = {
    runtime: { query: { temp_directory: spool, async_result_ttl: '20s' } },
    datasets: [
      ...accelerated,
      { name: 'tiny', from: `file:${path}`, acceleration: tiny },
      { name: 'in_place', from: `file:${await ordersParquet(ROWS)}` },
    ],
  };
  const counts = {};
  const run = async (runtime) => {
    const options = { host: '127.0.0.1', port: pgAddress.split(':')[1], user: 'bench', database: 'spice' };
    const connectPostgres = async () => {
      const client = new pg.Client(options).on('error', () => {});
      await client.connect();
      return client;
    };
    const flight = connectFlight(runtime.flight);
    const pool = new pg.Pool(options);
    const { steady, occasional } = actions(runtime, flight, pool, connectPostgres);
    const samples = [];
    let ended = false;
    const repeat = async ([name, action], pause) => {
      for (counts[name] = 0; !ended; counts[name]++) await action(below(ROWS)).then(() => sleep(pause));
    };
    const sample = async () => {
      while (!ended && samples.length < SAMPLES) {
        await sleep((MINUTES * 60_000) / SAMPLES);
        samples.push({
          ...(await runtime.probe({ collect: true })),
          files: filesUnder(spool) + filesUnder(runtime.project),
        });
      }
    };
    const tasks = [
      ...Object.entries(steady).map((entry) => repeat(entry, 5)),
      ...Object.entries(occasional).map((entry) => repeat(entry, 700)),
      repeat(['load', publish], 4000),
      sample(),
    ];
    await Promise.race(tasks).finally(async () => {
      ended = true;
      await Promise.allSettled(tasks.slice(0, -1));
      flight.close();
      await pool.end();
    });
    return samples;
  };
  const samples = await withRuntime(pod, run, ['--pg-endpoint', pgAddress], { probed: true }).finally(() =>
    rmSync(folder, { recursive: true }),
  );
  console.log('No wrong answer in', counts);
  const quarter = (at, figure) =>
    summarize(samples.slice((at * SAMPLES) / 4, ((at + 1) * SAMPLES) / 4).map((each) => each[figure]));
  const figures = [
    ['Resident memory', 'residentMb', 'MB', atMostTimes(1.1)],
    ['JavaScript memory', 'heapMb', 'MB', atMostTimes(1.1)],
    ['Open handles', 'handles', 'handles', atMostOver(5)],
    ['Spool and data files', 'files', 'files', atMostOver(5)],
  ];
  return figures.map(([name, figure, unit, target]) => {
    console.log(`${name}: ${samples.map((each) => Math.round(each[figure])).join(' ')}`);
    const work = `${name}, last quarter of a ${MINUTES}-minute soak`;
    return { work, unit, ours: quarter(3, figure), floor: quarter(1, figure), floorName: 'second quarter', target };
  });
}
