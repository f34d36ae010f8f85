import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BINARY, DATE, FLOAT64, INT32, INT64, TIMESTAMP, TIMESTAMPTZ, UTF8 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { envelopeFormat, jsonFormat } from '../../src/encoding/json.ts';
import { RUNS, SCALAR_TYPES, tables, values } from './arbitraries.ts';
import { encode, floatText, oneColumn, scalarText, shortFloat32 } from './support.ts';

const objectText = (pairs) => `{${pairs.map(([key, text]) => `${JSON.stringify(key)}:${text}`)}}`;

function jsonText(type, value) {
  if (value === null || (type.kind === 'float' && !Number.isFinite(value))) return 'null';
  switch (type.kind) {
    case 'list':
    case 'fixedList':
      return `[${value.map((item) => jsonText(type.item, item))}]`;
    case 'struct':
      return objectText(type.fields.map((field, index) => [field.name, jsonText(field.type, value[index])]));
    case 'map':
      return objectText(value.map(([key, item]) => [scalarText(type.key, key), jsonText(type.value, item)]));
    case 'union':
      return jsonText({ kind: 'struct', fields: [type.members[value[0]]] }, [value[1]]);
    default:
      return /boolean|int$|float|decimal/.test(type.kind)
        ? scalarText(type, value)
        : JSON.stringify(scalarText(type, value));
  }
}

const expected = ({ schema, rows }) => jsonText({ kind: 'list', item: { kind: 'struct', fields: schema } }, rows);
const printed = (type, cells) => encode(jsonFormat, oneColumn(type, cells)).slice(6, -2).split('},{"x":');

describe('JSON', () => {
  it('prints any table as its values say, and as JSON', () => {
    const property = fc.property(tables, (table) => {
      const text = encode(jsonFormat, table);
      expect(text).toBe(expected(table));
      expect(JSON.parse(text)).toHaveLength(table.rows.length);
    });
    fc.assert(property, RUNS);
  });

  it('prints a thousand values of each scalar type', () => {
    for (const type of SCALAR_TYPES) {
      const table = oneColumn(type, fc.sample(values(type), { ...RUNS, numRuns: 1000 }));
      expect(encode(jsonFormat, table).split('},{')).toEqual(expected(table).split('},{'));
    }
  });

  it('prints floats of everyday sizes in their shortest form', () => {
    let state = RUNS.seed;
    const random = () => {
      state = (state * 48_271) % 2_147_483_647;
      return state / 2_147_483_647;
    };
    const floats = Array.from({ length: 40_000 }, (_, index) => {
      const value = (random() - 0.5) * 10 ** Math.floor(random() * 32 - 14);
      return index % 2 ? value : Number(value.toPrecision(1 + (index % 17)));
    });
    for (let exponent = -25; exponent < 60; exponent++) {
      for (const power of [Number(`1e${exponent}`), 2 ** exponent]) {
        floats.push(power, power * (1 + Number.EPSILON), power * (1 - Number.EPSILON / 2), power * (1 - 2 ** -24));
      }
    }
    expect(printed(FLOAT64, floats)).toEqual(floats.map(floatText));
    const narrow = floats.map(Math.fround).filter(Number.isFinite);
    expect(printed({ kind: 'float', bits: 32 }, narrow)).toEqual(narrow.map((value) => floatText(shortFloat32(value))));
  });

  it('prints every day of a 400-year cycle', () => {
    const days = Array.from({ length: 146_100 }, (_, day) => day - 30_000);
    const texts = days.map((day) => `"${new Date(day * 86_400_000).toISOString().slice(0, 10)}"`);
    expect(printed(DATE, days).join()).toBe(texts.join());
  });

  it.each([
    [INT64, -(2n ** 63n), '-9223372036854775808'],
    [{ kind: 'int', bits: 64, signed: false }, 2n ** 64n - 1n, '18446744073709551615'],
    [{ kind: 'decimal', precision: 5, scale: 2 }, 150n, '1.50'],
    [FLOAT64, 1, '1.0'],
    [FLOAT64, 1e21, '1e21'],
    [FLOAT64, Number.NaN, 'null'],
    [{ kind: 'float', bits: 32 }, Math.fround(0.1), '0.1'],
    [BINARY, Uint8Array.of(0, 171), '"00ab"'],
    [DATE, 2_932_897, '"+10000-01-01"'],
    [DATE, -719_529, '"-0001-12-31"'],
    [TIMESTAMP, -1000n, '"1969-12-31T23:59:59.999"'],
    [TIMESTAMPTZ, 1_706_662_923_000_000n, '"2024-01-31T01:02:03Z"'],
    [TIMESTAMPTZ, 1n - 2n ** 63n, '"-infinity"'],
    [{ kind: 'interval' }, { months: 14, days: 0, nanoseconds: -1_500_000_000n }, '"14 mons -1.500000000 secs"'],
    [{ kind: 'struct', fields: [] }, [], '{}'],
    [{ kind: 'map', key: { kind: 'list', item: UTF8 }, value: INT32 }, [[['a'], 1]], '{"[\\"a\\"]":1}'],
  ])('spells case %#', (type, value, text) => {
    expect(printed(type, [value])).toEqual([text]);
  });

  it('prints values, keys and batches far larger than its page', () => {
    const schema = [
      { name: 'é"'.repeat(300_000), type: UTF8 },
      { name: 'bytes', type: BINARY },
      { name: 'list', type: { kind: 'list', item: { kind: 'struct', fields: [{ name: 'n', type: INT32 }] } } },
    ];
    const row = [
      '\0😀a'.repeat(200_000),
      new Uint8Array(600_000).fill(7),
      Array.from({ length: 70_000 }, (_, n) => [n]),
    ];
    const table = { schema, rows: [row, ['', null, []]] };
    expect(encode(jsonFormat, table) === expected(table)).toBe(true);
  });

  it('keeps interleaved results apart, and never rewrites a part', () => {
    const { schema } = oneColumn(UTF8, []);
    const first = jsonFormat.createEncoder(schema);
    const second = jsonFormat.createEncoder(schema);
    const parts = first.push(batchFromRows(schema, [['a']]));
    second.push(batchFromRows(schema, [['zzzz']]));
    parts.push(...first.push(batchFromRows(schema, [['b']])), ...first.finish());
    expect(Buffer.concat(parts).toString()).toBe('[{"x":"a"},{"x":"b"}]');
  });
});

describe('the envelope', () => {
  it('holds the same rows, with their count and fields', () => {
    const property = fc.property(tables, (table) => {
      const { schema, data, row_count } = JSON.parse(encode(envelopeFormat, table));
      expect(data).toEqual(JSON.parse(expected(table)));
      expect(row_count).toBe(table.rows.length);
      expect(schema.fields?.map(({ name }) => name)).toEqual(
        row_count ? table.schema.map(({ name }) => name) : undefined,
      );
    });
    fc.assert(property, { ...RUNS, numRuns: 50 });
  });

  it('names types as Spice does', () => {
    const field = (name, data_type) => ({
      name,
      data_type,
      nullable: true,
      dict_id: 0,
      dict_is_ordered: false,
      metadata: {},
    });
    const schema = [
      { name: 'n', type: INT64 },
      { name: 'at', type: { kind: 'list', item: TIMESTAMP } },
    ];
    expect(JSON.parse(encode(envelopeFormat, { schema, rows: [[1n, null]] })).schema.fields).toEqual([
      field('n', 'Int64'),
      field('at', { List: field('item', { Timestamp: ['Microsecond', null] }) }),
    ]);
    expect(encode(envelopeFormat, { schema, rows: [] })).toBe('{"schema":{},"data":[],"row_count":0}');
  });
});
