// Turns workbooks into CSV, and PDF and Word files into text. Their parsers would hold the main thread for seconds.
import { readFile } from 'node:fs/promises';
import { messageOf } from '../../contracts/errors.ts';
import { serve } from '../../util/thread.ts';
import { lineOf } from './csv/records.ts';
import type { Conversion, Converted } from './office.ts';

/** A time of day alone lies on Excel's day zero. */
function dateText(date: Date): string {
  // A time is a fraction of a day, which can fall just short of its second.
  const iso = new Date(date.getTime() + Number(date.getUTCMilliseconds() === 999)).toISOString();
  const [day, time] = [iso.slice(0, 10), iso.slice(11, 23).replace('.000', '')];
  return day < '1900' ? time : time === '00:00:00' ? day : `${day} ${time}`;
}

/** Excel stores 17 digits of a float, and shows 15. */
const numberText = (written: string): string =>
  /^-?\d+$/.test(written) ? written : String(Number(Number(written).toPrecision(15)));

async function sheetText(bytes: Buffer, wanted: string | undefined): Promise<Converted> {
  const { default: readWorkbook } = await import('read-excel-file/node');
  const sheets = await readWorkbook(bytes, { trim: false, parseNumber: numberText });
  const filled = sheets.filter(({ data }) => data.length > 0);
  const chosen =
    wanted === undefined ? filled[0] : (sheets.find(({ sheet }) => sheet === wanted) ?? sheets[Number(wanted) - 1]);
  const names = filled.map(({ sheet }) => `'${sheet}'`).join(', ');
  if (wanted === undefined && filled.length > 1)
    return { problem: `it has the sheets ${names}. Set xlsx_sheet to the one to read.` };
  if (wanted !== undefined && !chosen)
    return { problem: `it has no sheet '${wanted}'. Set xlsx_sheet to one of ${names}.` };
  const rows = (chosen?.data ?? []).map((row) =>
    row.map((cell: unknown) => (cell instanceof Date ? dateText(cell) : String(cell ?? ''))),
  );
  // A table need not start in the first column.
  const margin = rows.reduce(
    (least, row) => Math.min(least, ...[row.findIndex(Boolean)].filter((at) => at >= 0)),
    16_384,
  );
  return { text: rows.map((row) => lineOf(row.slice(margin))).join('') };
}

async function pdfText(bytes: Buffer): Promise<Converted> {
  const { extractText, getDocumentProxy } = await import('unpdf');
  const { text } = await extractText(await getDocumentProxy(new Uint8Array(bytes), { verbosity: 0 }));
  return { text: text.join('\n') };
}

async function wordText(buffer: Buffer): Promise<Converted> {
  const { default: mammoth } = await import('mammoth');
  return { text: (await mammoth.extractRawText({ buffer })).value.trimEnd() };
}

async function convert(path: string, { kind, sheet }: Conversion): Promise<Converted> {
  try {
    const bytes = await readFile(path);
    return await { xlsx: () => sheetText(bytes, sheet), pdf: () => pdfText(bytes), docx: () => wordText(bytes) }[
      kind
    ]();
  } catch (error) {
    return {
      problem: `it is damaged, protected by a password, or not ${kind.toUpperCase()} (${messageOf(error).slice(0, 200)}).`,
    };
  }
}

serve({
  async run({ paths, conversion }: { paths: string[]; conversion: Conversion }) {
    const results: Converted[] = [];
    for (const path of paths) results.push(await convert(path, conversion));
    return results;
  },
});
