// Types and values for the property tests, with the edges where JavaScript and the engine could part.
import {
  BINARY,
  BOOLEAN,
  DATE,
  FLOAT32,
  FLOAT64,
  INT32,
  INT64,
  TIMESTAMP,
  TIMESTAMPTZ,
  UINT64,
  UTF8,
} from '../../src/contracts/types.ts';
import { decimalText } from '../../src/sql/decimal-text.ts';
import { quoteString } from '../../src/sql/quote.ts';
import { instantText } from '../../src/sql/temporal.ts';

const DAY = 86_400_000_000n;
const range = (count, make) => Array.from({ length: count }, (_, at) => make(at));
const decimal = (precision, scale) => ({ kind: 'decimal', precision, scale });
const SMALL = range(9, (at) => at - 2);
const BIG = SMALL.map(BigInt);
const INSTANTS = range(9, (at) => (19_750n + BigInt(at * at * 3)) * DAY + BigInt(at) * 9_876_543_210n);

/** `usual` values repeat, so that keys match and groups have many rows. */
export const KINDS = {
  int: { family: 'number', type: INT32, usual: SMALL, edges: [2 ** 31 - 1, -(2 ** 31), 46_341, 1000] },
  small: { family: 'number', type: { kind: 'int', bits: 16, signed: true }, usual: SMALL, edges: [32_767, -32_768] },
  byte: { family: 'number', type: { kind: 'int', bits: 8, signed: false }, usual: [0, 1, 2, 3], edges: [255] },
  big: {
    family: 'number',
    type: INT64,
    usual: BIG,
    edges: [
      2n ** 53n - 1n,
      2n ** 53n,
      2n ** 53n + 1n,
      -(2n ** 53n),
      -(2n ** 53n) - 1n,
      2n ** 63n - 1n,
      -(2n ** 63n),
      2n ** 32n,
      -(2n ** 31n) - 1n,
    ],
  },
  unsigned: { family: 'number', type: UINT64, usual: [0n, 1n, 2n, 3n], edges: [2n ** 64n - 1n, 2n ** 63n] },
  money: {
    family: 'number',
    type: decimal(12, 2),
    usual: [0n, 100n, 150n, -250n, 199n, 300n, 5n, -5n],
    edges: [10n ** 12n - 1n],
  },
  fine: {
    family: 'number',
    type: decimal(38, 20),
    usual: [0n, 10n ** 20n, 15n * 10n ** 19n, -25n * 10n ** 19n, 1n],
    edges: [10n ** 38n - 1n, -(2n ** 64n)],
  },
  double: {
    family: 'number',
    type: FLOAT64,
    usual: [0, 1, 1.5, -2.5, 3, 0.25, -0.5],
    edges: [Number.NaN, -0, Infinity, 2 ** 60],
  },
  float: { family: 'number', type: FLOAT32, usual: [0, 1, 1.5, -2.5], edges: [Math.fround(0.1)] },
  text: {
    family: 'text',
    type: UTF8,
    usual: ['', 'a', 'ab', 'A', 'b', 'a b ', 'a%', 'a_b', '12', 'prefix-one', 'prefix-two'],
    edges: ['é', 'É😀z', '\uffff', '😀', 'ß', "it's", 'a\\b', 'ΑΣ', 'İ', '日本', 'x'.repeat(300)],
  },
  uuid: {
    family: 'uuid',
    type: UTF8,
    usual: range(5, (at) => `${'07f8a'[at]}0000000-0000-4000-8000-00000000000${at}`),
    edges: ['ffffffff-ffff-ffff-ffff-ffffffffffff'],
  },
  flag: { family: 'boolean', type: BOOLEAN, usual: [true, false], edges: [true] },
  day: {
    family: 'moment',
    type: DATE,
    usual: [19_753, 19_754, 19_782, 19_783, 19_800, 20_088],
    edges: [0, -1, -200_000, 2_932_896],
  },
  instant: { family: 'moment', type: TIMESTAMP, usual: [...INSTANTS, 19_753n * DAY], edges: [-1n, 0n, 2n ** 54n + 1n] },
  zoned: { family: 'moment', type: TIMESTAMPTZ, usual: INSTANTS, edges: [-1n, 2n ** 54n + 1n] },
  nanos: {
    family: 'moment',
    type: { kind: 'timestamp', unit: 'nanosecond', zoned: false },
    usual: INSTANTS.map((each) => each * 1000n),
    edges: [INSTANTS[1] * 1000n + 1n],
  },
  bytes: {
    family: 'other',
    type: BINARY,
    usual: [Uint8Array.of(), Uint8Array.of(0, 255), Uint8Array.of(1)],
    edges: [Uint8Array.of(200)],
  },
  list: { family: 'other', type: { kind: 'list', item: UTF8 }, usual: [[], ['a'], ['a', null, 'é']], edges: [[null]] },
  struct: {
    family: 'other',
    type: {
      kind: 'struct',
      fields: [
        { name: 'n', type: INT32 },
        { name: 'f', type: BOOLEAN },
      ],
    },
    usual: [
      [1, true],
      [null, false],
    ],
    edges: [[2, null]],
  },
};

/** `edges` and `nulls` are the shares of such values. */
export const cellOf = (random, kind, { edges = 0, nulls = 0 } = {}) =>
  random.chance(nulls) ? null : random.pick(KINDS[kind][random.chance(edges) ? 'edges' : 'usual']);

/** As a user would write it. */
export function literalOf(kind, value) {
  const { type } = KINDS[kind];
  if (value === null) return 'NULL';
  if (type.kind === 'decimal') return decimalText(value, type.scale).replace(/(\.\d\d*?)0+$/, '$1');
  if (type.kind === 'date' || type.kind === 'timestamp') return quoteString(instantText(type, BigInt(value)));
  if (type.kind === 'utf8') return quoteString(value);
  return type.kind === 'float' && !Number.isFinite(value) ? `'${value}'::DOUBLE` : String(value);
}
