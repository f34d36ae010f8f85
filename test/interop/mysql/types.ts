import fc from 'fast-check';
import { expect, test } from 'vitest';
import { start } from '../../refresh/support.ts';
import { eventually } from '../../support/runtime.ts';
import { converge, follow, followed, loadsOf, otherSession, stopsWith } from './support.ts';

const quoted = (...texts) => texts.map((text) => `'${text}'`);
const sample = (arbitrary, numRuns = 150) => fc.sample(arbitrary, { seed: 1, numRuns });
const doubles = fc.oneof(
  fc.double({ noNaN: true, noDefaultInfinity: true }),
  fc
    .tuple(fc.integer({ min: -999, max: 999 }), fc.integer({ min: -20, max: 20 }))
    .map(([n, power]) => Number(`${n}e${power}`)),
  fc.double({ min: 1e14, max: 1e18, noNaN: true }),
);
const MEMBERS = Array.from({ length: 64 }, (_, at) => `m${at}`);

const COMMON = [
  ['TINYINT', [-128, 127]],
  ['TINYINT UNSIGNED', [255]],
  ['SMALLINT', [-32768]],
  ['MEDIUMINT', [-8388608, 8388607]],
  ['MEDIUMINT UNSIGNED', [16777215]],
  ['INT(8) ZEROFILL', [7, 4294967295]],
  ['BIGINT', ['-9223372036854775808', '9007199254740993']],
  ['BIGINT UNSIGNED', ['18446744073709551615']],
  ['DECIMAL(5,2)', ['-0.01', '999.99', 0]],
  ['DECIMAL(9,9)', ['-0.000000001', '0.999999999']],
  ['DECIMAL(18,0)', ['-999999999999999999', '1000000000']],
  ['DECIMAL(38,10)', sample(fc.bigInt(-(10n ** 27n), 10n ** 27n)).map((whole) => `${whole}.0123456789`)],
  ['DECIMAL(65,30)', ['-12345678901234567890.123456789012345678']],
  ['DECIMAL(65,30)', [`${'9'.repeat(35)}.${'1'.repeat(30)}`, 0], 'text'],
  ['DECIMAL(6,2) ZEROFILL', [1.5], 'text'],
  ['DECIMAL(50,20)', ['0.1', '123456789012345678901234567890.5'], 'double'],
  ['FLOAT', ['0.1', '16777216', '-3.4e38', '1e-40']],
  ['FLOAT(7,3)', ['1.235']],
  ['DOUBLE', ['-0e0', ...quoted(...sample(doubles))]],
  ['DOUBLE(6,2)', ['1.1']],
  ['BIT(1)', [0, 1]],
  ['BIT(9)', [511]],
  ['BIT(64)', ['18446744073709551615']],
  ['YEAR', [0, 1901, 2155]],
  ['DATE', quoted('0000-00-00', '0001-01-01', '9999-12-31')],
  ['DATE', quoted('0000-00-00', '2024-02-30'), 'text'],
  ...[0, 1, 2, 3, 4, 5, 6].flatMap((digits) => [
    [`DATETIME(${digits})`, quoted('0000-00-00', '1000-01-01 00:00:00.000001', '9999-12-30 23:59:59.987654')],
    [`TIMESTAMP(${digits}) NULL`, quoted('0000-00-00', '1970-01-02 00:00:01', '2038-01-18 03:14:07.987654')],
    [`TIME(${digits})`, quoted('00:00:00', '23:59:58.987654')],
    [`TIME(${digits})`, quoted('-838:59:58.987654', '-00:00:00.5', '-00:00:01', '100:00:00.01'), 'text'],
  ]),
  ['CHAR(5)', quoted('a ', '', '😀')],
  ['CHAR(255)', ["repeat('😀', 255)"]],
  ['VARCHAR(9)', quoted('a ', '', '\\0\\n')],
  ['VARCHAR(300)', ["repeat('é', 300)"]],
  ['VARCHAR(9) CHARACTER SET latin1', [...quoted('café €', 'plain'), "x'81'"]],
  ['VARCHAR(9) CHARACTER SET sjis', quoted('日本語', '\\\\~')],
  ['CHAR(9) CHARACTER SET ucs2', quoted('ab ', '')],
  ['TEXT CHARACTER SET utf16', quoted('日本😀')],
  ['TINYTEXT CHARACTER SET gbk', quoted('中文')],
  ['MEDIUMTEXT', ["repeat('x', 70000)"]],
  ['BINARY(4)', ["x'ff'", "x'00'"]],
  ['VARBINARY(4)', ["x'ff00'", "''"]],
  ['LONGBLOB', ["x'fb00fe'"]],
  ["ENUM('z', 'a,b', 'it''s', 'back\\\\slash', 'line\\nbreak', '😀', 'why?', '')", [0, 1, 2, 3, 4, 5, 6, 7, 8]],
  ["ENUM('é') CHARACTER SET latin1", [1]],
  [`SET(${quoted(...MEMBERS)})`, quoted('', 'm0,m31,m32,m63')],
  ['GEOMETRY', ["ST_GeomFromText('POINT(1.5 2)')", "ST_GeomFromText('LINESTRING(0 0, 1 1e-7)', 4326)"]],
  ['INT AS (id * 2) VIRTUAL', []],
  ['INT INVISIBLE', [3]],
];

const MYSQL = [
  [
    'JSON',
    [
      ...quoted('{"b": 1.0, "10": [], "9": {}, "__proto__": 18446744073709551615}', 'null', '-70000', '[-0.0, 1e15]'),
      "JSON_ARRAY(1.50, -0.5, DATE '2024-01-02', TIME '-10:00:00.5', TIMESTAMP '2024-01-02 03:04:05.6', x'00ff', b'1')",
      "JSON_ARRAY(CAST(repeat('a', 57) AS BINARY), CAST(repeat('a', 200) AS BINARY))",
      "JSON_OBJECT('large', repeat('x', 70000), 'n', 70000, 'list', JSON_ARRAY(repeat('y', 70000), -70000, true))",
      ...sample(
        fc.oneof(fc.jsonValue({ stringUnit: 'grapheme' }), fc.string({ unit: 'binary-ascii' }), fc.array(doubles)),
        300,
      ).map((value) => `CONVERT(x'${Buffer.from(JSON.stringify(value)).toString('hex')}' USING utf8mb4)`),
    ],
  ],
];

const MARIADB = [
  ['JSON', quoted('{"b":1.0}')],
  ['UUID', quoted('123e4567-e89b-12d3-a456-426655440000', '00000000-0000-4000-8000-000000000000')],
  ['INET4', quoted('10.0.0.0')],
  ['INET6', quoted('2001:db8::', '::ffff:1.2.3.4')],
  ['TEXT COMPRESSED', ["repeat('é', 500)", "'short'", "''"]],
  ['VARCHAR(255) CHARACTER SET latin1 COMPRESSED', ["repeat('é', 255)", "'a'"]],
];

export function typeTests(db) {
  test('each value from the log equals that from a full refresh', async () => {
    const columns = [...COMMON, ...(db.isMariaDb ? MARIADB : MYSQL)];
    const definitions = columns.map(
      ([declared], at) => `c${at} ${declared.replace(/(CHARACTER SET \w+) (COMPRESSED)/, '$2 $1')}`,
    );
    await db.query(`CREATE TABLE typed (id INT PRIMARY KEY, ${definitions})`);
    const reading = {
      unsupported_type_action: 'string',
      columns: columns.flatMap(([, , type], at) => (type ? { name: `c${at}`, type } : [])),
    };
    const zones = { utc: '+00:00', east: '+05:30', named: 'SYSTEM' };
    const datasets = Object.entries(zones).flatMap(([name, mysql_time_zone]) => {
      const dataset = { ...followed(db, 'typed', { ...reading, params: { mysql_time_zone } }), name };
      return [dataset, { ...dataset, name: `${name}_full`, acceleration: { enabled: true } }];
    });
    const server = await start({ datasets });

    const session = await otherSession(db);
    const stored = [...columns.keys()].filter((at) => columns[at][1].length > 0);
    const count = Math.max(...columns.map(([, values]) => values.length)) + 1;
    const rows = Array.from(
      { length: count },
      (_, id) => `(${id}, ${stored.map((at) => columns[at][1][id] ?? 'NULL')})`,
    );
    await session.query(`SET sql_mode = 'ALLOW_INVALID_DATES', time_zone = '+00:00';
      INSERT INTO typed (id, ${stored.map((at) => `c${at}`)}) VALUES ${rows};
      UPDATE typed SET id = -1 - id WHERE id % 2 = 0`);

    for (const name of Object.keys(zones)) {
      expect((await server.refresh(`${name}_full`)).status, server.logs.join('\n')).toBe('Ready');
      const all = (table) =>
        server.rows(`SELECT id, ${columns.map((_, at) => `c${at}::TEXT AS c${at}`)} FROM ${table} ORDER BY id`);
      const wanted = await all(`${name}_full`);
      expect(wanted).toHaveLength(count);
      await eventually(async () =>
        expect(
          (await all(name)).map(({ id }) => id),
          server.logs.join('\n'),
        ).toEqual(wanted.map(({ id }) => id)),
      );
      expect(await all(name)).toEqual(wanted);
      expect(await server.rows(`DESCRIBE ${name}`)).toMatchObject(
        (await server.rows(`DESCRIBE ${name}_full`)).map(({ data_type }) => ({ data_type })),
      );
      expect(loadsOf(server, name), server.logs.join('\n')).toBe(0);
    }
  });

  test('a row longer than one packet arrives whole', async () => {
    await db.query('CREATE TABLE long_rows (id INT PRIMARY KEY, v LONGTEXT)');
    const server = await follow(db, ['long_rows']);
    await db.query("INSERT INTO long_rows VALUES (1, repeat('x', 17000000)), (2, 'y')");
    await converge(db, server, ['long_rows'], 'id, length(v)');
    expect(loadsOf(server, 'long_rows')).toBe(0);
  });

  test('a value that its type cannot hold stops one table, until it is repaired', async () => {
    await db.query('CREATE TABLE shifts (id INT PRIMARY KEY, v TIME); CREATE TABLE beside (id INT PRIMARY KEY)');
    const server = await follow(db, ['shifts', 'beside']);
    await db.query("INSERT INTO shifts VALUES (1, '100:00:00'); INSERT INTO beside VALUES (1)");
    await stopsWith(server, 'shifts', /"v" holds '100:00:00'.*columns\[\]\.type/);
    await converge(db, server, ['beside']);
    await db.query("UPDATE shifts SET v = '10:00:00'");
    await converge(db, server, ['shifts']);
  });
}
