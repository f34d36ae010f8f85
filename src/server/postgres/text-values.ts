import { type Column, isValid } from '../../contracts/batch.ts';
import type { DataType } from '../../contracts/types.ts';
import { sliceColumn } from '../../encoding/batch-ops.ts';
import { cellReader, type Interval } from '../../encoding/cells.ts';
import { jsonFormat } from '../../encoding/json.ts';
import { childOf, offsetsOf } from '../../encoding/layout.ts';
import { POINT } from '../../encoding/print/integers.ts';
import { page, pageView, printAscii } from '../../encoding/print/page.ts';
import { printScalar, Source } from '../../encoding/print/source.ts';
import { type TextReader, textReader } from '../../encoding/text.ts';
import { pgTypeOf } from './types.ts';

const SPACE = 0x20;
const ZERO = 0x30;
const LETTER_F = 0x66;
const LETTER_T = 0x54;
const LETTER_Y = 0x79;
const YEAR_ZERO = 0x30303030;
const DAY_BYTES = 10;
const CLOCK_BYTES = 8;

/** Postgres keeps microseconds, and prints no zeros at the end of them. The clock lies on the page, from `start`. */
function trimFraction(start: number, end: number): number {
  const point = start + CLOCK_BYTES;
  if (end === point) return end;
  let at = Math.min(end, point + 7);
  while (page[at - 1] === ZERO) at--;
  return at === point + 1 ? point : at;
}

/** Postgres has no year 0, and no sign on a year. */
function respellYear(end: number): number {
  if ((page[0] as number) >= ZERO && pageView.getInt32(0) !== YEAR_ZERO) return end;
  const [, written, rest] = /^([+-]?\d+)(.*)$/.exec(page.toString('latin1', 0, end)) ?? [];
  const year = Number(written);
  return printAscii(0, `${String(year > 0 ? year : 1 - year).padStart(4, '0')}${rest}${year > 0 ? '' : ' BC'}`);
}

function respellTimestamp(end: number, zoned: boolean): number {
  const dayEnd = page[DAY_BYTES] === LETTER_T ? DAY_BYTES : page.indexOf(LETTER_T);
  page[dayEnd] = SPACE;
  const at = trimFraction(dayEnd + 1, zoned ? end - 1 : end);
  return respellYear(zoned ? printAscii(at, '+00') : at);
}

const PRINTED_KINDS = new Set(['boolean', 'int', 'float', 'decimal', 'date', 'time', 'timestamp']);

export const isPrinted = ({ kind }: DataType): boolean => PRINTED_KINDS.has(kind);

/** Prints a value of a type that `isPrinted` at the start of the page, as Postgres does, and returns its length. */
export function printPgScalar(source: Source, row: number): number {
  const end = printScalar(0, source, row, true);
  const last = page[end - 1];
  switch (source.shape) {
    case 'boolean':
      return 1;
    case 'float32':
    case 'float64':
      if (last === LETTER_F) return printAscii(end - 'inf'.length, 'Infinity');
      return last === ZERO && page[end - 2] === POINT ? end - 2 : end;
    case 'time':
      return trimFraction(0, end);
    // Only `infinity` ends in that letter.
    case 'date':
      return last === LETTER_Y ? end : respellYear(end);
    case 'timestamp':
      return last === LETTER_Y ? end : respellTimestamp(end, source.zoned);
    default:
      return end;
  }
}

function intervalText({ months, days, nanoseconds }: Interval): string {
  const words: string[] = [];
  let afterNegative = false;
  const signOf = (negative: boolean): string => {
    const sign = negative ? '-' : afterNegative ? '+' : '';
    afterNegative = negative;
    return sign;
  };
  for (const [unit, count] of Object.entries({ year: Math.trunc(months / 12), mon: months % 12, day: days })) {
    if (count) words.push(`${signOf(count < 0)}${Math.abs(count)} ${unit}${count === 1 ? '' : 's'}`);
  }
  const micros = (nanoseconds < 0n ? -nanoseconds : nanoseconds) / 1000n;
  if (micros === 0n && words.length > 0) return words.join(' ');
  const seconds = micros / 1_000_000n;
  const clock = [seconds / 3600n, (seconds / 60n) % 60n, seconds % 60n].map((part) => String(part).padStart(2, '0'));
  const fraction = `.${String(micros % 1_000_000n).padStart(6, '0')}`.replace(/\.?0*$/, '');
  return [...words, signOf(nanoseconds < 0n) + clock.join(':') + fraction].join(' ');
}

/** The same JSON as over HTTP. */
function jsonReader(type: DataType, column: Column): TextReader {
  const encoder = jsonFormat.createEncoder([{ name: '', type }]);
  return (row) => {
    const parts = encoder.push({ length: 1, columns: [sliceColumn(type, column, row, 1)] });
    const json = Buffer.concat(parts).toString().slice('[{"":'.length, -1);
    return json === 'null' ? null : json;
  };
}

/** The rows of the child column that a list's row holds. */
export function itemRows(type: DataType, column: Column, row: number): number[] {
  const startOf = (at: number): number =>
    type.kind === 'fixedList' ? at * type.size : (offsetsOf(column)[at] as number);
  return Array.from({ length: startOf(row + 1) - startOf(row) }, (_, at) => startOf(row) + at);
}

const arrayItem = (text: string | null): string =>
  text === null ? 'NULL' : /^$|^null$|[\s{},"\\]/i.test(text) ? `"${text.replace(/["\\]/g, '\\$&')}"` : text;

/** A column's values as Postgres prints them. */
export function pgTextReader(type: DataType, column: Column): TextReader {
  const unlessNull =
    (read: TextReader): TextReader =>
    (row) =>
      isValid(column, row) ? read(row) : null;
  if (pgTypeOf(type).name === 'json') return jsonReader(type, column);
  if (type.kind === 'list' || type.kind === 'fixedList') {
    const item = pgTextReader(type.item, childOf(column, 0));
    return unlessNull((row) => `{${itemRows(type, column, row).map((at) => arrayItem(item(at)))}}`);
  }
  if (isPrinted(type)) {
    const source = new Source(type, column);
    return unlessNull((row) => page.toString('latin1', 0, printPgScalar(source, row)));
  }
  if (type.kind === 'interval') {
    const cell = cellReader(type, column);
    return unlessNull((row) => intervalText(cell(row) as Interval));
  }
  const plain = textReader(type, column);
  return type.kind === 'binary' ? unlessNull((row) => `\\x${plain(row)}`) : plain;
}
