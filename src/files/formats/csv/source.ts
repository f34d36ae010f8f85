import type { ObjectInfo } from '../../../contracts/object-store.ts';
import { engineTypeName, quoteString } from '../../../sql/quote.ts';
import type { Compression } from '../../compression.ts';
import type { FileContext } from '../../file-format.ts';
import type { LocalFile } from '../../spool.ts';
import { plainFile, readStart, SAVE_AS_UTF8, scannedCompression, scannedFile, textOf } from '../text-file.ts';
import type { Dialect, Marks } from './dialect.ts';
import type { CsvLayout, CsvStart } from './layout.ts';
import { STANDARD_MARKS } from './records.ts';
import { type CsvType, TEXT } from './types.ts';

/** Where a dataset's records come from: text files, or the sheets of workbooks. */
export interface CsvSource {
  startOf(object: ObjectInfo, length: number, context: FileContext): Promise<CsvStart>;
  fileOf(object: ObjectInfo, layout: CsvLayout, purpose: 'check' | 'scan', context: FileContext): Promise<LocalFile>;
  textOf(object: ObjectInfo, layout: CsvLayout, context: FileContext): AsyncIterable<string>;
}

/** A quarter of the engine's own, which takes less memory and is no slower. */
const BUFFER_BYTES = 8_400_000;

export const TEXT_FILES: CsvSource = {
  startOf: readStart,
  fileOf: (object, layout, purpose, context) => (purpose === 'scan' ? scannedFile : plainFile)(object, layout, context),
  textOf,
};

/** The engine's advice names options of its own, so its complaints are reworded. */
export function explain(message: string, { prefix }: Dialect): string {
  const number = /Error on Line: (\d+)/.exec(message)?.[1];
  const line = number ? `line ${number}` : 'a line';
  const [, expected, found] = /Expected Number of Columns: (\d+) Found: (\d+)/.exec(message) ?? [];
  if (expected) {
    return (
      `${line} has ${Number(found) > Number(expected) ? 'more' : 'fewer'} values than the ${expected} of the first ` +
      `line. Check ${prefix}_delimiter, ${prefix}_skip_rows and ${prefix}_comment, and that the file is complete and has no footer.`
    );
  }
  if (/unterminated quote|invalid state/i.test(message)) {
    return `${line} has a quoted value that does not end properly. If a backslash escapes its quotes, set ${prefix}_escape. If they are only text, set ${prefix}_quote to none. Check too that the file is complete.`;
  }
  if (/invalid unicode/i.test(message)) return `${line} is not UTF-8. ${SAVE_AS_UTF8}`;
  if (/maximum line size/i.test(message)) return `${line} is longer than the limit of 2 MB.`;
  return message.split('\n', 1)[0] ?? message;
}

export const marksOf = (layout: CsvLayout): Marks => (layout.isUntidy ? STANDARD_MARKS : layout.marks);

export const compressionOf = (layout: CsvLayout): Compression =>
  layout.isUntidy ? 'uncompressed' : scannedCompression(layout);

/** The reader names the columns by position: c0, c1... Those that `types` leaves out are text. */
export function readCsv(
  files: string,
  layout: CsvLayout,
  dialect: Dialect,
  compression: Compression,
  types?: ReadonlyMap<string, CsvType>,
): string {
  const columns = layout.names.map((name, index) => {
    const { type, via } = types?.get(name) ?? TEXT;
    return `c${index}: '${via?.type ?? engineTypeName(type)}'`;
  });
  const newline = layout.isUntidy ? '\\n' : layout.newline.replace('\r', '\\r').replace('\n', '\\n');
  const { delimiter, quote, escape: escaper } = marksOf(layout);
  return `read_csv(${files}, auto_detect = false, columns = {${columns.join(', ')}}, header = ${dialect.hasHeader},
    buffer_size = ${BUFFER_BYTES}, skip = ${layout.skip}, new_line = '${newline}', delim = ${quoteString(delimiter)},
    quote = ${quoteString(quote)}, escape = ${quoteString(escaper)}, compression = '${compression}')`;
}
