/*
 * A loop over rows, written for one schema. V8 then inlines each column's printer and stores the text between them as
 * constants, which nearly halves the time of printing. The code holds only numbers and the names below, never users' text.
 */
import { LRUCache } from 'lru-cache';
import { printFloat64 } from './floats.ts';
import { printDecimal, printInt32, printInt64 } from './integers.ts';
import { labelOf, pageView, roomAt } from './page.ts';
import type { Shape, Source } from './source.ts';
import { printDate, printTimestamp } from './temporal.ts';

/** V8 does not optimise a much longer function. */
const MAX_COLUMNS = 48;
const MAX_LABEL_BYTES = 128;

const HELPERS = { pageView, roomAt, printInt32, printInt64, printFloat64, printDecimal, printDate, printTimestamp };

/** How a format writes a row. */
export interface RowLayout {
  /** The text before each column, and then that after the last. */
  readonly labels: readonly string[];
  readonly dateQuote: string;
  readonly printString: (at: number, bytes: DataView, from: number, to: number) => number;
}

/** Prints NULL, and any type that the loop has no code for. */
type PrintOther = (at: number, column: number, row: number) => number;
export type RowLoop = (at: number, sources: readonly Source[], rows: number, printOther: PrintOther) => number;

function textCode(text: string): string {
  const { length, words } = labelOf(text);
  const stores = [...words].map((word, at) => `pageView.setFloat64(at + ${8 * at}, ${word}, true);`);
  return `${stores.join('')} at += ${length};`;
}

function valueCode(shape: Shape, column: number, quote: string): string | undefined {
  const source = `source${column}`;
  const values = `values${column}`;
  const halves = `${values}.getInt32(row * 8 + 4, true), ${values}.getInt32(row * 8, true)`;
  switch (shape) {
    case 'int32':
      return `at = printInt32(at, ${values}.getInt32(row * 4, true));`;
    case 'int64':
      return `at = printInt64(at, ${halves});`;
    case 'float64':
      return `const value = ${values}.getFloat64(row * 8, true);
        at = value - value === 0 ? printFloat64(at, value) : printOther(at, ${column}, row);`;
    case 'decimal':
      return `at = printDecimal(at, ${values}, row * ${source}.width, ${source}.width, ${source}.scale);`;
    case 'date':
      return `${quote} at = printDate(at, ${values}.getInt32(row * 4, true)); ${quote}`;
    case 'timestamp':
      return `if (${source}.zone) at = printOther(at, ${column}, row);
        else { ${quote} at = printTimestamp(at, ${halves}, ${source}.scale, ${source}.zoned); ${quote} }`;
    case 'utf8':
      return `at = printString(at, ${values}, offsets${column}[row], offsets${column}[row + 1]);`;
    default:
      return undefined;
  }
}

function loopCode(shapes: readonly Shape[], { labels, dateQuote }: RowLayout): string {
  const locals = shapes.map(
    (_, at) =>
      `const source${at} = sources[${at}], { values: values${at}, offsets: offsets${at}, validity: bits${at} } = source${at};`,
  );
  const cells = shapes.map((shape, at) => {
    const value = valueCode(shape, at, textCode(dateQuote));
    const other = `at = printOther(at, ${at}, row);`;
    const isValid = `bits${at} === undefined || (bits${at}[row >> 3] & (1 << (row & 7))) !== 0`;
    return `at = roomAt(at); ${textCode(labels[at] as string)} ${value ? `if (${isValid}) { ${value} } else ${other}` : other}`;
  });
  return `'use strict';
    return function printRows(at, sources, rows, printOther) {
      ${locals.join('\n')}
      for (let row = 0; row < rows; row++) { ${cells.join('\n')} ${textCode(labels.at(-1) as string)} }
      return at;
    };`;
}

const loops = new LRUCache<string, RowLoop>({ max: 16 });

/** Undefined for rows too wide to gain. A new loop is slow at first, so it is only for large results. */
export function rowLoop(sources: readonly Source[], layout: RowLayout): RowLoop | undefined {
  const { labels, dateQuote, printString } = layout;
  if (sources.length === 0 || sources.length > MAX_COLUMNS) return undefined;
  if (labels.some((label) => Buffer.byteLength(label) > MAX_LABEL_BYTES)) return undefined;
  const shapes = sources.map(({ shape }) => shape);
  const key = JSON.stringify([shapes, labels, dateQuote, printString.name]);
  let loop = loops.get(key);
  if (!loop) {
    const create = new Function(...Object.keys(HELPERS), 'printString', loopCode(shapes, layout));
    loop = create(...Object.values(HELPERS), printString) as RowLoop;
    loops.set(key, loop);
  }
  return loop;
}
