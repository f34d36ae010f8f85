import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { INT32, UTF8 } from '../../src/contracts/types.ts';
import { columnFromCells } from '../../src/encoding/cells.ts';
import { csvFormat } from '../../src/encoding/csv.ts';
import { textReader } from '../../src/encoding/text.ts';
import { tableFormat } from '../../src/encoding/text-table.ts';
import { flatTables, RUNS, tables } from './arbitraries.ts';
import { encode, oneColumn, scalarText } from './support.ts';

/** An empty field without quotes is NULL. */
function parseCsv(text) {
  const rows = [[]];
  for (const [, quoted, bare, end] of text.matchAll(/(?:"((?:[^"]|"")*)"|([^",\r\n]*))([,\n])/gy)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? (bare || null));
    if (end === '\n') rows.push([]);
  }
  return rows.slice(0, -1);
}

const PEOPLE = [
  { name: 'id', type: INT32 },
  { name: 'name', type: UTF8 },
];

describe('CSV', () => {
  it('reads back as the same header and values', () => {
    const property = fc.property(flatTables, (table) => {
      const { schema, rows } = table;
      const nullField = schema.length === 1 ? '' : null;
      expect(parseCsv(encode(csvFormat, table))).toEqual([
        schema.map(({ name }) => name),
        ...rows.map((row) => row.map((cell, at) => (cell === null ? nullField : scalarText(schema[at].type, cell)))),
      ]);
    });
    fc.assert(property, RUNS);
  });

  it('quotes only where it must', () => {
    const rows = ['a b\tc', 'a,"b"', '', null].map((name, id) => [id, name]);
    expect(encode(csvFormat, { schema: PEOPLE, rows })).toBe('id,name\n0,a b\tc\n1,"a,""b"""\n2,""\n3,\n');
  });

  it('quotes a long value for its last byte', () => {
    const long = 'é'.repeat(400_000);
    expect(encode(csvFormat, oneColumn(UTF8, [long, `${long},`])) === `x\n${long}\n"${long},"\n`).toBe(true);
  });

  it('refuses a nested column by name', () => {
    expect(() => csvFormat.createEncoder([{ name: 'tags', type: { kind: 'list', item: UTF8 } }])).toThrow(
      expect.objectContaining({ kind: 'encoding', message: expect.stringContaining('"tags" of type List(Utf8)') }),
    );
  });
});

describe('the boxed table', () => {
  it('lines up wide characters and escapes control characters', () => {
    const rows = ['日本語', 'a\n\x1b', 'e\u0301', null].map((name, id) => [id, name]);
    expect(encode(tableFormat, { schema: PEOPLE, rows }).split('\n')).toEqual([
      '+----+---------+',
      '| id | name    |',
      '+----+---------+',
      '| 0  | 日本語  |',
      '| 1  | a\\n\\x1b |',
      '| 2  | e\u0301       |',
      '| 3  |         |',
      '+----+---------+',
    ]);
  });

  it('gives each row of any table one line', () => {
    const property = fc.property(tables, (table) => {
      expect(encode(tableFormat, table).split('\n')).toHaveLength(table.rows.length + 4);
    });
    fc.assert(property, { ...RUNS, numRuns: 100 });
  });

  it('sends a long result before its end', () => {
    const encoder = tableFormat.createEncoder([{ name: 'x', type: UTF8 }]);
    const batch = { length: 2000, columns: [columnFromCells(UTF8, Array(2000).fill('a'.repeat(600)))] };
    const early = [...encoder.push(batch), ...encoder.push(batch)];
    expect(early).toHaveLength(2);
    const lines = String(Buffer.concat([...early, ...encoder.finish()])).split('\n');
    expect(lines.map((line) => line[0]).join('')).toBe(`+|+${'|'.repeat(4000)}+`);
  });
});

it('shows nested values as text', () => {
  const fields = [
    { name: 'list', type: { kind: 'list', item: INT32 } },
    { name: 'map', type: { kind: 'map', key: UTF8, value: INT32 } },
    { name: 'union', type: { kind: 'union', members: PEOPLE } },
  ];
  const type = { kind: 'struct', fields };
  const read = textReader(type, columnFromCells(type, [[[1, null], [['k', 2]], [1, 'Ada']], null]));
  expect([read(0), read(1)]).toEqual(['{list: [1, NULL], map: {k: 2}, union: {name=Ada}}', null]);
});
