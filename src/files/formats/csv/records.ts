import type { Marks } from './dialect.ts';

export interface CsvRecord {
  readonly values: readonly string[];
  /** Where the next record starts. */
  readonly end: number;
  /** Empty if the text ran out first. */
  readonly newline: string;
  readonly isOpen: boolean;
}

/** The record that starts at `start`. Any line end ends it. With `trims`, spaces around a value are not part of it. */
export function recordAt(text: string, start: number, marks: Marks, trims = false): CsvRecord {
  const values: string[] = [];
  let [value, quoted, kept] = ['', false, 0];
  const finish = (): void => {
    values.push(trims ? value.slice(0, kept) + value.slice(kept).trimEnd() : value);
    [value, kept] = ['', 0];
  };
  for (let at = start; at < text.length; at++) {
    const char = text[at] as string;
    if (quoted) {
      const next = text[at + 1];
      if (char === marks.escape && (next === marks.quote || next === marks.escape)) value += text[++at];
      else if (char === marks.quote) [quoted, kept] = [false, value.length];
      else value += char;
    } else if (char === marks.delimiter) finish();
    else if (char === marks.quote && (value === '' || value === ' ')) [value, quoted] = ['', true];
    else if (char === '\n' || char === '\r') {
      finish();
      const newline = char === '\r' && text[at + 1] === '\n' ? '\r\n' : char;
      return { values, newline, end: at + newline.length, isOpen: false };
    } else if (!trims || value !== '' || char !== ' ') value += char;
  }
  finish();
  return { values, newline: '', end: text.length, isOpen: quoted };
}

/** DOS programs end a file with Ctrl-Z. */
export const isBlank = ({ values }: CsvRecord): boolean =>
  values.every((value) => value.trim() === '' || value === '\x1a');

const LONGEST_RECORD = 2 * 2 ** 20;

export const STANDARD_MARKS: Marks = { delimiter: ',', quote: '"', escape: '"' };

export const lineOf = (values: readonly string[]): string =>
  `${values.map((value) => (/[",\r\n]|^ /.test(value) ? `"${value.replaceAll('"', '""')}"` : value)).join(',')}\n`;

/**
 * The records again in standard CSV, for a file that the engine cannot read as it is. The first `skip` records and the
 * blank ones become empty lines, so that a message still names the right line.
 */
export async function* tidied(
  pieces: AsyncIterable<string>,
  marks: Marks,
  skip: number,
  trims: boolean,
): AsyncGenerator<string> {
  let [text, count] = ['', 0];
  function take(isEnd: boolean): string {
    let [output, start] = ['', 0];
    while (start < text.length) {
      const record = recordAt(text, start, marks, trims);
      // The next piece may go on with it, if only with the second half of a line end.
      if (!isEnd && record.end === text.length && text.length - start <= LONGEST_RECORD) break;
      if (record.isOpen) throw new Error(`Error on Line: ${count + 1}: unterminated quote`);
      if (!isEnd && !record.newline) throw new Error(`Error on Line: ${count + 1}: maximum line size`);
      output += count++ < skip || isBlank(record) ? '\n' : lineOf(record.values);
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
