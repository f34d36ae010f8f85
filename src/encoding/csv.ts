import type { Batch, Column } from '../contracts/batch.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { ResultFormat } from '../contracts/format.ts';
import { arrowTypeName, type Schema } from '../contracts/types.ts';
import { childFields } from './layout.ts';
import { printAscii, printByte, printedParts, roomAt } from './print/page.ts';
import { rowLoop } from './print/row-loop.ts';
import { printScalar, Source } from './print/source.ts';
import { printCsvString } from './print/strings.ts';

const COMMA = 0x2c;
const LINE_FEED = 0x0a;

function printField(at: number, source: Source, row: number, nullText: string): number {
  const { shape, offsets } = source;
  if (source.isMarkedNull(row) || shape === 'null') return printAscii(at, nullText);
  if (shape === 'utf8') return printCsvString(at, source.values, offsets[row] as number, offsets[row + 1] as number);
  return shape === 'binary' && offsets[row] === offsets[row + 1] ? printAscii(at, '""') : printScalar(at, source, row);
}

/** Readers skip a blank line, so a row of one NULL cannot be that. */
const nullTextOf = (sources: readonly Source[]): string => (sources.length === 1 ? '""' : '');

function printRows(start: number, sources: readonly Source[], rows: number): number {
  const nullText = nullTextOf(sources);
  let at = start;
  for (let row = 0; row < rows; row++) {
    for (let index = 0; index < sources.length; index++) {
      at = printField(roomAt(at), sources[index] as Source, row, nullText);
      at = printByte(at, index + 1 < sources.length ? COMMA : LINE_FEED);
    }
  }
  return at;
}

function sourcesOf(schema: Schema, { columns }: Batch): Source[] {
  const sources: Source[] = [];
  for (const [index, { type }] of schema.entries()) sources.push(new Source(type, columns[index] as Column));
  return sources;
}

const csvRows = (schema: Schema, batch: Batch): Uint8Array[] =>
  printedParts((at) => printRows(at, sourcesOf(schema, batch), batch.length));

export function laterCsvRows(schema: Schema, batch: Batch): Uint8Array[] {
  const sources = sourcesOf(schema, batch);
  const labels = [...sources.map((_, index) => (index === 0 ? '' : ',')), '\n'];
  const loop = rowLoop(sources, { labels, dateQuote: '', printString: printCsvString });
  if (!loop) return printedParts((at) => printRows(at, sources, batch.length));
  const nullText = nullTextOf(sources);
  return printedParts((start) =>
    loop(start, sources, batch.length, (at, column, row) => printField(at, sources[column] as Source, row, nullText)),
  );
}

function headerOf(schema: Schema): Uint8Array {
  const names = schema.map(({ name }) => (/^$|[",\r\n]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name));
  return new TextEncoder().encode(`${names.join(',')}\n`);
}

/** A header line, then a line a row, quoted as RFC 4180 says. */
export const csvFormat: ResultFormat = {
  name: 'csv',
  framed: false,
  createEncoder(schema) {
    const nested = schema.find(({ type }) => type.kind === 'struct' || childFields(type).length > 0);
    if (nested) {
      throw new SpiceError(
        'encoding',
        `CSV cannot hold column "${nested.name}" of type ${arrowTypeName(nested.type)}. Cast it to VARCHAR, or ask for JSON.`,
      );
    }
    const unsent = [headerOf(schema)];
    return {
      push: (batch) => [...unsent.splice(0), ...csvRows(schema, batch)],
      laterRows: { style: 'csv' },
      finish: () => unsent.splice(0),
    };
  },
};
