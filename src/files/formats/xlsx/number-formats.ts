/* Dates, times and durations are stored as numbers of days. Only a cell's format tells them from other numbers. */
import type { Package } from './package.ts';

export type NumberKind = 'number' | 'date' | 'time' | 'duration';

const DAY_MILLISECONDS = 86_400_000;
/** A cell that shows only its time and holds fewer days than this is a duration, and not a date early in 1900. */
const LONGEST_DURATION_DAYS = 10_000;

/** The formats that have only a number. Those above 26 are East Asian and Thai. */
function builtInKind(id: number): NumberKind {
  const within = (...ranges: [number, number][]): boolean => ranges.some(([first, last]) => id >= first && id <= last);
  if (id === 46 || id === 79) return 'duration';
  if (within([18, 21], [32, 33], [45, 47], [75, 76], [78, 80])) return 'time';
  return within([14, 22], [27, 36], [50, 58], [71, 81]) ? 'date' : 'number';
}

function kindOfCode(code: string): NumberKind {
  const [first = ''] = code
    .replace(/"[^"]*"|[\\_*]./g, '')
    .toLowerCase()
    .split(';');
  if (/\[(h+|m+|s+)\]/.test(first)) return 'duration';
  const letters = first.replace(/\[[^\]]*\]|general|standard|(?<=s)[.,]0+/g, '');
  if (/[#0?]/.test(letters)) return 'number';
  if (/[yd]/.test(letters)) return 'date';
  if (/[hs]/.test(letters)) return 'time';
  return letters.includes('m') ? 'date' : 'number';
}

/** By the number of a cell's style. */
export function numberKinds(workbook: Package, path: string | undefined): NumberKind[] {
  const codes = new Map<number, string>();
  const kinds: NumberKind[] = [];
  let section = '';
  for (const { name, attributes } of path ? workbook.elements(path) : []) {
    const id = Number(attributes.numFmtId ?? 0);
    if (['numFmts', 'cellStyleXfs', 'cellXfs', 'dxfs'].includes(name)) section = name;
    else if (name === 'numFmt' && section === 'numFmts') codes.set(id, attributes.formatCode ?? '');
    else if (name === 'xf' && section === 'cellXfs')
      kinds.push(codes.has(id) ? kindOfCode(codes.get(id) ?? '') : builtInKind(id));
  }
  return kinds;
}

/** What a value is, in a cell whose format is of this kind. */
export function kindOfValue(days: number, format: NumberKind, is1904: boolean): NumberKind {
  if (format === 'number' || format === 'duration') return format;
  if (days >= 0 && days < 1 && (format === 'time' || !is1904)) return 'time';
  return format === 'time' && days < LONGEST_DURATION_DAYS ? 'duration' : 'date';
}

/** Such as `37:30:00`. */
export function clockText(days: number): string {
  const milliseconds = Math.round(Math.abs(days) * DAY_MILLISECONDS);
  const hours = String(Math.floor(milliseconds / 3_600_000)).padStart(2, '0');
  return `${days < 0 ? '-' : ''}${hours}${new Date(milliseconds % 3_600_000).toISOString().slice(13, 23).replace('.000', '')}`;
}

export const momentText = (iso: string): string =>
  iso
    .replace(/Z$/, '')
    .replace(/\.0+$/, '')
    .replace('T00:00:00', (midnight, at, all) => (all.length === at + 9 ? '' : midnight))
    .replace('T', ' ');

/** Undefined for a number that is no date. */
export function dateText(days: number, is1904: boolean): string | undefined {
  // The 1900 system counts a 29 February that never was.
  const daysTo1970 = is1904 ? 24_107 : days > 0 && days < 60 ? 25_568 : 25_569;
  const date = new Date(Math.round((days - daysTo1970) * DAY_MILLISECONDS));
  return date.getUTCFullYear() > 0 && date.getUTCFullYear() <= 9999 ? momentText(date.toISOString()) : undefined;
}

/** Excel stores 17 digits of a float, and shows 15. */
export function numberText(written: string): string {
  if (/^-?(0|[1-9]\d*)$/.test(written)) return written;
  const value = written.length <= 15 ? Number(written) : Number(Number(written).toPrecision(15));
  return Math.abs(value) >= 1e15 ? value.toExponential() : String(value);
}
