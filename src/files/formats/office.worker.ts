// Turns workbooks into CSV, and PDF and Word files into text. Their parsers would hold the main thread for seconds.
import { readFile } from 'node:fs/promises';
import { messageOf } from '../../contracts/errors.ts';
import { serve } from '../../util/thread.ts';
import type { Conversion, Converted } from './office.ts';
import { WorkbookProblem } from './xlsx/package.ts';
import { readWorkbook } from './xlsx/workbook.ts';

async function pdfText(bytes: Buffer): Promise<Converted> {
  const { extractText, getDocumentProxy } = await import('unpdf');
  const { text } = await extractText(await getDocumentProxy(new Uint8Array(bytes), { verbosity: 0 }));
  return { text: text.join('\n') };
}

async function wordText(buffer: Buffer): Promise<Converted> {
  const { default: mammoth } = await import('mammoth');
  return { text: (await mammoth.extractRawText({ buffer })).value.trimEnd() };
}

async function convert(path: string, { kind, ...choice }: Conversion): Promise<Converted> {
  try {
    const bytes = await readFile(path);
    if (kind === 'xlsx') return readWorkbook(bytes, choice);
    return await (kind === 'pdf' ? pdfText(bytes) : wordText(bytes));
  } catch (error) {
    if (error instanceof WorkbookProblem) return { problem: error.message };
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
