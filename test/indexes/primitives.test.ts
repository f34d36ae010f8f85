// Each primitive, cast and aggregate gives exactly the engine's value, or hands over. It always does so where the engine fails.
import { inspect } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { batchesOf } from '../../src/contracts/batch.ts';
import { INT32 } from '../../src/contracts/types.ts';
import { memoryOf } from '../../src/indexes/memory-copy.ts';
import { decodeText, encodeText } from '../../src/indexes/scalar.ts';
import { compileQuery } from '../../src/query/execute/indexed/compile.ts';
import { ifSupported } from '../../src/query/execute/indexed/limits.ts';
import { PRIMITIVES } from '../../src/query/execute/indexed/primitives/table.ts';
import { lower, upper } from '../../src/query/execute/indexed/primitives/texts.ts';
import { printQuery } from '../../src/sql/print/engine-sql.ts';
import { engineTypeName } from '../../src/sql/quote.ts';
import { bottomUp } from '../../src/sql/walk.ts';
import { rowsOf } from '../accelerators/host.ts';
import { seeded } from '../federation/random.ts';
import { openTwins } from './harness.ts';
import { cellOf, KINDS } from './values.ts';

const ROWS = 150;
const TRIES = Number(process.env.FUZZ_RUNS ?? 5);
const random = seeded(Number(process.env.FUZZ_SEED ?? 22));
const SCALARS = Object.keys(KINDS).filter((kind) => KINDS[kind].family !== 'other');
const COLUMNS = SCALARS.flatMap((kind) => [1, 2].map((copy) => ({ name: `${kind}${copy}`, kind })));
const columnOf = (...kinds) => `${random.pick(kinds)}${random.pick([1, 2])}`;
const NUMBERS = SCALARS.filter((kind) => KINDS[kind].family === 'number');
const UNITS = ['year', 'quarter', 'month', 'week', 'day', 'hour', 'minute', 'second'];

/** An operand for each kind of parameter. Those of one call that may be anything are of one `family`. */
const OPERANDS = {
  any: (family) => columnOf(...SCALARS.filter((kind) => KINDS[kind].family === family)),
  text: () => columnOf('text'),
  integer: () => random.pick([columnOf('int', 'small'), '2']),
  number: () => (random.chance(0.15) ? random.pick(['3', '1.25']) : columnOf(...NUMBERS)),
  double: () => columnOf('double'),
  date: () => columnOf('day'),
  moment: () => columnOf('day', 'instant', 'zoned'),
  interval: () =>
    random.pick([
      `to_months(${columnOf('int')})`,
      "CAST('1 month -36 hours 5 microseconds' AS INTERVAL)",
      'to_days(-3)',
    ]),
  word: () => random.pick(['0', '1', '3']),
};

let twins;

beforeAll(async () => {
  twins = await openTwins();
  const schema = [{ name: 'id', type: INT32 }, ...COLUMNS.map(({ name, kind }) => ({ name, type: KINDS[kind].type }))];
  const cells = () => COLUMNS.map(({ kind }) => cellOf(random, kind, { edges: 0.25, nulls: 0.05 }));
  await twins.create(
    't',
    schema,
    Array.from({ length: ROWS }, (_, id) => [id, ...cells()]),
    [['id']],
  );
});
afterAll(() => twins.close());

/** Compares engine SQL, which no rewrite has touched, for each value of `id`. Gives how many the loops computed. */
async function compared(item, where = (id) => `id = ${id}`) {
  const { engine } = twins.host;
  const table = twins.table('t');
  const bound = (query, id) =>
    bottomUp({
      from: (from) => (from.kind === 'name' ? { ...from, kind: 'source', source: table, alias: 't' } : from),
      expr: (expr) =>
        expr.kind === 'placeholder' ? { kind: 'constant', type: 'integer', text: `${id}`, slot: 0 } : expr,
    }).query(query);
  const parsed = await twins.parser.parseOwn(`SELECT ${item} AS x FROM t WHERE ${where('$id')}`);
  const sqlFor = (id) => printQuery(bound(parsed, id), () => table.relation);
  const schema = await engine.describe(sqlFor(0), { wideIntegers: false }).catch(() => undefined);
  const loops =
    schema &&
    ifSupported(() => compileQuery(bound(parsed, 0), schema, () => ({ label: 't', store: memoryOf(table).store })));
  const batches = Array.from({ length: loops ? ROWS : 0 }, (_, id) => loops.run([`${id}`]));
  const ids = [...batches.keys()].filter((id) => batches[id]);
  if (ids.length === 0) return 0;
  const all = `SELECT (SELECT ${item} FROM ${table.relation} WHERE ${where('wanted')}) FROM unnest([${ids}]) AS w(wanted) ORDER BY wanted`;
  const perRow = `SELECT ${item} FROM (FROM ${table.relation} WHERE id IN (${ids}) ORDER BY id OFFSET 0)`;
  const running = engine
    .stream(where(0) === 'id = 0' ? perRow : all)
    .then((stream) => rowsOf(schema, batchesOf(stream)));
  const expected = await running.catch((error) => error.message);
  const actual = await rowsOf(
    schema,
    ids.map((id) => batches[id]),
  );
  const shown = (rows) => (Array.isArray(rows) ? rows.map((row, at) => `${ids[at]}: ${inspect(row)}`) : rows);
  expect(shown(actual), item).toEqual(shown(expected));
  return ids.length;
}

function callOf(name, { takes, isVariadic }) {
  const family = random.pick(['number', 'number', 'text', 'moment']);
  const operands = [...takes, ...(isVariadic ? takes.slice(-1) : [])].map((kind) => OPERANDS[kind](family));
  if (name === 'date_trunc') operands[0] = `'${random.pick(UNITS)}'`;
  if (name === 'date_part') operands[0] = `'${random.pick([...UNITS, 'dow', 'isodow', 'epoch'])}'`;
  if (name === 'strftime') operands[1] = "'%Y-%m-%d é %H:%M:%S %y'";
  if (name.endsWith('_escape')) operands[2] = "'\\'";
  const isOperator = /^[^a-z]/.test(name) && name !== '/';
  const call = isOperator
    ? `(${operands.length === 1 ? `${name} ` : ''}${operands.join(` ${name} `)})`
    : `"${name}"(${operands})`;
  // An interval is only ever an operand.
  return /^to_/.test(name) || (name === '*' && takes.includes('interval')) ? `instant1 + ${call}` : call;
}

const entries = [...PRIMITIVES].flatMap(([name, overloads]) => overloads.map((primitive) => ({ name, ...primitive })));

test.each(entries.filter(({ takes }) => takes.length > 0))('$name of $takes', async (primitive) => {
  let computed = 0;
  for (let tries = 0; tries < TRIES || (computed === 0 && tries < 50); tries++)
    computed += await compared(callOf(primitive.name, primitive));
  expect(computed).toBeGreaterThan(0);
});

test('the clock is the same as the engine reads', async () => {
  const sql = "SELECT now(), current_date, now() - INTERVAL '1 day' FROM t WHERE id = 1";
  const before = await twins.byEngine(sql);
  const { way, rows, schema } = await twins.indexed(sql);
  const after = await twins.byEngine(sql);
  expect([way, schema]).toEqual(['loops', before.schema]);
  for (const [at, value] of rows[0].entries()) {
    expect(Number(value)).toBeGreaterThanOrEqual(Number(before.rows[0][at]) - (at === 1 ? 0 : 1000));
    expect(value).toBeLessThanOrEqual(after.rows[0][at]);
  }
});

test.each(SCALARS)('casts from %s, and its comparisons', async (kind) => {
  const others = SCALARS.filter(
    (other) => other === 'text' || kind === 'text' || KINDS[other].family === KINDS[kind].family,
  );
  let computed = 0;
  for (const other of others) {
    computed += await compared(`CAST(${kind}1 AS ${engineTypeName(KINDS[other].type)})`);
    computed += await compared(`${kind}1 ${random.pick(['=', '<', '>='])} ${other}2`);
    computed += await compared(`coalesce(${kind}1, ${other}2)`);
  }
  expect(computed).toBeGreaterThan(0);
});

test.each([
  [
    'TIMESTAMP',
    '2024-02-29',
    '2023-02-29',
    '2024-01-31T01:02:03.4',
    '2024-01-31 01:02:03.000004Z',
    '2024-01-31 01:02:03+02',
    '1600-01-01',
  ],
  [
    'TIMESTAMPTZ',
    '2024-01-31 01:02:03+02',
    '2024-01-31T23:02:03.5-0930',
    '2024-01-31',
    '2024-01-31 01:02:03.1234567+00:00',
  ],
  ['TIMESTAMP_MS', '2024-01-31 01:02:03.123', '2024-01-31 01:02:03.1239'],
  ['DATE', '2024-01-31', '2024-01-31 23:00:00', '2024-13-01', '2024-01-00'],
  ['TIME', '01:02:03', '23:59:59.999999'],
  ['DECIMAL(6,2)', '-1.5', '.5', '1.', '1.005', '10000', '-0', '-.5', '.', '-'],
  ['BOOLEAN', 't', 'FALSE', '1', 'yes'],
  ['DOUBLE', '0.1', '-1e-7', '123456789012345678901'],
])('texts as %s', async (type, ...texts) => {
  let computed = 0;
  for (const text of texts) computed += await compared(`CAST('${text}' AS ${type})`);
  expect(computed).toBeGreaterThan(0);
});

test.each(['count', 'sum', 'avg', 'min', 'max', 'bool_and', 'bool_or'])('the aggregate %s', async (name) => {
  const kinds = name.startsWith('bool') ? ['flag'] : /sum|avg/.test(name) ? NUMBERS : SCALARS;
  let computed = 0;
  for (const kind of kinds) computed += await compared(`${name}(${kind}1)`, (id) => `id BETWEEN ${id} AND ${id} + 1`);
  expect(computed).toBeGreaterThan(0);
});

test('each character changes its case as in the engine', async () => {
  const sql = 'SELECT chr(i::INT), upper(chr(i::INT)), lower(chr(i::INT)) FROM range(1, 55296) AS r(i)';
  const changed = (change, character, expected) => {
    try {
      return decodeText(change(encodeText(character)));
    } catch {
      return expected;
    }
  };
  const rows = await twins.host.query(sql);
  expect(
    rows.filter(([each, up, low]) => changed(upper, each, up) !== up || changed(lower, each, low) !== low),
  ).toEqual([]);
});
