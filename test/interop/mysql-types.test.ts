import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { arrowTypeName, FLOAT64, UTF8 } from '../../src/contracts/types.ts';
import { describeConnector } from '../contract/connector.ts';
import { createConnectorHost } from '../contract/connector-host.ts';
import { startMariaDb } from '../support/mariadb.ts';

let db;
let host;
let tables = 0;
beforeAll(async () => {
  db = await startMariaDb({ serverArguments: ['--max-allowed-packet=64M'] });
  host = await createConnectorHost();
  await db.query("SET time_zone = '+00:00', sql_mode = 'ALLOW_INVALID_DATES'");
  // None of the server's defaults may reach an answer.
  await db.query(`SET GLOBAL time_zone = '-05:00', GLOBAL sql_select_limit = 1, GLOBAL autocommit = 0,
    GLOBAL sql_mode = 'TRADITIONAL,ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH,EMPTY_STRING_IS_NULL'`);
}, 600_000);
afterAll(() => Promise.all([host?.remove(), db?.stop()]));

async function openColumn(declared, values, { unsupportedTypeAction, type, ...params } = {}) {
  const name = `t${++tables}`;
  const rows = values.map((value, id) => `(${id}, ${value})`);
  await db.query(`CREATE TABLE ${name} (id INT, v ${declared}); INSERT INTO ${name} VALUES ${rows}`);
  return host.open({
    from: `mysql:${name}`,
    params: { ...db.params, ...params },
    unsupportedTypeAction,
    columnTypes: type && [{ name: 'v', type }],
  });
}

const textsOf = async (table) =>
  (await host.query(table, 'SELECT v::VARCHAR AS v FROM rows ORDER BY id')).map(({ v }) => v);
const quoted = (texts) => texts.map((text) => `'${text}'`);
const same = (declared, type, texts) => [declared, type, quoted(texts), texts];
const TIMESTAMP = 'Timestamp(Microsecond, None)';

describe('MariaDB', () =>
  describeConnector('mysql', {
    types: { active: UTF8 },
    async create(name, rows) {
      const columns = "id BIGINT, name VARCHAR(40), score DOUBLE, active ENUM('true', 'false'), born DATE";
      await db.query(`CREATE TABLE ${name} (${columns})`);
      await db.query(`INSERT INTO ${name} VALUES ?`, [
        rows.map((row) => Object.values({ ...row, active: row.active?.toString() })),
      ]);
      return {
        from: `mysql:${name}`,
        params: db.params,
        damage: () => db.query(`RENAME TABLE ${name} TO ${name}_away`),
        repair: () => db.query(`RENAME TABLE ${name}_away TO ${name}`),
      };
    },
    missing: () => ({ from: 'mysql:absent', params: db.params }),
  }));

test.each([
  same('TINYINT', 'Int8', ['-128', '127']),
  same('TINYINT UNSIGNED', 'UInt8', ['250']),
  same('SMALLINT UNSIGNED', 'UInt16', ['65535']),
  same('MEDIUMINT', 'Int32', ['-8388608']),
  same('INT(8) ZEROFILL', 'UInt32', ['7', '4294967295']),
  same('BIGINT', 'Int64', ['-9223372036854775808', '9007199254740993', '-4294967297']),
  same('BIGINT UNSIGNED', 'UInt64', ['18446744073709551615', '0']),
  same('DECIMAL(5,2)', 'Decimal128(5, 2)', ['-0.01', '999.99']),
  same('DECIMAL(38,10)', 'Decimal128(38, 10)', [`-${'9'.repeat(28)}.${'9'.repeat(10)}`]),
  same('DECIMAL(65,30)', 'Decimal128(38, 18)', ['-12345678901234567890.123456789012345678']),
  same('FLOAT', 'Float32', ['0.1', '16777216.0', '1.2345678']),
  same('DOUBLE', 'Float64', ['0.30000000000000004', '-1.7976931348623157e+308', '5e-324']),
  same('DOUBLE(6,2)', 'Float64', ['1.25']),
  same('DATE', 'Date32', ['0001-01-01', '1900-03-01', '2000-02-29', '9999-12-31']),
  same('DATETIME(6)', TIMESTAMP, ['1000-01-01 00:00:00.000001', '9999-12-31 23:59:59.999999']),
  same('TIMESTAMP(3) NULL', TIMESTAMP, ['2024-03-10 07:00:00.125']),
  same('TIME(6)', 'Time64(Nanosecond)', ['00:00:00', '23:59:59.999999']),
  same('YEAR', 'Int16', ['1901', '2155']),
  same('CHAR(5)', 'Utf8', ['a', '']),
  same('VARCHAR(9)', 'Utf8', ['a ', '😀', '']),
  same('VARCHAR(9) CHARACTER SET latin1', 'Utf8', ['café €']),
  same('TEXT CHARACTER SET utf16', 'Utf8', ['日本'.repeat(200)]),
  same("ENUM('z', 'a,b')", 'Utf8', ['z', 'a,b']),
  same("SET('x', 'y')", 'Utf8', ['x,y', '']),
  same('JSON', 'Utf8', ['{"n": 18446744073709551616}']),
  same('UUID', 'Utf8', ['123e4567-e89b-12d3-a456-426655440000']),
  same('INET6', 'Utf8', ['2001:db8::1']),
  ['BIT(64)', 'UInt64', ['5', '18446744073709551615'], ['5', '18446744073709551615']],
  ['BINARY(2)', 'Binary', ["x'ff'"], ['\\xFF\\x00']],
  ['LONGBLOB', 'Binary', ["x'fb00fe'", "''"], ['\\xFB\\x00\\xFE', '']],
])('%s is %s', async (declared, type, values, expected) => {
  const table = await openColumn(declared, [...values, 'NULL']);
  expect(arrowTypeName(table.schema[1].type)).toBe(type);
  expect(await textsOf(table)).toEqual([...expected, null]);
});

test('any double, decimal and instant arrives exactly', async () => {
  const sample = (arbitrary) => fc.sample(arbitrary, { seed: 1, numRuns: 2000 });
  const short = fc.integer().map((n) => n / 1000);
  const doubles = sample(fc.oneof(fc.double({ noNaN: true, noDefaultInfinity: true }), short)).map((n) => n + 0);
  const read = await host.query(await openColumn('DOUBLE', quoted(doubles)), 'SELECT v FROM rows ORDER BY id');
  expect(read.map(({ v }) => v)).toEqual(doubles);

  const decimals = sample(fc.oneof(fc.bigInt(-(10n ** 34n), 10n ** 34n), fc.bigInt(-(10n ** 14n), 10n ** 14n)))
    .filter((whole) => whole !== 0n)
    .map((whole) => `${whole}.125`);
  expect(await textsOf(await openColumn('DECIMAL(38,3)', decimals))).toEqual(decimals);

  const days = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
  const instants = sample(days).map((date) => date.toISOString().replace('T', ' ').replace('Z', '987'));
  expect(await textsOf(await openColumn('DATETIME(6)', quoted(instants)))).toEqual(instants);
});

test('a value longer than one packet arrives whole', async () => {
  const table = await openColumn('LONGTEXT', ["'a'", "repeat('é', 9000000)", "repeat('b', 70000)"]);
  const lengths = await host.query(table, 'SELECT length(v)::INT AS n FROM rows ORDER BY id');
  expect(lengths).toEqual([{ n: 1 }, { n: 9_000_000 }, { n: 70_000 }]);
});

test.each(['DATE', 'DATETIME', 'TIMESTAMP'])('a zero %s is NULL, or a named error', async (type) => {
  const open = (params) => openColumn(`${type} NOT NULL`, ["'0000-00-00'"], params);
  expect(await textsOf(await open())).toEqual([null]);
  await expect(textsOf(await open({ mysql_zero_date_behavior: 'error' }))).rejects.toThrow(
    /"v" holds '0000-00-00.*mysql_zero_date_behavior/,
  );
});

test.each([
  ['DATE', '2024-00-10'],
  ['DATETIME', '2023-02-29 00:00:00'],
  ['TIME', '-00:00:01'],
  ['TIME', '100:00:00'],
  ['DECIMAL(65,30)', '0.0000000000000000001'],
  ['DECIMAL(50,0)', '1'.repeat(39)],
])('a %s of %s is an error that names it', async (declared, value) => {
  await expect(textsOf(await openColumn(declared, quoted([value])))).rejects.toThrow(`Column "v" holds '${value}`);
});

test('mysql_time_zone moves TIMESTAMP and not DATETIME', async () => {
  const read = async (type, zone) => textsOf(await openColumn(type, ["'2024-01-01'"], { mysql_time_zone: zone }));
  expect(await read('TIMESTAMP NULL', '+05:30')).toEqual(['2024-01-01 05:30:00']);
  expect(await read('DATETIME', '+05:30')).toEqual(['2024-01-01 00:00:00']);
  await expect(read('DATETIME', "x', sql_mode = '")).rejects.toThrow('Set mysql_time_zone');
});

test('unsupported_type_action', async () => {
  const open = (unsupportedTypeAction) => openColumn('POINT', ['POINT(1, 2)'], { unsupportedTypeAction });
  for (const action of [undefined, 'error']) {
    await expect(open(action)).rejects.toThrow('Column "v" has the unsupported type point');
  }
  expect(await textsOf(await open('string'))).toEqual(['POINT(1 2)']);
  expect((await open('ignore')).schema).toHaveLength(1);
  expect(host.warnings).toEqual([]);
  expect((await open('warn')).schema).toHaveLength(1);
  expect(host.warnings).toEqual([expect.stringContaining('"v"')]);
  const wide = '1'.repeat(50);
  expect(await textsOf(await openColumn('DECIMAL(50,0)', [wide], { unsupportedTypeAction: 'string' }))).toEqual([wide]);
});

test.each([
  ['TIME', '-100:00:00', UTF8, '-100:00:00'],
  ['DATE', '2024-02-30', UTF8, '2024-02-30'],
  ['DECIMAL(65, 2)', `1${'0'.repeat(50)}`, UTF8, `1${'0'.repeat(50)}.00`],
  ['DECIMAL(65, 2)', `1${'0'.repeat(50)}`, FLOAT64, '1e+50'],
])('%s holding %s is read in the type that columns[].type chooses', async (declared, value, type, text) => {
  const table = await openColumn(declared, quoted([value]), { type });
  expect([table.schema[1].type, await textsOf(table)]).toEqual([type, [text]]);
});
