/* Tells the header from the titles and comments above it, and from the data. Where it cannot, it names the parameter. */
import type { ObjectInfo } from '../../../contracts/object-store.ts';
import { fileError } from '../../file-format.ts';
import { NULL_MARKER } from './advice.ts';
import type { Dialect } from './dialect.ts';
import { type CsvRecord, isBlank, isRepeatOf } from './records.ts';

const filled = ({ values }: CsvRecord): string[] => values.filter((value) => value.trim() !== '');

/** Dates count too. */
export const isNumeric = (value: string): boolean => /^\s*[-+]?[.,]?\d[\d.,:/ T-]*$/.test(value);
const isDateLike = (value: string): boolean => /\d[-/:]\d/.test(value);

/** A `#` that is alone, or leads a word, may well be a column's name or a value. */
export const isComment = ({ values }: CsvRecord): boolean =>
  /^(#[#\s!]|\/\/ |-- )/.test(values[0] ?? '') || (values.length === 1 && values[0] === '#');

/** The number of values that most of the records have, and how many have it. */
export function usualWidth(records: readonly CsvRecord[]): { width: number; count: number } {
  const counts = new Map<number, number>();
  for (const record of records) {
    if (isBlank(record) || isComment(record)) continue;
    counts.set(record.values.length, (counts.get(record.values.length) ?? 0) + 1);
  }
  const [width = 1, count = 0] = [...counts].sort(([a, x], [b, y]) => y - x || b - a)[0] ?? [];
  return { width, count };
}

/** How many records lie above the header. Throws if the last of them may be either a title or the header. */
export function countTitles(object: ObjectInfo, records: readonly CsvRecord[], { prefix, hasHeader }: Dialect): number {
  const first = Math.max(
    0,
    records.findIndex((record) => !isBlank(record)),
  );
  const { width } = usualWidth(records);
  // Where every line is a full record, `#id` is a name and `#f00` a value.
  const isRagged = records.some((record) => !isBlank(record) && record.values.length !== width);
  const isTitle = (record: CsvRecord): boolean =>
    isBlank(record) ||
    isComment(record) ||
    (isRagged && /^#\S/.test(record.values[0] ?? '')) ||
    record.values.length < width ||
    (filled(record).length === 1 && width > 1 && record.values[0]?.trim() !== '');
  const at = records.findIndex((record) => !isTitle(record));
  const header = records[at];
  if (!header || at <= first || !hasHeader) return first;
  const above = records[at - 1] as CsvRecord;
  const isData = header.values.some(isNumeric) || filled(header).length < width - 1;
  // Some programs write the header as the last of the comments, as in `#id,name`.
  const marked = records
    .slice(0, at)
    .findIndex(({ values }) => /^#[^#]/.test(values[0] ?? '') && values.length === width);
  if (marked === at - 1 && width > 1 && (isData || !isComment(above))) return marked;
  if (isData) return first;
  const standsOut =
    isBlank(above) ||
    (filled(above).length === 1 && (width > 2 || (isComment(above) && width > 1))) ||
    filled(above).length * 2 <= width - 1 ||
    records.slice(at + 1).some(({ values }) => values.some(isNumeric));
  if (standsOut) return at;
  const problem = above.values.length < width ? 'has fewer values than later lines' : 'may be a title or the header';
  const fix = `Set ${prefix}_skip_rows: ${at} if it is a title. If it is the header, set ${at - 1} and see that it names every column.`;
  throw fileError(object, `line ${at} ${problem}. ${fix}`);
}

/** The places at which these records have values, all of them numbers or dates. */
function numericPlaces(records: readonly CsvRecord[], width: number): number[] {
  const rows = records.filter(({ values }) => values.length === width);
  return Array.from({ length: width }, (_, at) => at).filter((at) => {
    const values = rows.map((row) => row.values[at]?.trim() ?? '').filter(Boolean);
    return values.length > 0 && values.every(isNumeric);
  });
}

/** Years, and the numbers that pandas gives unnamed columns, are usual in a header. */
const areLabels = (names: readonly string[]): boolean =>
  names.every((name) => /^(19|20)\d\d$/.test(name)) ||
  (names.length > 1 && names.every((name, at) => name === String(at)));

/** Throws if the record at `skip` looks like data, or like a title above the real header. */
export function checkIsHeader(object: ObjectInfo, records: readonly CsvRecord[], skip: number, dialect: Dialect): void {
  const { prefix, headerIsDeclared, skipRows } = dialect;
  const [header, next, ...later] = records.slice(skip).filter((record) => !isBlank(record));
  if (!header || !next || headerIsDeclared) return;
  const names = header.values.map((value) => value.trim());
  const places = numericPlaces([next, ...later], names.length);
  const named = places.filter((at) => names[at] !== '');
  const isLikeRows = (at: number): boolean =>
    isNumeric(names[at] ?? '') && isDateLike(names[at] ?? '') === isDateLike(next.values[at] ?? '');
  if (named.length > 0 && named.every(isLikeRows) && !areLabels(named.map((at) => names[at] ?? ''))) {
    const fix = `Set ${prefix}_has_header to false if the file has no header, or to true if these are its column names.`;
    throw fileError(object, `line ${skip + 1} looks like a row of data. ${fix}`);
  }
  const isWord = (value: string): boolean =>
    /\p{L}/u.test(value) && !NULL_MARKER.test(value) && !dialect.nullValues.includes(value);
  const isWords = next.values.length === names.length && next.values.every(isWord);
  if (skipRows !== undefined || !isWords || isRepeatOf(names, next) || new Set(next.values).size < names.length) return;
  const isProse = header.values.slice(1).some((value) => value.startsWith(' '));
  if (numericPlaces(later, names.length).length < (isProse ? 1 : 2)) return;
  const fix = `Set ${prefix}_skip_rows: ${skip + 1} if it is a title, or ${skip} if it is the header.`;
  throw fileError(
    object,
    `line ${skip + 1} may be a title, since the next line also has words above columns of numbers. ${fix}`,
  );
}
