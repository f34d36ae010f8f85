import { type Column, isValid } from '../../contracts/batch.ts';
import type { DataType } from '../../contracts/types.ts';
import { sliceColumn } from '../../encoding/batch-ops.ts';
import { cellReader, type Interval } from '../../encoding/cells.ts';
import { jsonFormat } from '../../encoding/json.ts';
import { childOf, offsetsOf } from '../../encoding/layout.ts';
import { type TextReader, textReader } from '../../encoding/text.ts';
import { pgTypeOf } from './types.ts';

const FLOAT_WORDS: Record<string, string> = { inf: 'Infinity', '-inf': '-Infinity' };

/** Postgres keeps microseconds, and prints no zeros at the end of them. */
const trimFraction = (text: string): string =>
  text.replace(/\.\d+/, (fraction) => fraction.slice(0, 7).replace(/\.?0*$/, ''));

/** Postgres has no year 0, and no sign on a year. */
function instantText(iso: string): string {
  const [, year, rest] = /^([+-]?\d+)(-.*)$/.exec(iso) ?? [];
  if (year === undefined || rest === undefined) return iso;
  const number = Number(year);
  const tail = trimFraction(rest).replace('T', ' ').replace('Z', '+00');
  return `${String(number > 0 ? number : 1 - number).padStart(4, '0')}${tail}${number > 0 ? '' : ' BC'}`;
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
  const fraction = trimFraction(`.${String(micros % 1_000_000n).padStart(6, '0')}`);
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
  const plain = textReader(type, column);
  const reworded = (reword: (text: string) => string): TextReader => unlessNull((row) => reword(plain(row) as string));
  switch (type.kind) {
    case 'boolean':
      return reworded((text) => text.charAt(0));
    case 'float':
      return reworded((text) => FLOAT_WORDS[text] ?? text.replace(/\.0$/, ''));
    case 'binary':
      return reworded((hex) => `\\x${hex}`);
    case 'date':
    case 'timestamp':
      return reworded(instantText);
    case 'time':
      return reworded(trimFraction);
    case 'interval': {
      const cell = cellReader(type, column);
      return unlessNull((row) => intervalText(cell(row) as Interval));
    }
    default:
      return plain;
  }
}
