// A large result's rows are printed by a loop written for its schema, which must give the bytes of the general printer.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { INT32, UTF8 } from '../../src/contracts/types.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { csvFormat } from '../../src/encoding/csv.ts';
import { jsonFormat } from '../../src/encoding/json.ts';
import { printLaterRows } from '../../src/encoding/print/later-rows.ts';
import { flatTables, RUNS, SCALAR_TYPES, tables, values } from './arbitraries.ts';
import { oneColumn } from './support.ts';

describe.each([
  { style: 'json', format: jsonFormat, anyTable: tables },
  { style: 'csv', format: csvFormat, anyTable: flatTables },
])('later rows as $style', ({ style, format, anyTable }) => {
  function expectTheUsualBytes({ schema, rows }) {
    const batch = batchFromRows(schema, rows);
    const encoder = format.createEncoder(schema);
    encoder.push(batch);
    const usual = Buffer.concat(encoder.push(batch)).toString('latin1');
    expect(Buffer.concat(printLaterRows(style, schema, batch)).toString('latin1')).toBe(usual);
  }

  it('match for any table', () => {
    fc.assert(fc.property(anyTable, expectTheUsualBytes), RUNS);
  });

  it('match for many values of each scalar type', () => {
    for (const type of SCALAR_TYPES)
      expectTheUsualBytes(oneColumn(type, [null, ...fc.sample(values(type), { ...RUNS, numRuns: 300 })]));
  });

  it('keep names that look like code as text', () => {
    for (const name of ['"); throw 1; //', '*/ `\\', "'\n\u2028é😀\0", '', 'n'.repeat(120), 'n'.repeat(9000)])
      expectTheUsualBytes({ schema: [{ name, type: INT32 }], rows: [[1], [null]] });
  });

  it.each([48, 49])('match across pages for %i columns of text that needs escapes', (count) => {
    const schema = Array.from({ length: count }, (_, at) => ({ name: `${'c'.repeat(100)}${at}`, type: UTF8 }));
    const rows = [0, 1, 1023, 1024, 1025, 5000].map((length) => schema.map(() => '\u0001'.repeat(length)));
    expectTheUsualBytes({ schema, rows });
  });
});
