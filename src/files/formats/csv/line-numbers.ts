import { createReadStream } from 'node:fs';
import type { Marks } from './dialect.ts';
import type { CsvLayout } from './layout.ts';

const LINE_FEED = 10;
const RETURN = 13;

/** The line on which a record starts, counted from 1 after the skipped ones. Empty lines and quoted line ends move it down. */
export async function lineOfRecord(
  path: string,
  marks: Marks,
  { skip, names }: CsvLayout,
  record: number,
): Promise<number> {
  const [quote, escaper, delimiter] = [marks.quote, marks.escape, marks.delimiter].map((mark) =>
    Buffer.from(mark).at(-1),
  );
  let line = 1;
  let started = 0;
  let previous = LINE_FEED;
  let quoted = false;
  let escaped = false;
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    for (const byte of chunk) {
      const endsLine = byte === RETURN || (byte === LINE_FEED && previous !== RETURN);
      const startsLine = (previous === LINE_FEED || previous === RETURN) && !quoted && (byte !== LINE_FEED || endsLine);
      if (startsLine && line > skip && (!endsLine || names.length === 1) && ++started === record) return line;
      if (endsLine) line++;
      if (byte === quote && !escaped && (quoted || startsLine || previous === delimiter || previous === quote))
        quoted = !quoted;
      escaped = quoted && !escaped && byte === escaper && escaper !== quote;
      previous = byte;
    }
  }
  return line;
}
