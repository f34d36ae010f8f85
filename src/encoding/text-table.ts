import stringWidth from 'fast-string-width';
import type { Batch, Column } from '../contracts/batch.ts';
import type { ResultEncoder, ResultFormat } from '../contracts/format.ts';
import type { Schema } from '../contracts/types.ts';
import { textReader } from './text.ts';

/** Rows are held back to measure the columns, but only this many characters of them. */
const MEASURED_CHARACTERS = 1024 * 1024;
/** One long value does not make every other row as long. */
const WIDEST_PADDING = 1000;

const PRINTABLE_ASCII = /^[ -~]*$/;
const CONTROL = /\p{Cc}/gu;
const ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
/** Format characters take no room. The joiner stays, since it makes several emoji one. */
const INVISIBLE = /[^\P{Cf}\u200d]/gu;

interface TableCell {
  readonly text: string;
  /** In terminal columns. */
  readonly width: number;
}

/** Control characters are escaped, so that a row is one line and data cannot drive a terminal. */
function tableCell(value: string): TableCell {
  if (PRINTABLE_ASCII.test(value)) return { text: value, width: value.length };
  const text = value.replace(
    CONTROL,
    (mark) => ESCAPES[mark] ?? `\\x${mark.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
  return { text, width: stringWidth(text.replace(INVISIBLE, '')) };
}

class TableEncoder implements ResultEncoder {
  readonly #schema: Schema;
  readonly #widths: number[];
  #rows: TableCell[][] = [];
  #characters = 0;
  #started = false;

  constructor(schema: Schema) {
    this.#schema = schema;
    this.#widths = schema.map(() => 0);
    this.#add(schema.map(({ name }) => name));
  }

  push(batch: Batch): Uint8Array[] {
    const readers = this.#schema.map(({ type }, index) => textReader(type, batch.columns[index] as Column));
    for (let row = 0; row < batch.length; row++) this.#add(readers.map((read) => read(row) ?? ''));
    return this.#characters > MEASURED_CHARACTERS ? [Buffer.from(this.#takeLines())] : [];
  }

  finish(): Uint8Array[] {
    return [Buffer.from(this.#takeLines() + this.#rule())];
  }

  #add(values: readonly string[]): void {
    const cells = values.map(tableCell);
    for (const [index, { text, width }] of cells.entries()) {
      this.#widths[index] = Math.max(this.#widths[index] as number, Math.min(width, WIDEST_PADDING));
      this.#characters += text.length + 3;
    }
    this.#rows.push(cells);
  }

  #rule(): string {
    return `+${this.#widths.map((width) => '-'.repeat(width + 2)).join('+')}+`;
  }

  #takeLines(): string {
    const padded = ({ text, width }: TableCell, index: number): string =>
      text + ' '.repeat(Math.max(0, (this.#widths[index] as number) - width));
    const lines = this.#rows.map((cells) => `| ${cells.map(padded).join(' | ')} |\n`);
    if (!this.#started) lines[0] = `${this.#rule()}\n${lines[0]}${this.#rule()}\n`;
    this.#started = true;
    this.#rows = [];
    this.#characters = 0;
    return lines.join('');
  }
}

/** A `+---+` boxed table. In a long result a column widens where a longer value first appears. */
export const tableFormat: ResultFormat = {
  name: 'table',
  framed: false,
  createEncoder: (schema) => new TableEncoder(schema),
};
