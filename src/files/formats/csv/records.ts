import type { Marks } from './dialect.ts';

export interface CsvRecord {
  readonly values: readonly string[];
  /** Where the next record starts. */
  readonly end: number;
  /** Empty if the text ran out first. */
  readonly newline: string;
  /** A quote in it is not closed, or is closed in the middle of a value in a way that has no one reading. */
  readonly isMalformed: boolean;
}

/** The quoted value whose opening quote is at `start`, and the place after its closing quote. */
function quotedAt(text: string, start: number, marks: Marks): { value: string; end: number } | undefined {
  let value = '';
  for (let at = start + 1; at < text.length; at++) {
    const char = text[at];
    const next = text[at + 1];
    if (char === marks.escape && (next === marks.quote || next === marks.escape)) value += text[++at];
    else if (char === marks.quote) return { value, end: at + 1 };
    else value += char;
  }
  return undefined;
}

function endOfValue(text: string, start: number, delimiter: string | undefined): number {
  let at = start;
  while (at < text.length && text[at] !== delimiter && text[at] !== '\n' && text[at] !== '\r') at++;
  return at;
}

/** The record that starts at `start`. Any line end ends it. With `trims`, spaces around a value are not part of it. */
export function recordAt(text: string, start: number, marks: Marks, trims = false): CsvRecord {
  const values: string[] = [];
  let isMalformed = false;
  let at = start - 1;
  if (marks.comment !== undefined && text[start] === marks.comment) at = endOfValue(text, start, undefined);
  else {
    do {
      const from = at + 1;
      let opening = from;
      while (text[opening] === ' ' && marks.delimiter !== ' ' && (trims || opening === from)) opening++;
      const isQuoted = text[opening] === marks.quote;
      const quoted = isQuoted ? quotedAt(text, opening, marks) : undefined;
      if (isQuoted && !quoted)
        return { values: [...values, text.slice(from)], newline: '', end: text.length, isMalformed: true };
      at = endOfValue(text, quoted?.end ?? from, marks.delimiter);
      const written = text.slice(from, at);
      const isWhole = quoted && text.slice(quoted.end, at).trim() === '';
      // Quotes around just the first words, as in `"Ace" Ventura`, are text.
      if (quoted && !isWhole)
        isMalformed ||=
          endOfValue(text, from, marks.delimiter) < at || written.endsWith(marks.quote) || quoted.value.endsWith('\\');
      values.push(isWhole ? quoted.value : trims ? written.trim() : written);
    } while (text[at] === marks.delimiter);
  }
  const newline = text.startsWith('\r\n', at) ? '\r\n' : (text[at] ?? '');
  return { values, newline, end: at + newline.length, isMalformed };
}

/** In a file of one column, a value may well equal the name. */
export const isRepeatOf = (header: readonly string[], { values }: CsvRecord): boolean =>
  header.length > 1 &&
  values.length === header.length &&
  values.every((value, at) => value.trim().replace(/^"(.*)"$/, '$1') === header[at]);

/** DOS programs end a file with Ctrl-Z. */
export const isBlank = ({ values }: CsvRecord): boolean =>
  values.every((value) => value.trim() === '' || value === '\x1a');

const LONGEST_RECORD = 2 * 2 ** 20;

export const STANDARD_MARKS: Marks = { delimiter: ',', quote: '"', escape: '"' };

export const lineOf = (values: readonly string[]): string =>
  `${values.map((value) => (/[",\r\n]|^ /.test(value) ? `"${value.replaceAll('"', '""')}"` : value)).join(',')}\n`;

/**
 * The records again in standard CSV, for a file that the engine cannot read as it is. The first `skip` records, the
 * blank ones and repeated headers become empty lines, so that a message still names the right line.
 */
export async function* tidied(
  pieces: AsyncIterable<string>,
  { marks, skip, isPadded, header }: { marks: Marks; skip: number; isPadded: boolean; header: readonly string[] },
): AsyncGenerator<string> {
  let text = '';
  let count = 0;
  function take(isEnd: boolean): string {
    let output = '';
    let start = 0;
    while (start < text.length) {
      const record = recordAt(text, start, marks, isPadded);
      // The next piece may go on with it, if only with the second half of a line end.
      if (!isEnd && record.end === text.length && text.length - start <= LONGEST_RECORD) break;
      if (record.isMalformed && count >= skip) throw new Error(`Error on Line: ${count + 1}: unterminated quote`);
      if (!isEnd && !record.newline) throw new Error(`Error on Line: ${count + 1}: maximum line size`);
      const isDropped = count < skip || isBlank(record) || (count > skip && isRepeatOf(header, record));
      output += isDropped ? '\n' : lineOf(record.values);
      count++;
      start = record.end;
    }
    text = text.slice(start);
    return output;
  }
  for await (const piece of pieces) {
    text += piece;
    yield take(false);
  }
  yield take(true);
}
