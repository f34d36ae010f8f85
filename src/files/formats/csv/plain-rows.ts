import { stat } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { inWorker } from '../../../util/thread.ts';
import type { Marks } from './dialect.ts';
import type { Form } from './forms.ts';
import type { CsvLayout } from './layout.ts';
import { all, either, many, noneOf, oneOf, optional, type Pattern, repeated } from './patterns.ts';
import { isPlainRange } from './quick-check.ts';
import { type Cell, machineFor, type RowMachine } from './row-machine.ts';
import type { CsvType } from './types.ts';

const BYTES_PER_THREAD = 32 * 2 ** 20;

const DIGIT = oneOf('0123456789');
const NOT_ZERO = oneOf('123456789');

const digits = (least: number, most: number): Pattern => repeated(DIGIT, least, most);
const whole = (mostDigits: number): Pattern =>
  all(optional('-'), either('0', all(NOT_ZERO, digits(0, mostDigits - 1))));
const numbers = (first: number, last: number, step = 1): Pattern =>
  either(...Array.from({ length: (last - first) / step + 1 }, (_, at) => String(first + at * step).padStart(2, '0')));

const LEAP_YEAR = either(all(NOT_ZERO, DIGIT, numbers(4, 96, 4)), '2000');
const MONTH_AND_DAY = either(
  all('02-', numbers(1, 28)),
  all(either('04', '06', '09', '11'), '-', numbers(1, 30)),
  all(either('01', '03', '05', '07', '08', '10', '12'), '-', numbers(1, 31)),
);
const DAY = either(all(NOT_ZERO, digits(3, 3), '-', MONTH_AND_DAY), all(LEAP_YEAR, '-02-29'));
const SIXTY = all(oneOf('012345'), DIGIT);
const MOMENT = all(DAY, oneOf('T '), numbers(0, 23), ':', SIXTY, ':', SIXTY, optional('.', digits(1, 6)));

/** For a type's first form, values that it surely holds. */
const PLAIN: Partial<Record<Form, Pattern>> = {
  integer: whole(18),
  decimal: all(whole(15), optional('.', many(DIGIT)), optional(oneOf('eE'), optional(oneOf('-+')), digits(1, 2))),
  boolean: either('true', 'false', 'True', 'False', 'TRUE', 'FALSE'),
  date: DAY,
  timestamp: MOMENT,
  instant: all(MOMENT, optional(either('Z', all(oneOf('-+'), '0', DIGIT, optional(either(':00', ':30')))))),
};

/** Undefined unless plain spellings prove that a value fits. */
function cellOf({ type, forms, via }: CsvType, delimiter: string): Cell | undefined {
  if (!forms) {
    // Quotes around tabs may be text that has run on, which the engine's check looks for.
    const piece = either(noneOf(delimiter === '\t' ? '"\t' : '"'), '""');
    const value = either(
      all(noneOf(`${delimiter}"\r\n`), many(noneOf(`${delimiter}"\r\n`))),
      all('"', piece, many(piece), '"'),
    );
    return { id: `text${delimiter}`, value, empty: either('', '""') };
  }
  const isExact = via?.type !== 'VARCHAR' && (type.kind !== 'float' || forms.includes('dotThree'));
  const plain = isExact && forms[0] && PLAIN[forms[0]];
  return plain ? { id: forms[0] as Form, value: either(plain, all('"', plain, '"')), empty: '' } : undefined;
}

/** Matches records whose values plainly fit `types`, and are not all empty. */
export function rowMachine(
  types: readonly CsvType[],
  { delimiter, quote, escape: escaper }: Marks,
  newline: string,
): RowMachine | undefined {
  const isStandard = newline !== '\r' && quote === '"' && escaper === '"' && /^[,;\t|]$/.test(delimiter);
  const cells = types.map((type) => cellOf(type, delimiter));
  if (!isStandard || types.length < 2 || cells.includes(undefined)) return undefined;
  return machineFor(cells as Cell[], delimiter, newline);
}

/** True only if every row has values, all of which fit `types`. False says nothing. */
export async function hasPlainRows(
  path: string,
  layout: CsvLayout,
  types: readonly CsvType[],
  signal: AbortSignal,
): Promise<boolean> {
  const row = layout.skip === 0 ? rowMachine(types, layout.marks, layout.newline) : undefined;
  if (!row) return false;
  const { size } = await stat(path);
  const threads = Math.min(availableParallelism(), 8, Math.floor(size / BYTES_PER_THREAD));
  if (threads === 0) return isPlainRange({ path, row, from: 0, to: size }, signal);
  const cut = (at: number): number => Math.floor((size * at) / threads);
  const checks = Array.from({ length: threads }, (_, at) =>
    inWorker<boolean>('csv-check', { path, row, from: cut(at), to: cut(at + 1) }, signal),
  );
  return (await Promise.all(checks)).every(Boolean);
}
