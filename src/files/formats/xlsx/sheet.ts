/* Turns one sheet into CSV, and notes what that text cannot say: which columns have text, times or durations. */
import { lineOf } from '../csv/records.ts';
import { clockText, dateText, kindOfValue, momentText, type NumberKind, numberText } from './number-formats.ts';
import { type Attributes, type Package, WorkbookProblem, type XmlVisitor } from './package.ts';

/** For each kind of cell, the last row of a column that has one, counted from 0. */
export type LastRows = Partial<Record<'text' | 'time' | 'duration', number>>;

export interface Sheet {
  readonly text: string;
  readonly lastRows: readonly (LastRows | undefined)[];
}

export interface SheetSetting {
  readonly strings: readonly string[];
  readonly kinds: readonly NumberKind[];
  readonly is1904: boolean;
  /** The writer has left its formulas for Excel to calculate, and may have stored zeros for them. */
  readonly isUncalculated: boolean;
  readonly decimalSeparator: string | undefined;
}

const MAX_ROWS = 2 ** 20;
const MAX_COLUMNS = 2 ** 14;
const MAX_CELLS = 2 ** 27;

/** Text that a reader of CSV could take for something else. Any other stays text by itself. */
const MAY_PASS_FOR_A_VALUE = /\d|^\s*(true|false|nan|-?inf)\s*$/i;

/** XML cannot hold control characters, so Excel writes them like `_x000D_`. */
const unescaped = (text: string): string =>
  !text.includes('_x')
    ? text
    : text.replace(/_x([\da-f]{4})_/gi, (_, code) => String.fromCharCode(Number.parseInt(code, 16)));

/** From a reference such as `AB12`, counted from 0. */
function columnOf(reference: string): number {
  let column = 0;
  for (let at = 0; reference.charCodeAt(at) >= 65; at++) column = column * 26 + (reference.charCodeAt(at) & 31);
  return column - 1;
}

/** Gathers the text of `v` and `t` elements, without the phonetic guides of East Asian text. */
class TextCollector {
  value = '';
  #isInValue = false;
  #isInGuide = false;

  note(name: string, isOpening: boolean): void {
    if (name === 'v' || name === 't') this.#isInValue = isOpening && !this.#isInGuide;
    else if (name === 'rPh') this.#isInGuide = isOpening;
  }

  readonly text = (text: string): void => {
    if (this.#isInValue) this.value += text;
  };
}

export function sharedStrings(workbook: Package, path: string | undefined): string[] {
  const strings: string[] = [];
  const collector = new TextCollector();
  const visitor: XmlVisitor = {
    open: (name) => collector.note(name, true),
    text: collector.text,
    close(name) {
      if (name !== 'si') return collector.note(name, false);
      strings.push(unescaped(collector.value));
      collector.value = '';
    },
  };
  if (path) workbook.visit(path, visitor);
  return strings;
}

/** Whether a cell lies in the totals row that one of the sheet's tables declares. */
function totalsOf(workbook: Package, path: string): (row: number, column: number) => boolean {
  const totals = workbook.relationshipsOf(path).flatMap(({ kind, path: part }) => {
    const { ref = '', totalsRowCount = 0 } = (kind === 'table' && workbook.elements(part)[0]?.attributes) || {};
    const [from = '', to = ''] = ref.split(':');
    return Number(totalsRowCount) > 0
      ? { row: Number(to.replace(/\D/g, '')) - 1, first: columnOf(from), last: columnOf(to) }
      : [];
  });
  return (row, column) => totals.some((each) => each.row === row && column >= each.first && column <= each.last);
}

function csvOf(rows: readonly (string[] | undefined)[], lastRows: (LastRows | undefined)[]): Sheet {
  // A table need not start in the first column.
  const margin = rows.reduce((least, row) => Math.min(least, row?.findIndex(Boolean) ?? least), MAX_COLUMNS);
  const width = rows.reduce((most, row) => Math.max(most, (row?.length ?? 0) - margin), 0);
  if (width * rows.length > MAX_CELLS) throw new WorkbookProblem('its cells lie too far apart. Remove the stray ones.');
  const lines = Array.from(rows, (row) => {
    const values = new Array<string>(width);
    for (let at = 0; at < width; at++) values[at] = row?.[at + margin] ?? '';
    return row ? lineOf(values) : '\n';
  });
  return { text: lines.join(''), lastRows: lastRows.slice(margin) };
}

export function readSheet(workbook: Package, path: string, setting: SheetSetting): Sheet {
  const isTotal = totalsOf(workbook, path);
  const collector = new TextCollector();
  const rows: (string[] | undefined)[] = [];
  const lastRows: (LastRows | undefined)[] = [];
  const formulas = { first: '', hasResults: !setting.isUncalculated };
  let row = -1;
  let column = -1;
  let cell: Attributes = {};
  let isFormula = false;

  function noted(kind: keyof LastRows, text: string): string {
    lastRows[column] = Object.assign(lastRows[column] ?? {}, { [kind]: row });
    return text;
  }

  function fromNumber(written: string): string {
    const days = Number(written);
    const kind = kindOfValue(days, setting.kinds[Number(cell.s ?? 0)] ?? 'number', setting.is1904);
    if (Number.isNaN(days)) return written;
    if (kind === 'time' || kind === 'duration') return noted(kind, clockText(days));
    const date = kind === 'date' ? dateText(days, setting.is1904) : undefined;
    return date ?? (setting.decimalSeparator === ',' ? numberText(written).replace('.', ',') : numberText(written));
  }

  function textOf(written: string): string {
    if (written === '' || cell.t === 'e') return '';
    if (cell.t === undefined || cell.t === 'n') return fromNumber(written.trim());
    if (cell.t === 'b') return String(written === '1' || written === 'true');
    if (cell.t === 'd')
      return /^T?\d\d:/.test(written) ? noted('time', written.replace(/[TZ]/g, '')) : momentText(written);
    const text = cell.t === 's' ? setting.strings[Number(written)] : unescaped(written);
    if (text === undefined) throw new Error('a cell refers to text that is not there');
    return MAY_PASS_FOR_A_VALUE.test(text) ? noted('text', text) : text;
  }

  const uncalculated = (reference: string) =>
    new WorkbookProblem(
      `its formulas, such as that in ${reference}, have no stored results. Open it in a spreadsheet program and save it, or write values.`,
    );

  function endCell(): void {
    const written = collector.value;
    if (isTotal(row, column)) return;
    if (isFormula) {
      const reference = cell.r ?? `row ${row + 1}`;
      if (written === '' && cell.t !== 'str') throw uncalculated(reference);
      formulas.first ||= reference;
      formulas.hasResults ||= written !== '0' && written !== '';
    }
    const text = textOf(written);
    if (text === '') return;
    if (!(row >= 0 && row < MAX_ROWS && column >= 0 && column < MAX_COLUMNS))
      throw new Error('a cell lies outside the sheet');
    const values = rows[row] ?? [];
    rows[row] = values;
    values[column] = text;
  }

  const isThere = workbook.visit(path, {
    open(name, attributes) {
      if (name === 'c') {
        cell = attributes();
        column = cell.r ? columnOf(cell.r) : column + 1;
        collector.value = '';
        isFormula = false;
      } else if (name === 'row') {
        row = Number(attributes().r ?? row + 2) - 1;
        column = -1;
      } else if (name === 'f') isFormula = true;
      else collector.note(name, true);
    },
    text: collector.text,
    close: (name) => (name === 'c' ? endCell() : collector.note(name, false)),
  });
  if (!isThere) throw new Error(`it lacks the part ${path}`);
  if (formulas.first && !formulas.hasResults) throw uncalculated(formulas.first);
  return csvOf(rows, lastRows);
}
