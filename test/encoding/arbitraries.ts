import fc from 'fast-check';
import { BINARY, BOOLEAN, DATE, FLOAT64, INT64, TIMESTAMPTZ, UTF8 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';

export const RUNS = { seed: 20_240_131, numRuns: 250 };
export const DIGITS = { second: 0, millisecond: 3, microsecond: 6, nanosecond: 9 };

const decimal = (precision, scale) => ({ kind: 'decimal', precision, scale });

export const SCALAR_TYPES = [
  { kind: 'null' },
  BOOLEAN,
  ...[8, 16, 32, 64].flatMap((bits) => [true, false].map((signed) => ({ kind: 'int', bits, signed }))),
  { kind: 'float', bits: 32 },
  FLOAT64,
  ...[decimal(5, 2), decimal(18, 0), decimal(38, 9), decimal(20, 20), decimal(38, 38), decimal(76, 3)],
  UTF8,
  BINARY,
  DATE,
  ...['microsecond', 'nanosecond'].map((unit) => ({ kind: 'time', unit })),
  ...Object.keys(DIGITS).map((unit) => ({ kind: 'timestamp', unit, zoned: false })),
  TIMESTAMPTZ,
  { kind: 'interval' },
];

const texts = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 6 }),
  fc.string({ unit: 'binary-ascii', maxLength: 12 }),
  fc.string({ unit: fc.constantFrom(...'ab !#,"\\\n\r[]é😀'), maxLength: 12 }),
);

const fieldsOf = (types) =>
  fc
    .array(fc.tuple(texts, types), { minLength: 1, maxLength: 4 })
    .map((fields) => fields.map(([name, type], index) => ({ name: `${name}_${index}`, type })));

const scalarTypes = fc.constantFrom(...SCALAR_TYPES);
const { type: anyTypes } = fc.letrec((tie) => ({
  type: fc.oneof(
    { maxDepth: 2 },
    { weight: 7, arbitrary: scalarTypes },
    tie('type').map((item) => ({ kind: 'list', item })),
    tie('type').map((item) => ({ kind: 'fixedList', item, size: 2 })),
    fc.record({ kind: fc.constant('map'), key: fc.constantFrom(UTF8, INT64, DATE), value: tie('type') }),
    fieldsOf(tie('type')).map((fields) => ({ kind: 'struct', fields })),
    fieldsOf(tie('type')).map((members) => ({ kind: 'union', members })),
  ),
}));

/** Every magnitude is as likely as any other, and powers of two and ten are favoured. */
function integers(min, max) {
  const nearPowers = fc
    .tuple(fc.constantFrom(2n, 10n), fc.bigInt(0n, 64n), fc.bigInt(-1n, 1n), fc.constantFrom(1n, -1n))
    .map(([base, exponent, step, sign]) => sign * base ** exponent + step);
  const shifted = fc.tuple(fc.bigInt(min, max), fc.nat(max.toString(2).length)).map(([n, by]) => n >> BigInt(by));
  return fc
    .oneof(shifted, nearPowers, fc.constantFrom(min, -max, max))
    .map((value) => (value < min || value > max ? 0n : value));
}

const signed = (bits) => integers(-(2n ** BigInt(bits - 1)), 2n ** BigInt(bits - 1) - 1n);

export function values(type) {
  switch (type.kind) {
    case 'null':
      return fc.constant(null);
    case 'boolean':
      return fc.boolean();
    case 'int':
      return (type.signed ? signed(type.bits) : integers(0n, 2n ** BigInt(type.bits) - 1n)).map((value) =>
        type.bits === 64 ? value : Number(value),
      );
    case 'float':
      return type.bits === 32 ? fc.float() : fc.double();
    case 'decimal':
      return integers(1n - 10n ** BigInt(type.precision), 10n ** BigInt(type.precision) - 1n);
    case 'utf8':
      return texts;
    case 'binary':
      return fc.uint8Array({ maxLength: 5 });
    case 'date':
      return signed(32).map(Number);
    case 'time':
      return integers(0n, 86_400n * 10n ** BigInt(DIGITS[type.unit]));
    case 'timestamp':
      return signed(64);
    case 'interval':
      return fc
        .tuple(fc.integer(), fc.integer(), signed(64))
        .map(([months, days, nanoseconds]) => ({ months, days, nanoseconds }));
    case 'list':
      return fc.array(cells(type.item), { maxLength: 3 });
    case 'fixedList':
      return fc.array(cells(type.item), { minLength: type.size, maxLength: type.size });
    case 'struct':
      return fc.tuple(...type.fields.map((field) => cells(field.type)));
    case 'map':
      return fc.uniqueArray(fc.tuple(values(type.key), cells(type.value)), { maxLength: 3, selector: ([key]) => key });
    case 'union':
      return fc.oneof(
        ...type.members.map((member, id) => values(member.type).map((value) => (value === null ? null : [id, value]))),
      );
  }
}

const cells = (type) => fc.option(values(type), { freq: 6 });

const tablesOf = (types) =>
  fieldsOf(types).chain((schema) =>
    fc.record({
      schema: fc.constant(schema),
      rows: fc.array(fc.tuple(...schema.map(({ type }) => cells(type))), { maxLength: 24, size: 'max' }),
      cut: fc.nat(24),
    }),
  );

export const tables = tablesOf(anyTypes);
export const flatTables = tablesOf(scalarTypes);

/** A table as two batches, either of which may be empty. */
export const batchesOf = ({ schema, rows, cut = 0 }) =>
  [rows.slice(0, cut), rows.slice(cut)].map((part) => batchFromRows(schema, part));
