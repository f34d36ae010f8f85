import type { ObjectInfo } from '../../../contracts/object-store.ts';
import { type FileContext, fileError } from '../../file-format.ts';
import { readStart, refuseWebPage, SAVE_AS_UTF8, type TextStart, type TextStorage } from '../text-file.ts';
import type { Dialect, Marks } from './dialect.ts';
import { type CsvRecord, isBlank, recordAt } from './records.ts';

export interface CsvLayout extends TextStorage {
  readonly names: readonly string[];
  readonly delimiter: string;
  /** The records before the header. */
  readonly skip: number;
  readonly newline: string;
  /** The last columns have no name, as when each line ends in a delimiter. */
  readonly unnamedAtEnd: number;
  /** Values are set off by spaces, as in `a, b`. */
  readonly isPadded: boolean;
  /** The engine reads a tidied copy. */
  readonly isUntidy: boolean;
  /** Some rows have no value at all, and are left out. */
  readonly hasBlankRows: boolean;
}

const START_LENGTHS = [16 * 1024, 2 * 1024 * 1024];
const SAMPLED_RECORDS = 40;
const DELIMITERS = [';', '\t', '|', ','];

/** The first whole records. */
function recordsOf({ text, isWhole }: TextStart, marks: Marks, count: number): CsvRecord[] {
  const records: CsvRecord[] = [];
  for (let start = 0; start < text.length && records.length < count; ) {
    const record = recordAt(text, start, marks);
    if (record.end < text.length || isWhole) records.push(record);
    start = record.end;
  }
  return records;
}

const filledCount = ({ values }: CsvRecord): number => values.filter((value) => value.trim() !== '').length;
const isNumeric = (value: string): boolean => /^\s*[-+]?[\d.,]*\d[\d.,:/ T-]*$/.test(value);

/** The number of values that most of the records have, and how many have it. */
function usualWidth(records: readonly CsvRecord[]): { width: number; count: number } {
  const counts = new Map<number, number>();
  for (const record of records)
    if (!isBlank(record)) counts.set(record.values.length, (counts.get(record.values.length) ?? 0) + 1);
  const [width = 1, count = 0] = [...counts].sort(([a, x], [b, y]) => y - x || b - a)[0] ?? [];
  return { width, count };
}

/** The format's own, unless another cuts more of the records, the header among them, into one width. */
function findDelimiter(start: TextStart, dialect: Dialect, skip: number): string {
  const scoreOf = (delimiter: string): number => {
    const records = recordsOf(start, { ...dialect, delimiter }, skip + SAMPLED_RECORDS).slice(skip);
    const { width, count } = usualWidth(records);
    const first = records.find((record) => !isBlank(record));
    const hasHeader =
      first?.values.length === width ||
      records.some((record) => record.values.length === width && !record.values.some(isNumeric));
    return width > 1 &&
      hasHeader &&
      (first?.values.length === width || records.some(({ values }) => values.some(isNumeric)) || width > 2)
      ? count
      : 0;
  };
  const others = DELIMITERS.filter((delimiter) => delimiter !== dialect.delimiter && delimiter !== dialect.quote);
  return others.reduce((best, delimiter) => (scoreOf(delimiter) > scoreOf(best) ? delimiter : best), dialect.delimiter);
}

/** How many records lie above the header. Throws if the first may be either a title or the header. */
function countTitles(object: ObjectInfo, records: readonly CsvRecord[], { prefix, hasHeader }: Dialect): number {
  const first = Math.max(
    0,
    records.findIndex((record) => !isBlank(record)),
  );
  const { width } = usualWidth(records);
  const isTitle = (record: CsvRecord): boolean =>
    isBlank(record) ||
    record.values.length < width ||
    (filledCount(record) === 1 && width > 1 && record.values[0]?.trim() !== '');
  const at = records.findIndex((record) => !isTitle(record));
  const header = records[at];
  if (!header || at <= first || !hasHeader) return first;
  if (header.values.some(isNumeric) || filledCount(header) < width - 1) return first;
  const standsOut =
    width > 2 ||
    isBlank(records[at - 1] as CsvRecord) ||
    records.slice(at + 1).some(({ values }) => values.some(isNumeric));
  if (standsOut) return at;
  const fix = `Set ${prefix}_skip_rows: ${at} if it is a title, or 0 if it is the header.`;
  throw fileError(object, `line ${first + 1} has one value, and later lines have more. ${fix}`);
}

/** An empty name becomes `column_3`, and a repeated one `name_2`. */
function namesOf(values: readonly string[], hasHeader: boolean): string[] {
  const given = values.map((value, at) => (hasHeader && value.trim()) || `column_${at + 1}`);
  const [written, taken] = [new Set(given.map((name) => name.toLowerCase())), new Map<string, number>()];
  return given.map((name) => {
    let count = (taken.get(name.toLowerCase()) ?? 0) + 1;
    while (count > 1 && written.has(`${name}_${count}`.toLowerCase())) count++;
    taken.set(name.toLowerCase(), count);
    return count > 1 ? `${name}_${count}` : name;
  });
}

/** Undefined if the start does not reach the end of the header. */
export function layoutOf(object: ObjectInfo, start: TextStart, dialect: Dialect): CsvLayout | undefined {
  const { skipRows, hasHeader } = dialect;
  // Excel's way to name the delimiter.
  const announced = /^"?sep=(.)"?[\r\n]/i.exec(start.text)?.[1];
  const fixed = skipRows ?? Number(announced !== undefined);
  const delimiter = dialect.delimiterIsDeclared
    ? dialect.delimiter
    : (announced ?? findDelimiter(start, dialect, fixed));
  const records = recordsOf(start, { ...dialect, delimiter }, fixed + SAMPLED_RECORDS);
  const rest = records.slice(fixed);
  const skip = fixed + countTitles(object, rest, { ...dialect, hasHeader: hasHeader && skipRows === undefined });
  const header = records[skip];
  if (!header || isBlank(header)) return undefined;
  const { values, newline } = header;
  if (hasHeader && values.some((value) => value.includes('\ufffd')))
    throw fileError(object, `line ${skip + 1} is not UTF-8. ${SAVE_AS_UTF8}`);
  const isPadded =
    values.length > 1 &&
    delimiter !== ' ' &&
    recordAt(start.text, records[skip - 1]?.end ?? 0, { ...dialect, delimiter, quote: '' })
      .values.slice(1)
      .every((value) => /^ +\S/.test(value));
  return {
    compression: start.compression,
    // The engine copes with a byte-order mark, but not with skipping lines after one.
    recodeFrom: start.recodeFrom ?? (start.hasUtf8Mark && skip > 0 ? 'utf-8' : undefined),
    names: namesOf(values, hasHeader),
    delimiter,
    skip,
    newline: newline || '\n',
    unnamedAtEnd: hasHeader ? values.length - 1 - values.findLastIndex((value) => value.trim() !== '') : 0,
    isPadded,
    isUntidy:
      isPadded ||
      records.slice(0, skip).some((record) => record.newline !== newline || /[\r\n]/.test(record.values.join(''))),
    hasBlankRows: false,
  };
}

export const noRecords = (object: ObjectInfo) => fileError(object, 'the file is empty. Write it again, or remove it.');

/** Reads the first records. The engine is told everything, because its own guesses can drop or misread rows. */
export async function readLayout(object: ObjectInfo, dialect: Dialect, context: FileContext): Promise<CsvLayout> {
  for (const length of START_LENGTHS) {
    const start = await readStart(object, length, context);
    refuseWebPage(object, start);
    const layout = layoutOf(object, start, dialect);
    if (layout) return layout;
    if (start.isWhole) throw noRecords(object);
  }
  throw fileError(object, `its first line does not end within 2 MiB. Check ${dialect.prefix}_quote and file_format.`);
}
