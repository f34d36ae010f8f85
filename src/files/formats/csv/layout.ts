/* What the start of a file says about how to read it. The engine is told everything, because its own guesses can drop or misread rows. */
import type { ObjectInfo } from '../../../contracts/object-store.ts';
import type { DataType } from '../../../contracts/types.ts';
import { EmptyFile, fileError } from '../../file-format.ts';
import { distinctNames } from '../../schema-check.ts';
import { refuseWebPage, SAVE_AS_UTF8, type TextStart, type TextStorage } from '../text-file.ts';
import type { Dialect, Marks } from './dialect.ts';
import { checkIsHeader, countTitles, isComment, isNumeric, usualWidth } from './header.ts';
import { type CsvRecord, isBlank, isRepeatOf, recordAt } from './records.ts';

export interface CsvLayout extends TextStorage {
  readonly names: readonly string[];
  /** The header as it is written, without spaces around the values. Empty if there is none. */
  readonly header: readonly string[];
  readonly marks: Marks;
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
  /** By place, the types that a sheet's cells give their columns. */
  readonly cellTypes?: readonly (DataType | undefined)[] | undefined;
}

export interface CsvStart extends TextStart {
  /** The types of a sheet's columns from this record on, counted from 0. */
  cellTypesFrom?(record: number): (DataType | undefined)[];
}

export interface CsvHead {
  readonly layout: CsvLayout;
  /** The values of the first records below the header. */
  readonly rows: readonly (readonly string[])[];
  /** The file has no more. */
  readonly isWhole: boolean;
}

const START_LENGTHS = [16 * 1024, 2 * 1024 * 1024];
const SAMPLED_RECORDS = 40;
/** A comma comes last: it is common inside values, and the others are not. */
const DELIMITERS = ['\t', ';', '|', ','];

/** The first whole records. Comments above the header do not count. */
function recordsOf({ text, isWhole }: TextStart, marks: Marks, count: number, trims = false): CsvRecord[] {
  const records: CsvRecord[] = [];
  let comments = 0;
  for (let start = 0; start < text.length && records.length < count + comments; ) {
    const record = recordAt(text, start, marks, trims);
    if (comments === records.length && (isComment(record) || isBlank(record))) comments++;
    if (record.end < text.length || isWhole) records.push(record);
    start = record.end;
  }
  return records;
}

/** The format's own, unless another cuts as many of the records, the header among them, into one width. */
function findDelimiter(start: TextStart, dialect: Dialect, skip: number): string {
  const scoreOf = (delimiter: string): number => {
    const records = recordsOf(start, { ...dialect, delimiter }, skip + SAMPLED_RECORDS).slice(skip);
    const { width, count } = usualWidth(records);
    if (width === 1) return 0;
    if (records.find((record) => !isBlank(record))?.values.length === width) return count;
    const hasHeader = records.some(({ values }) => values.length === width && !values.some(isNumeric));
    return hasHeader && (width > 2 || records.some(({ values }) => values.some(isNumeric))) ? count : 0;
  };
  const sample = start.text.slice(0, START_LENGTHS[1]);
  const present = DELIMITERS.filter((delimiter) => delimiter !== dialect.quote && sample.includes(delimiter));
  if (present.every((delimiter) => delimiter === dialect.delimiter)) return dialect.delimiter;
  const scores = present.map(scoreOf);
  const best = Math.max(...scores);
  return best > 0 ? (present[scores.indexOf(best)] as string) : dialect.delimiter;
}

/** Most writers of tabs never quote. That shows where every line is a full record, and a value opens a quote that it does not close. */
function quotesAreText(start: TextStart, marks: Marks, skip: number): boolean {
  if (marks.delimiter !== '\t' || !start.text.includes('"')) return false;
  const lines = recordsOf(start, { ...marks, quote: '', escape: '' }, skip + 1000)
    .slice(skip)
    .filter((record) => !isBlank(record));
  const isStray = (value: string): boolean => value.startsWith('"') && !/^"([^"]|"")*"$/.test(value);
  return (
    lines.every(({ values }) => values.length > 1 && values.length === lines[0]?.values.length) &&
    lines.some(({ values }) => values.some(isStray))
  );
}

/** Undefined if the start does not reach the end of the header. */
function headOf(object: ObjectInfo, start: CsvStart, dialect: Dialect, rowCount: number): CsvHead | undefined {
  const { skipRows, hasHeader } = dialect;
  // Excel's way to name the delimiter.
  const announced = /^"?sep=(.)"?[\r\n]/i.exec(start.text)?.[1];
  const fixed = skipRows ?? Number(announced !== undefined);
  const delimiter = dialect.delimiterIsDeclared
    ? dialect.delimiter
    : (announced ?? findDelimiter(start, dialect, fixed));
  const declared = { delimiter, quote: dialect.quote, escape: dialect.escape, comment: dialect.comment };
  const marks =
    !dialect.quoteIsDeclared && quotesAreText(start, declared, fixed)
      ? { ...declared, quote: '', escape: '' }
      : declared;
  const records = recordsOf(start, marks, fixed + SAMPLED_RECORDS);
  const rest = records.slice(fixed);
  if (!start.isWhole && rest.every((record) => isBlank(record) || isComment(record))) return undefined;
  const skip = fixed + countTitles(object, rest, { ...dialect, hasHeader: hasHeader && skipRows === undefined });
  const first = records[skip];
  if (!first || isBlank(first)) return undefined;
  const { values, newline } = first;
  if (hasHeader && values.some((value) => value.includes('\ufffd')))
    throw fileError(object, `line ${skip + 1} is not UTF-8. ${SAVE_AS_UTF8}`);
  if (hasHeader) checkIsHeader(object, records, skip, dialect);
  const isPadded =
    values.length > 1 &&
    delimiter !== ' ' &&
    recordAt(start.text, records[skip - 1]?.end ?? 0, { ...marks, quote: '' })
      .values.slice(1)
      .every((value) => /^ +\S/.test(value));
  const header = hasHeader ? values.map((value) => value.trim()) : [];
  const firstRow = skip + Number(hasHeader);
  const layout: CsvLayout = {
    compression: start.compression,
    // The engine copes with a byte-order mark, but not with skipping lines after one.
    recodeFrom: start.recodeFrom ?? (start.hasUtf8Mark && skip > 0 ? 'utf-8' : undefined),
    names: distinctNames(values.map((_, at) => header[at] || `column_${at + 1}`)),
    header,
    marks,
    skip,
    newline: newline || '\n',
    unnamedAtEnd: header.length - 1 - header.findLastIndex(Boolean),
    isPadded,
    isUntidy:
      isPadded ||
      marks.comment !== undefined ||
      records.slice(0, skip).some((record) => record.newline !== newline || /[\r\n"]/.test(record.values.join(''))),
    hasBlankRows: false,
    cellTypes: start.cellTypesFrom?.(firstRow),
  };
  const sampled =
    isPadded || firstRow + rowCount > records.length ? recordsOf(start, marks, firstRow + rowCount, isPadded) : records;
  const isRow = (record: CsvRecord): boolean =>
    record.values.length === values.length && !isBlank(record) && !isRepeatOf(header, record);
  return {
    layout,
    rows: sampled
      .slice(firstRow)
      .filter(isRow)
      .map((record) => record.values),
    isWhole: start.isWhole && sampled.at(-1)?.end === start.text.length,
  };
}

/** Gives at least `rowCount` rows if they lie near the start. */
export async function readHead(
  object: ObjectInfo,
  dialect: Dialect,
  rowCount: number,
  readStart: (length: number) => Promise<CsvStart>,
): Promise<CsvHead> {
  for (const length of START_LENGTHS) {
    const start = await readStart(length);
    refuseWebPage(object, start);
    const head = headOf(object, start, dialect, rowCount);
    if (head) return head;
    if (start.isWhole) throw new EmptyFile(object);
  }
  throw fileError(object, `its first line does not end within 2 MiB. Check ${dialect.prefix}_quote and file_format.`);
}
