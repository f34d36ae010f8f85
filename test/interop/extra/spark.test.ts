// A standalone Spark cluster of two workers, behind Spark Connect.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { mavenJar } from '../../../scripts/maven.js';
import { pythonEnvironment } from '../../../scripts/python-env.js';
import { SparkServer } from '../../../src/drivers/spark/session.ts';
import { parseSparkAddress } from '../../../src/util/spark-address.ts';
import { describeConnector } from '../../contract/connector.ts';
import { never } from '../../contract/connector-host.ts';
import { DIALECTS, setUpStatements } from '../../federation/awkward-data.ts';
import { expectSameAnswers } from '../../federation/differential.ts';
import { useHost } from '../../files/support.ts';
import { useTables } from '../../lake/tables.ts';
import { INSTALL_TIME, python, run } from '../../support/clients.ts';
import { startPostgres } from '../../support/postgres.ts';
import { eventually, servePod } from '../../support/runtime.ts';
import { freePorts, inRepository, sqlTables, useServer, withBackslashes } from './support.ts';

const SLOW = { timeout: INSTALL_TIME };
const workers = [];
let [connect, client] = [];

const spark = useServer(async ({ launch, port, folder }) => {
  const interpreter = pythonEnvironment(inRepository('scripts/spark/requirements.txt'));
  const home = (await run(interpreter, ['-c', 'import pyspark; print(pyspark.__path__[0])'])).stdout.trim();
  const variables = {
    SPARK_HOME: home,
    SPARK_LOCAL_IP: '127.0.0.1',
    SPARK_LOCAL_HOSTNAME: '127.0.0.1',
    SPARK_LOCAL_DIRS: folder,
  };
  const [masterPort, ...workerPorts] = await freePorts(3);
  const master = `spark://127.0.0.1:${masterPort}`;
  const daemon = (name, at, ...args) =>
    launch(
      join(home, 'bin/spark-class'),
      [`org.apache.spark.deploy.${name}`, '--host', '127.0.0.1', '--port', at, '--webui-port', 0, ...args],
      {
        port: at,
        variables: {
          ...variables,
          SPARK_DAEMON_MEMORY: '192m',
          SPARK_DAEMON_JAVA_OPTS: '-XX:TieredStopAtLevel=1 -Dspark.master.rest.enabled=false',
        },
      },
    );
  await daemon('master.Master', masterPort);
  for (const at of workerPorts)
    workers.push(
      await daemon('worker.Worker', at, '--cores', 1, '--memory', '1g', '--work-dir', join(folder, `${at}`), master),
    );
  const settings = {
    ...{
      'connect.grpc.binding.address': '127.0.0.1',
      'connect.grpc.binding.port': port,
      'driver.host': '127.0.0.1',
      'ui.enabled': false,
    },
    ...{
      'executor.memory': '600m',
      'driver.memory': '900m',
      'sql.shuffle.partitions': 2,
      'sql.warehouse.dir': join(folder, 'warehouse'),
    },
    ...{
      'driver.extraJavaOptions': '-XX:TieredStopAtLevel=1',
      'executor.extraJavaOptions': '-XX:TieredStopAtLevel=1 -Duser.timezone=Asia/Tokyo',
    },
    ...Object.fromEntries(
      await Promise.all(
        ['driver', 'executor'].map(async (part) => [
          `${part}.extraClassPath`,
          await mavenJar('org.postgresql:postgresql:42.7.8'),
        ]),
      ),
    ),
  };
  const options = Object.entries(settings).flatMap(([name, value]) => ['--conf', `spark.${name}=${value}`]);
  const main = ['--class', 'org.apache.spark.sql.connect.service.SparkConnectServer', 'spark-internal'];
  connect = await launch(join(home, 'bin/spark-submit'), ['--master', master, ...options, ...main], { variables });
  client = new SparkServer(parseSparkAddress(endpoint(), 'endpoint'));
});
afterAll(() => client?.close());
const endpoint = () => `sc://127.0.0.1:${spark.port}`;

async function sql(statement) {
  const session = await client.open(never());
  for await (const _ of session.results(statement, never()));
  session.release();
}

describe('the connector', SLOW, () => {
  const dataset = (name) => ({ from: `spark:${name}`, params: { spark_remote: endpoint() } });
  const tables = sqlTables({
    sql: (text) => sql(text.replace(/'(\d{4}-\d\d-\d\d)'/g, "DATE '$1'")),
    dataset,
    quote: withBackslashes,
    columns: 'id BIGINT, name STRING, score DOUBLE, active BOOLEAN, born DATE',
  });
  describeConnector('spark', tables);
  const host = useHost();

  test('reads each type exactly, also as databricks', async () => {
    await sql(`CREATE TABLE kinds AS SELECT 12345678901234567890.123456789BD AS a, TIMESTAMP_NTZ '2024-03-10 02:30:00.123456' AS b,
      TIMESTAMP '2024-03-10 02:30:00Z' AS c, array(1, NULL) AS d, named_struct('x', map('k', 1L)) AS e, X'00ff' AS f`);
    const params = {
      mode: 'spark_connect',
      databricks_endpoint: `127.0.0.1:${spark.port}`,
      databricks_use_ssl: false,
      databricks_cluster_id: 'c',
      databricks_token: 'throwaway',
    };
    for (const each of [dataset('kinds'), { from: 'databricks:spark_catalog.default.kinds', params }])
      expect(await host.text(await host.open(each))).toEqual([
        [
          '12345678901234567890.123456789',
          '2024-03-10 02:30:00.123456',
          '2024-03-10 02:30:00+00',
          '[1, NULL]',
          "{'x': {k=1}}",
          '\\x00\\xFF',
        ],
      ]);
  });

  test('gives the same answers with and without pushdown', async () => {
    const types = {
      ...DIALECTS.standard.types,
      ratio: 'DOUBLE',
      extreme: 'DOUBLE',
      text: 'STRING',
      at: 'TIMESTAMP_NTZ',
      zoned: 'TIMESTAMP',
    };
    const value = (text, column) => `CAST(${withBackslashes(text)} AS ${types[column]})`;
    for (const statement of setUpStatements({ ...DIALECTS.mysql, types, value })) await sql(statement);
    await expectSameAnswers(dataset);
  });
});

describe('runtime.cluster', SLOW, () => {
  let [runtime, queries, postgres] = [];
  const lake = useTables();
  const settings = () => ({
    cluster: { engine: 'spark', endpoint: endpoint() },
    caching: { sql_results: { enabled: false } },
  });
  beforeAll(async () => {
    const folder = join(spark.folder, 'tpch');
    [postgres] = await Promise.all([
      startPostgres(),
      run(python(), [inRepository('test/interop/datafusion/benchmarks.py'), spark.folder]),
    ]);
    queries = JSON.parse(readFileSync(join(folder, 'queries.json'), 'utf8'));
    await postgres.query(
      `CREATE TABLE notes AS SELECT n::bigint AS id, chr(65 + n % 40) AS word, timestamptz '2024-03-10 00:00Z' + n * interval '1.5 hours' AS seen, n / 4.0::float8 AS share FROM generate_series(1, 100) n`,
    );
    const events = lake.delta({ id: 'long', region: 'string' }, { partitionColumns: ['region'] });
    for (const region of ["o'b", null])
      events.commit(await events.file('FROM range(50) t(id)', { partitionValues: { region } }));
    const files = readdirSync(folder).filter((file) => file.endsWith('.parquet'));
    const datasets = [
      ...files.map((file) => ({ name: file.split('.')[0], from: `file:${join(folder, file)}` })),
      { name: 'notes', from: 'postgres:notes', params: postgres.params },
      { name: 'events', from: events.from },
      { name: 'copied', from: `file:${join(folder, 'region.parquet')}`, acceleration: { enabled: true } },
    ];
    runtime = await servePod({ runtime: settings(), datasets });
  }, INSTALL_TIME);
  afterAll(() => Promise.all([runtime.stop(), postgres.stop()]));

  const post = async (path, body) =>
    (await runtime.fetch(`/v1/queries${path}`, { method: 'POST', body: JSON.stringify(body) })).json();
  const submit = async (sql) => (await post('', { sql })).query_id;
  async function resultOf(id) {
    const job = await eventually(async () => {
      const found = await (await runtime.fetch(`/v1/queries/${id}`)).json();
      expect(found.status).not.toBe('RUNNING');
      return found;
    }, 300_000);
    expect(job.error ?? undefined).toBeUndefined();
    return (await (await runtime.fetch(`/v1/queries/${id}/results/chunks/0`)).json()).data_array;
  }
  const placeOf = async (sql) =>
    (await runtime.rows(`EXPLAIN /*+ cluster */ ${sql}`)).find(({ plan_type }) => plan_type === 'cluster').plan;
  const count = (pattern) => connect.log().match(pattern)?.length ?? 0;
  /** A sum of floats depends on the order of its terms. */
  const rounded = (rows) =>
    JSON.stringify(rows, (_, value) => (typeof value === 'number' ? Number(value.toPrecision(13)) : value));

  test.each(Array.from({ length: 22 }, (_, at) => at + 1))(
    'runs TPC-H %i there, with the local answer',
    async (number) => {
      const query = queries[number - 1];
      expect(await placeOf(query)).toContain('SELECT');
      expect(rounded(await resultOf(await submit(query)))).toBe(rounded(await runtime.rows(query)));
      expect(runtime.logs.join('\n')).not.toContain('rejected');
    },
  );

  test('joins a file, a lake table and Postgres', async () => {
    const query = `SELECT region, word, max(seen) AS seen, sum(share) AS share, min(n_name) AS nation FROM events JOIN notes USING (id)
      JOIN nation ON n_nationkey = id WHERE word > 'M' GROUP BY region, word ORDER BY region, word`;
    const plan = await placeOf(query);
    expect(plan).toContain('SELECT');
    expect(plan).not.toContain(postgres.params.pg_pass);
    const local = await runtime.rows(query);
    expect(local).toHaveLength(24);
    expect(await runtime.rows(`/*+ cluster */ ${query}`)).toEqual(local);
  });

  test.each([
    'CAST(sum(l_extendedprice * l_extendedprice * (1 - 2 * (l_partkey % 2)) * l_tax) AS DOUBLE)',
    'CAST(sum(l_extendedprice * l_extendedprice * l_tax * l_discount) AS DOUBLE)',
    '1.5 * min(l_discount - 0.01) / min(l_tax)',
    'sum(l_extendedprice) / sum(l_quantity)',
  ])('computes %s to the last digit', async (term) => {
    const query = `SELECT ${term} AS x FROM lineitem GROUP BY l_suppkey, l_linenumber ORDER BY l_suppkey, l_linenumber`;
    const asCsv = async (sql) => (await runtime.sql(sql, { accept: 'text/csv' })).text();
    expect(await placeOf(query)).toContain('SELECT');
    expect(await asCsv(`/*+ cluster */ ${query}`)).toBe(await asCsv(query));
    expect(runtime.logs.join('\n')).not.toContain('rejected');
  });

  test.each([
    ['SELECT upper(r_name) AS name FROM region ORDER BY 1', /upper/],
    ['SELECT count(*) AS n FROM copied', /accelerated/],
  ])('keeps %s here, and says why', async (query, reason) => {
    expect(await placeOf(query)).toMatch(reason);
    expect(await resultOf(await submit(query))).toEqual(await runtime.rows(query));
  });

  const heavy = (
    keys,
  ) => `SELECT a.l_returnflag, count(*) AS n FROM (SELECT * FROM lineitem UNION ALL SELECT * FROM lineitem) a
    JOIN lineitem b ON a.l_partkey + b.l_partkey < a.l_orderkey AND b.l_orderkey < ${keys} GROUP BY 1 ORDER BY 1`;
  async function running(query) {
    connect.clearLog();
    const id = await submit(query);
    // One task sends the small side round, and then each worker takes a half of the large one.
    await eventually(() => expect(count(/Starting task/g)).toBeGreaterThanOrEqual(3));
    return id;
  }

  test('passes on a cancellation', async () => {
    await post(`/${await running(heavy(60_000))}/cancel`);
    await eventually(() => expect(count(/TaskKilled/g)).toBeGreaterThan(0));
  });

  test('gives the same answer when a worker is killed in the middle', async () => {
    const id = await running(heavy(1000));
    await workers[0].kill();
    expect(await resultOf(id)).toEqual(await runtime.rows(heavy(1000)));
    expect(count(/Starting task \d+\.1 /g)).toBeGreaterThan(0);
    expect(rounded(await resultOf(await submit(queries[2])))).toBe(rounded(await runtime.rows(queries[2])));
  });
});
