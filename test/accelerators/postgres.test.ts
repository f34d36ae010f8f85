import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { describeAccelerator } from '../contract/accelerator.ts';
import { startPostgres } from '../support/postgres.ts';
import { createProject, eventually, serve, servePod } from '../support/runtime.ts';
import { createHost } from './host.ts';
import { TYPE_CASES } from './type-cases.ts';

const postgres = await startPostgres();
afterAll(() => postgres.stop());

const DISTANT_DATE = "'5877641-06-25'";
let serial = 0;

/** Parameters that lead to a new, empty schema, which `postgres.query` then uses too. */
async function inNewSchema() {
  const schema = `"Schema${++serial}"`;
  await postgres.query(`CREATE SCHEMA ${schema}; SET search_path = ${schema}`);
  return { ...postgres.params, pg_connection_string: `options='-c search_path=${schema}'` };
}

async function newHost(params) {
  const host = await createHost(undefined, params);
  onTestFinished(() => host.remove());
  return host;
}

const tables = async () =>
  (await postgres.query('SELECT tablename FROM pg_tables WHERE schemaname = current_schema() ORDER BY 1')).map(
    ({ tablename }) => tablename,
  );
const copyTable = async () => (await postgres.query("SELECT record::json ->> 'table' AS t FROM spice_ts_copies"))[0].t;
const numbers = (from, to) => `SELECT i FROM range(${from}, ${to}) t(i)`;
const endLockSessions = () =>
  postgres.query("SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory'");

describeAccelerator('postgres', 'memory', {
  persists: true,
  params: inNewSchema,
  typeCases: TYPE_CASES.map(([type, values]) => [type, values.filter((value) => value !== DISTANT_DATE)]),
  // Autovacuum would come by only once a minute.
  async footprint() {
    const table = await copyTable();
    await postgres.query(`VACUUM ${table}`);
    return Number((await postgres.query(`SELECT pg_relation_size('${table}') AS size`))[0].size);
  },
});

describe('the postgres engine', () => {
  async function loaded() {
    const params = await inNewSchema();
    const host = await newHost(params);
    const accelerator = await host.open('postgres', 'memory', 'orders');
    const copy = await host.load(accelerator, numbers(0, 3), 'digest', { indexes: [{ columns: ['i'] }] });
    return { params, host, accelerator, copy };
  }

  test("leaves a user's tables alone, and only its current copy behind", async () => {
    const params = await inNewSchema();
    await postgres.query('CREATE TABLE orders AS SELECT 1 AS mine; CREATE TABLE spice_ts_orders_0 ()');
    const host = await newHost(params);
    const accelerator = await host.open('postgres', 'file', 'orders');
    for (const count of [1, 2, 3]) await host.load(accelerator, numbers(0, count));
    await expect(host.load(accelerator, `SELECT ${DISTANT_DATE}::DATE`)).rejects.toMatchObject({
      kind: 'source',
      message: expect.stringMatching(/date out of range.*Leave it out/),
    });
    await accelerator.close();
    expect(await tables()).toEqual(['orders', 'spice_ts_copies', 'spice_ts_orders_0', await copyTable()].sort());
    expect(await postgres.query('SELECT * FROM orders')).toEqual([{ mine: 1 }]);
  });

  test('refuses a catalog that it did not make, and a newer format', async () => {
    const { host, accelerator } = await loaded();
    await accelerator.close();
    await postgres.query('UPDATE spice_ts_copies SET format = 2');
    await expect(host.open('postgres', 'memory', 'orders')).rejects.toThrow(
      'newer release (format 2; this one reads 1)',
    );
    await postgres.query('COMMENT ON TABLE spice_ts_copies IS NULL');
    await expect(host.open('postgres', 'memory', 'orders')).rejects.toThrow('was not made by this runtime');
  });

  test('names the fix for a database that it cannot use', async () => {
    await postgres.query("CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1' LOCALE_PROVIDER libc LOCALE 'C'");
    await postgres.query("CREATE USER reader PASSWORD 'reader'");
    const host = await newHost(postgres.params);
    const open = (params) => host.open('postgres', 'memory', 'orders', params);
    await expect(open({ pg_db: 'latin' })).rejects.toThrow('Use one in UTF8');
    await expect(open({ pg_user: 'reader', pg_pass: 'reader' })).rejects.toThrow('needs the CREATE privilege');
    await expect(open({ pg_pass: 'wrong' })).rejects.toThrow('Check pg_user and pg_pass');
  });

  test('starts empty when its table has been dropped', async () => {
    const { host, accelerator } = await loaded();
    await accelerator.close();
    await postgres.query(`DROP TABLE ${await copyTable()}`);
    expect((await host.open('postgres', 'memory', 'orders')).restored).toBeUndefined();
  });

  test('refuses a second runtime until the first has closed the dataset', async () => {
    const { params, host, accelerator } = await loaded();
    await host.open('postgres', 'memory', 'customers');
    const second = await newHost(params);
    await expect(second.open('postgres', 'memory', 'orders')).rejects.toThrow('in use by another runtime');
    await accelerator.close();
    expect((await second.open('postgres', 'memory', 'orders')).restored.rowCount).toBe(3);
  });

  test('neither writes nor reads once another runtime has taken over', async () => {
    const { params, host, accelerator, copy } = await loaded();
    const second = await newHost(params);
    const successor = await eventually(() => endLockSessions().then(() => second.open('postgres', 'memory', 'orders')));
    await expect(host.apply(accelerator, { insert: numbers(3, 9) })).rejects.toThrow('taken over');
    await expect(host.load(accelerator, numbers(0, 9))).rejects.toThrow('taken over');
    await eventually(() => expect(host.read(copy.table)).rejects.toThrow('taken over'));
    expect(await second.read(successor.restored.table)).toEqual([[0n], [1n], [2n]]);
    expect(await tables()).toHaveLength(2);
  });

  test('undoes a change whose commit went unheard, and notices one that the server lost', async () => {
    const { host, accelerator } = await loaded();
    const withVersion = (n) => `UPDATE spice_ts_copies SET record = jsonb_set(record::jsonb, '{version}', '${n}')`;
    const table = await copyTable();
    await postgres.query(
      `UPDATE ${table} SET removed = 1; INSERT INTO ${table} VALUES (4, NULL, 99); ${withVersion(1)}`,
    );
    const copy = await host.apply(accelerator, { remove: numbers(0, 1), insert: numbers(3, 4) });
    expect(await host.read(copy.table)).toEqual([[1n], [2n], [3n]]);
    await postgres.query(withVersion(0));
    await expect(host.apply(accelerator, {})).rejects.toThrow('has lost the last changes');
  });

  test('sends queries to Postgres, with the answers of the engine', async () => {
    const columns = `i AS id, 'k' || i % 3 AS kind, if(i = 1, 'a' || chr(0), 'a' || chr(i::INT)) AS odd, [i] AS list,
      ('2024-01-01'::TIMESTAMP + to_hours(i * 9))::TIMESTAMP_NS AS seen, i::UBIGINT AS big, (i / 4)::DECIMAL(9, 2) AS price`;
    const project = createProject();
    onTestFinished(project.remove);
    const params = await inNewSchema();
    const { engine } = await newHost();
    await engine.run(`COPY (SELECT ${columns} FROM range(1, 9) t(i)) TO '${project.path('t.parquet')}'`);
    const from = 'file:t.parquet';
    project.writePod({
      datasets: [
        { from, name: 'plain' },
        { from, name: 'stored', acceleration: { engine: 'postgres', params } },
      ],
    });
    const server = await serve(project);
    onTestFinished(server.stop);
    const grouped =
      "SELECT kind, sum(price), max(seen), sum(big) FROM $ WHERE seen > '2024-01-02' GROUP BY kind ORDER BY kind";
    for (const sql of [
      grouped,
      'SELECT * FROM $ ORDER BY seen DESC LIMIT 3',
      "SELECT id, date_trunc('day', seen), date_part('hour', seen), seen::DATE FROM $ ORDER BY id",
      "SELECT id FROM $ WHERE seen > TIMESTAMP '2024-01-02' AND seen < DATE '2024-01-03' ORDER BY id",
      "SELECT id, substr(odd, 2, 1) FROM $ WHERE odd LIKE 'a_' ORDER BY odd",
      "SELECT id FROM $ WHERE odd = 'a' || chr(0)",
      'SELECT a.id, b.list FROM $ a JOIN $ b ON a.id = b.big + 1 ORDER BY 1',
    ]) {
      const rows = (table) => server.rows(sql.replaceAll('$', table)).then((found) => found.map(Object.values));
      expect(await rows('stored'), sql).toEqual(await rows('plain'));
    }
    const plan = await server.rows(`EXPLAIN ${grouped.replace('$', 'stored')}`);
    expect(JSON.stringify(plan)).toMatch(/postgres: SELECT.*WHERE.*c4 > .*GROUP BY/);
  });

  test('tells a feed that the copy is durable, whatever the mode', async () => {
    let durable;
    async function* follow(options) {
      durable = options.durable;
      yield { kind: 'idle', progress: () => ({ position: '1', caughtUp: true }) };
    }
    const table = { schema: [{ name: 'a', type: { kind: 'utf8' } }], refresh: { feeds: { append: { follow } } } };
    connectors.scripted = async () => ({ params: {}, streamsOnly: 'append', open: async () => table });
    const acceleration = { engine: 'postgres', params: await inNewSchema() };
    const server = await servePod(
      { datasets: [{ from: 'scripted:t', name: 't', acceleration }] },
      {},
      { ready: false },
    );
    onTestFinished(server.stop);
    await eventually(() => expect(durable).toBe(true));
  });

  test('goes on, and takes its lock again, after the server restarts', async () => {
    const { params, host, accelerator } = await loaded();
    await postgres.halt();
    await expect(host.apply(accelerator, { insert: numbers(3, 9) })).rejects.toMatchObject({ kind: 'source' });
    await postgres.restart();
    expect((await host.read((await host.apply(accelerator, { insert: numbers(3, 4) })).table)).length).toBe(4);
    await eventually(async () => {
      expect(await postgres.query("SELECT 1 FROM pg_locks WHERE locktype = 'advisory'")).toHaveLength(1);
    });
    await expect((await newHost(params)).open('postgres', 'memory', 'orders')).rejects.toThrow('in use by another');
  });
});
