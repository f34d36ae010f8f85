import { strToU8, zipSync } from 'fflate';
import { expect, test } from 'vitest';
import { typesOf, useHost } from './support.ts';

const host = useHost();
const FORMATS = ['[hh]:mm:ss', 'h:mm', '[$-407]d. mmmm yyyy;@', '0.0 "days"'];
const STYLE = { duration: 1, time: 2, german: 3, days: 4, short: 5, japanese: 6 };

const text = (value) => `<c t="inlineStr"><is><t>${value}</t></is></c>`;
const number = (value, style) => `<c s="${STYLE[style] ?? 0}"><v>${value}</v></c>`;
const sheet = (rows) =>
  `<worksheet><sheetData>${rows.map((row) => `<row>${row.join('')}</row>`).join('')}</sheetData></worksheet>`;
const relationships = (...links) =>
  `<Relationships>${links.map(([kind, target], at) => `<Relationship Id="r${at}" Type="http://schemas/${kind}" Target="${target}"/>`).join('')}</Relationships>`;

/** `sheets` are `{ rows, kind, state }`, and `parts` adds or replaces parts. */
function workbook(sheets, { settings = '', parts = {}, change = (xml) => xml } = {}) {
  const listed = sheets.map(({ state = 'visible' }, at) => `<sheet name="S${at}" state="${state}" r:id="r${at}"/>`);
  const all = {
    '_rels/.rels': relationships(['officeDocument', '/book/Main.xml']),
    'book/main.xml': `<workbook>${settings}<sheets>${listed.join('')}</sheets></workbook>`,
    'book/_rels/main.xml.rels': relationships(
      ...sheets.map(({ kind = 'worksheet' }, at) => [kind, `s${at}.xml`]),
      ['styles', '/book/styles.xml'],
      ['sharedStrings', 'strings.xml'],
    ),
    'book/styles.xml': `<styleSheet><numFmts>${FORMATS.map((code, at) => `<numFmt numFmtId="${164 + at}" formatCode="${code.replaceAll('"', '&quot;')}"/>`).join('')}</numFmts>
      <cellXfs>${[0, 164, 165, 166, 167, 14, 31].map((id) => `<xf numFmtId="${id}"/>`).join('')}</cellXfs></styleSheet>`,
    ...Object.fromEntries(sheets.map(({ rows = [] }, at) => [`book/s${at}.xml`, sheet(rows)])),
    ...parts,
  };
  return zipSync(Object.fromEntries(Object.entries(all).map(([name, xml]) => [name, strToU8(change(xml))])));
}
const column = (cells, options) => workbook([{ rows: [[text('v')], ...cells.map((cell) => [cell])] }], options);
const valuesOf = async (file, params) => (await host.text(await host.openFile('t.xlsx', file, params))).flat();

test.each([
  [[text('12E3'), text('1.10')], 'Utf8', ['12E3', '1.10']],
  [[text('2024-01-31')], 'Utf8', ['2024-01-31']],
  [[number(1.234), number('1E-3', 'days')], 'Float64', ['1.234', '0.001']],
  [
    [number(1.5625, 'duration'), number(1 / 3, 'duration'), number(-2.5, 'duration')],
    'Interval(MonthDayNano)',
    ['37:30:00', '08:00:00', '-60:00:00'],
  ],
  [[number(0.5625, 'time')], 'Time64(Microsecond)', ['13:30:00']],
  [
    [number(45322, 'german'), number(45322, 'japanese'), number(59, 'short')],
    'Date32',
    ['2024-01-31', '2024-01-31', '1900-02-28'],
  ],
  [['<c t="d"><v>2024-01-31T01:02:03.000Z</v></c>'], 'Timestamp(Microsecond, None)', ['2024-01-31 01:02:03']],
  [['<c><f>1+1</f><v>2</v></c>', '<c t="e"><f>1/0</f><v>#DIV/0!</v></c>', number(3)], 'Int64', ['2', null, '3']],
])('reads the cells %j as %s', async (cells, type, values) => {
  const table = await host.openFile('t.xlsx', column(cells));
  expect(typesOf(table)).toEqual({ v: type });
  expect((await host.text(table)).flat()).toEqual(values);
});

test('reads numbers that were typed as text only on request, and never alters those that were not', async () => {
  const file = column([text('1,5'), number(1.234)]);
  expect(await valuesOf(column([text('15')]))).toEqual(['15']);
  expect(host.warnings).toEqual([expect.stringContaining('set xlsx_decimal_separator')]);
  expect(await valuesOf(file, { xlsx_decimal_separator: ',' })).toEqual(['1.5', '1.234']);
});

test.each(['1', 'true'])('counts days from 1904 with date1904="%s"', async (flag) => {
  const file = column([number(43860, 'short')], { settings: `<workbookPr date1904="${flag}"/>` });
  expect(await valuesOf(file)).toEqual(['2024-01-31']);
});

test('refuses formulas that were never calculated', async () => {
  const zeros = column(['<c r="A2"><f>1+1</f><v>0</v></c>'], { settings: '<calcPr fullCalcOnLoad="1"/>' });
  for (const file of [column(['<c r="A2"><f>1+1</f><v/></c>']), zeros])
    await expect(valuesOf(file)).rejects.toThrow('such as that in A2, have no stored results');
});

test("leaves out a table's totals row", async () => {
  const parts = {
    'book/_rels/s0.xml.rels': relationships(['table', '../tables/t.xml']),
    'tables/t.xml': '<table ref="A1:A4" totalsRowCount="1"/>',
  };
  expect(await valuesOf(column([number(10), number(20), '<c><f>SUM(A2:A3)</f></c>'], { parts }))).toEqual(['10', '20']);
});

test('passes over charts and hidden sheets, unless one is named', async () => {
  const rows = (value) => [[text('v')], [number(value)]];
  const file = workbook([{ kind: 'chartsheet' }, { rows: rows(1), state: 'hidden' }, { rows: rows(2) }]);
  expect(await valuesOf(file)).toEqual(['2']);
  expect(await valuesOf(file, { xlsx_sheet: 'S1' })).toEqual(['1']);
});

test('reads prefixed elements and rich text', async () => {
  const strings = '<sst><si><r><t>R&amp;D</t></r><r><t>_x000A_東京</t></r><rPh><t>とうきょう</t></rPh></si></sst>';
  const change = (xml) => xml.replace(/<(\/?)(?=[a-z])/g, '<$1x:');
  expect(await valuesOf(column(['<c t="s"><v>0</v></c>'], { parts: { 'book/strings.xml': strings }, change }))).toEqual(
    ['R&D\n東京'],
  );
});
