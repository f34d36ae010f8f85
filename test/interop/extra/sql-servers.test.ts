// ClickHouse's engine, fakesnow, and Postgres through unixODBC.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { optionalPackages } from '../../../scripts/optional-packages.js';
import { describeConnector } from '../../contract/connector.ts';
import { DIALECTS, quote, setUpStatements } from '../../federation/awkward-data.ts';
import { expectSameAnswers } from '../../federation/differential.ts';
import { typesOf, useHost } from '../../files/support.ts';
import { INSTALL_TIME } from '../../support/clients.ts';
import { startPostgres } from '../../support/postgres.ts';
import {
  emulatorPython,
  failureOf,
  inRepository,
  installDrivers,
  sqlTables,
  useServer,
  withBackslashes,
} from './support.ts';

const useEmulator = (name, after) =>
  useServer(async (server) => {
    await server.launch(emulatorPython(), [inRepository(`scripts/emulators/${name}_server.py`), server.port]);
    await after?.(server);
  });

describe('clickhouse', () => {
  const server = useEmulator('clickhouse');
  async function sql(body) {
    const reply = await fetch(`http://127.0.0.1:${server.port}`, { method: 'POST', body });
    if (!reply.ok) throw new Error(await reply.text());
  }
  const dataset = (name) => ({
    from: `clickhouse:default.${name}`,
    params: { clickhouse_connection_string: `http://127.0.0.1:${server.port}` },
  });
  describeConnector(
    'clickhouse',
    sqlTables({
      ...{
        sql,
        dataset,
        quote: withBackslashes,
        after: 'ENGINE MergeTree ORDER BY id',
        rename: (from, to) => `RENAME TABLE ${from} TO ${to}`,
      },
      columns: 'id Int64, name Nullable(String), score Nullable(Float64), active Nullable(Bool), born Nullable(Date32)',
    }),
  );
  const host = useHost();

  test('reads each type exactly', async () => {
    await sql(`CREATE TABLE kinds ENGINE Memory AS SELECT 18446744073709551615::UInt64 AS a,
      '12345678901234567890.123456789'::Decimal(38, 9) AS b, toDateTime64('2024-03-10 02:30:00.123456789', 9, 'Asia/Tokyo') AS c,
      'x'::Enum8('x' = 1) AS d, [1, NULL, 9007199254740993] AS e, map('k', 'tab\\there') AS f, toLowCardinality('line\\n\\\\N') AS g, nan AS h`);
    const table = await host.open(dataset('kinds'));
    expect(await host.text(table)).toEqual([
      [
        '18446744073709551615',
        '12345678901234567890.123456789',
        '2024-03-09 17:30:00.123456789',
        'x',
        '[1, NULL, 9007199254740993]',
        '{k=tab\there}',
        'line\n\\N',
        'nan',
      ],
    ]);
    expect(typesOf(table)).toMatchObject({ a: 'UInt64', b: 'Decimal128(38, 9)', d: 'Utf8' });
  });

  test('refuses a type that it cannot hold, or reads it as text when told to', async () => {
    await sql('CREATE TABLE wide ENGINE Memory AS SELECT 1 AS id, 7::Int256 AS n');
    expect(await failureOf(host.open(dataset('wide')))).toMatch(/"n".*Int256/);
    expect(await host.text(await host.open({ ...dataset('wide'), unsupportedTypeAction: 'string' }))).toEqual([
      ['1', '7'],
    ]);
  });

  test('gives the same answers with and without pushdown', { timeout: INSTALL_TIME }, async () => {
    const own = {
      small: 'Int16',
      big: 'Int64',
      money: 'Decimal(12, 2)',
      ratio: 'Float64',
      extreme: 'Float64',
      text: 'String',
      day: 'Date32',
      at: 'DateTime64(6)',
      zoned: "DateTime64(6, 'UTC')",
    };
    const types = {
      id: 'Int32',
      ...Object.fromEntries(Object.entries(own).map(([name, type]) => [name, `Nullable(${type})`])),
    };
    // Its dates run from 1900 to 2299.
    const within = (text) => text.replace(/^1[05]\d\d-/, '1900-').replace(/^9999-/, '2299-');
    const statements = setUpStatements({ ...DIALECTS.mysql, types, value: (text) => withBackslashes(within(text)) });
    for (const statement of statements)
      await sql(statement.startsWith('CREATE') ? `${statement} ENGINE Memory` : statement);
    await expectSameAnswers(dataset, /WHERE|JOIN|GROUP BY|ORDER BY/, {
      localTypes: { zoned: 'TIMESTAMP' },
      localValue: within,
    });
  });
});

describe('odbc', () => {
  let postgres;
  beforeAll(async () => {
    postgres = await startPostgres();
  }, INSTALL_TIME);
  afterAll(() => postgres.stop());
  async function dataset(name, { directory }) {
    await installDrivers(directory);
    const { pg_host, pg_port, pg_db, pg_user, pg_pass } = postgres.params;
    const server = `Server=${pg_host};Port=${pg_port};Database=${pg_db};Uid=${pg_user};Pwd=${pg_pass}`;
    return {
      from: `odbc:public.${name}`,
      params: { odbc_connection_string: `Driver=PostgreSQL Unicode;${server};BoolsAsChar=0;UseDeclareFetch=1` },
    };
  }
  const sql = (statement) => postgres.query(statement);
  describeConnector(
    'odbc',
    sqlTables({ sql, dataset, quote, columns: 'id bigint, name text, score float8, active boolean, born date' }),
  );
  const host = useHost();

  test('reads each type exactly', async () => {
    await sql(`CREATE TABLE kinds AS SELECT 9007199254740993 AS a, 12345678901234567890.123456789::numeric(38, 9) AS b,
      timestamp '2024-03-10 02:30:00.123456' AS c, '\\x00ff'::bytea AS d, repeat('é', 40000) AS e, 0.1::float4 AS f, time '01:02:03' AS g`);
    expect(await host.text(await host.open(await dataset('kinds', host)))).toEqual([
      [
        '9007199254740993',
        '12345678901234567890.123456789',
        '2024-03-10 02:30:00.123456',
        '\\x00\\xFF',
        'é'.repeat(40_000),
        '0.1',
        '01:02:03',
      ],
    ]);
  });
});

describe('snowflake', () => {
  let connection;
  const sql = (sqlText) =>
    new Promise((done, fail) => connection.execute({ sqlText, complete: (error) => (error ? fail(error) : done()) }));
  const server = useEmulator('snowflake', async ({ folder, port }) => {
    await installDrivers(folder);
    process.env.SNOWFLAKE_DISABLE_PLATFORM_DETECTION = 'true';
    const sdk = createRequire(join(optionalPackages('drivers'), '..', 'package.json'))('snowflake-sdk');
    sdk.configure({ logLevel: 'OFF', logFilePath: 'STDOUT' });
    const login = { account: 'test', username: 'test', password: 'throwaway' };
    connection = sdk.createConnection({ ...login, accessUrl: `http://127.0.0.1:${port}` });
    await new Promise((done, fail) => connection.connect((error) => (error ? fail(error) : done())));
  });
  async function dataset(name, { directory }) {
    await installDrivers(directory);
    const login = { snowflake_account: 'test', snowflake_username: 'test', snowflake_password: 'throwaway' };
    return {
      from: `snowflake:db.s.${name}`,
      params: { ...login, snowflake_endpoint: `http://127.0.0.1:${server.port}` },
    };
  }
  describeConnector('snowflake', {
    ...sqlTables({
      sql,
      dataset,
      quote: withBackslashes,
      columns: '"id" NUMBER(38, 0), "name" VARCHAR, "score" FLOAT, "active" BOOLEAN, "born" DATE',
    }),
    types: { id: { kind: 'decimal', precision: 38, scale: 0 } },
  });
  const host = useHost();

  test('keeps every digit of a double', async () => {
    await sql('CREATE TABLE doubles (a FLOAT)');
    await sql("INSERT INTO doubles VALUES (0.08072205302271099), ('-inf')");
    const table = await host.open(await dataset('doubles', host));
    expect(await host.query(table, 'SELECT a::TEXT AS a FROM rows ORDER BY 1')).toEqual([
      { a: '-inf' },
      { a: '0.08072205302271099' },
    ]);
  });

  test('reads each type exactly', async () => {
    await sql('CREATE TABLE kinds (a NUMBER(38, 9), b TIMESTAMP_NTZ, c VARIANT)');
    await sql(
      `INSERT INTO kinds SELECT '12345678901234567890.123456789', '2024-03-10 02:30:00.123456', PARSE_JSON('{"k":1}')`,
    );
    expect(await host.text(await host.open(await dataset('kinds', host)))).toEqual([
      ['12345678901234567890.123456789', '2024-03-10 02:30:00.123456', '{"k":1}'],
    ]);
  });
});
