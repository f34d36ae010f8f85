import fc from 'fast-check';
import {
  BINARY,
  BOOLEAN,
  DATE,
  FLOAT64,
  INT32,
  INT64,
  TIMESTAMP,
  TIMESTAMPTZ,
  UINT64,
  UTF8,
} from '../../src/contracts/types.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../../src/sql/quote.ts';

const DIGITS = { second: 0, millisecond: 3, microsecond: 6, nanosecond: 9 };
const perSecond = (type) => 10n ** BigInt(DIGITS[type.unit]);

const ORDERED_TYPES = [
  BOOLEAN,
  { kind: 'int', bits: 8, signed: true },
  { kind: 'int', bits: 32, signed: false },
  INT64,
  UINT64,
  { kind: 'float', bits: 32 },
  FLOAT64,
  { kind: 'decimal', precision: 5, scale: 2 },
  { kind: 'decimal', precision: 18, scale: 0 },
  { kind: 'decimal', precision: 38, scale: 9 },
  UTF8,
  DATE,
  { kind: 'time', unit: 'microsecond' },
  TIMESTAMP,
  TIMESTAMPTZ,
  { kind: 'timestamp', unit: 'second', zoned: false },
  { kind: 'timestamp', unit: 'nanosecond', zoned: false },
];

const named = (types) => types.map((type, index) => ({ name: `f${index}`, type }));

const { type: types } = fc.letrec((tie) => ({
  type: fc.oneof(
    { maxDepth: 2 },
    { weight: 6, arbitrary: fc.constantFrom(...ORDERED_TYPES, BINARY, { kind: 'interval' }) },
    tie('type').map((item) => ({ kind: 'list', item })),
    tie('type').map((item) => ({ kind: 'fixedList', item, size: 2 })),
    tie('type').map((value) => ({ kind: 'map', key: UTF8, value })),
    fc.array(tie('type'), { minLength: 1, maxLength: 3 }).map((fields) => ({ kind: 'struct', fields: named(fields) })),
  ),
}));

const between = (min, max) => fc.oneof(fc.bigInt({ min, max }), fc.constantFrom(min, max, 0n, 1n));

function values(type, options) {
  const child = (childType) => cells(childType, options);
  switch (type.kind) {
    case 'boolean':
      return fc.boolean();
    case 'int': {
      const size = 2n ** BigInt(type.bits);
      const integers = type.signed ? between(-size / 2n, size / 2n - 1n) : between(0n, size - 1n);
      return type.bits === 64 ? integers : integers.map(Number);
    }
    case 'float': {
      const special = fc.constantFrom(Number.NaN, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY, 0, -0, 1);
      const floats = fc.oneof(type.bits === 32 ? fc.float() : fc.double(), special);
      return options.negativeZero ? floats : floats.map((value) => value + 0);
    }
    case 'decimal':
      return between(1n - 10n ** BigInt(type.precision), 10n ** BigInt(type.precision) - 1n);
    case 'utf8':
      return fc.oneof(
        fc.string({ unit: 'binary', maxLength: 4 }),
        fc.string({ unit: fc.constantFrom('a', 'A', ' ', '\0', "'", '1', 'é', '\uFFFF', '😀'), maxLength: 3 }),
      );
    case 'binary':
      return fc.uint8Array({ maxLength: 5 });
    case 'date':
      return fc.integer({ min: -700_000, max: 2_900_000 });
    case 'time':
      return between(0n, 86_400n * perSecond(type) - 1n);
    case 'timestamp':
      return between(-9_000_000_000n * perSecond(type), 9_000_000_000n * perSecond(type));
    case 'interval':
      return fc
        .tuple(fc.integer(), fc.integer(), fc.integer())
        .map(([months, days, micros]) => ({ months, days, nanoseconds: BigInt(micros) * 1000n }));
    case 'list':
      return fc.array(child(type.item), { maxLength: 3 });
    case 'fixedList':
      return fc.array(child(type.item), { minLength: type.size, maxLength: type.size });
    case 'struct':
      return fc.tuple(...type.fields.map((field) => child(field.type)));
    case 'map':
      return fc.uniqueArray(fc.tuple(fc.string(), child(type.value)), { maxLength: 3, selector: ([key]) => key });
  }
}

const cells = (type, options) => fc.option(values(type, options), { freq: 6 });

export const tables = (options) =>
  fc.array(types, { minLength: 1, maxLength: 6 }).chain((columns) =>
    fc.record({
      schema: fc.constant(named(columns)),
      rows: fc.array(fc.tuple(...columns.map((type) => cells(type, options))), { maxLength: 20 }),
    }),
  );

function clockText(type, ticks) {
  const fraction = ((ticks % perSecond(type)) + perSecond(type)) % perSecond(type);
  const whole = new Date(Number((ticks - fraction) / perSecond(type)) * 1000).toISOString().slice(0, 19);
  return whole.replace('T', ' ') + (fraction ? `.${String(fraction).padStart(DIGITS[type.unit], '0')}` : '');
}

function literalText(type, value) {
  switch (type.kind) {
    case 'decimal': {
      const digits = String(value < 0n ? -value : value).padStart(type.scale + 1, '0');
      const point = digits.length - type.scale;
      return `${value < 0n ? '-' : ''}${digits.slice(0, point)}${type.scale ? '.' : ''}${digits.slice(point)}`;
    }
    case 'date':
      return new Date(value * 86_400_000).toISOString().slice(0, 10);
    case 'time':
      return clockText(type, value).slice(11);
    case 'timestamp':
      return clockText(type, value);
    default:
      return String(value);
  }
}

/** Filters on one column, whose constants are mostly values that the column holds. */
function filtersOn({ name: column, type }, held) {
  const literals = fc
    .oneof(values(type, { negativeZero: true }), { weight: 3, arbitrary: fc.constantFrom(...held) })
    .filter((value) => value !== null && (typeof value !== 'number' || Number.isFinite(value)))
    .map((value) => ({ type, text: literalText(type, value) }));
  return fc
    .oneof(
      {
        weight: 5,
        arbitrary: fc.record({
          kind: fc.constant('compare'),
          operator: fc.constantFrom('=', '<>', '<', '<=', '>', '>='),
          value: literals,
        }),
      },
      fc.record({ kind: fc.constant('in'), values: fc.array(literals, { minLength: 1, maxLength: 3 }) }),
      fc.record({ kind: fc.constantFrom('isNull', 'isNotNull') }),
    )
    .map((filter) => ({ ...filter, column }));
}

/** A table of every ordered type after an `id`, with a filter on each column and some combined ones. */
export const filterCases = fc
  .array(fc.tuple(...ORDERED_TYPES.map((type) => cells(type, { negativeZero: true }))), {
    minLength: 12,
    maxLength: 20,
  })
  .chain((rows) => {
    const fields = named(ORDERED_TYPES);
    const simple = fields.map((field, index) =>
      filtersOn(
        field,
        rows.map((row) => row[index]),
      ),
    );
    const combined = (part) =>
      fc.record({ kind: fc.constantFrom('and', 'or'), filters: fc.array(part, { minLength: 1, maxLength: 3 }) });
    return fc.record({
      schema: fc.constant([{ name: 'id', type: INT32 }, ...fields]),
      rows: fc.constant(rows.map((row, id) => [id, ...row])),
      filters: fc.tuple(...simple, combined(fc.oneof(...simple)), combined(combined(fc.oneof(...simple)))),
    });
  });

const literalSql = ({ type, text }) =>
  `CAST(${quoteString(text + (type.zoned ? '+00' : ''))} AS ${engineTypeName(type)})`;

function filterSql(filter) {
  if (filter.filters) return `(${filter.filters.map(filterSql).join(` ${filter.kind} `)})`;
  const column = quoteIdentifier(filter.column);
  if (filter.kind === 'compare') return `${column} ${filter.operator} ${literalSql(filter.value)}`;
  if (filter.kind === 'in') return `${column} IN (${filter.values.map(literalSql)})`;
  return `${column} IS ${filter.kind === 'isNull' ? '' : 'NOT '}NULL`;
}

/** For each filter, the ids of the rows that the engine finds to match. */
export async function matchingIds(host, { schema, rows, filters }) {
  const verdicts = await host.queryRows(schema, rows, `SELECT id, ${filters.map(filterSql)} FROM rows`);
  return filters.map((_, index) => verdicts.filter((row) => row[index + 1]).map(([id]) => [id]));
}
