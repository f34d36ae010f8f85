import { SpiceError } from '../../../contracts/errors.ts';
import type { FileParams } from '../../params.ts';

export interface Marks {
  readonly delimiter: string;
  /** Empty, like `escape`, if nothing is quoted. */
  readonly quote: string;
  readonly escape: string;
  /** Lines that start with it are not records. */
  readonly comment?: string | undefined;
}

/** What the parameters say. The rest is found from each file. */
export interface Dialect extends Marks {
  /** What this format's parameters start with. */
  readonly prefix: 'csv' | 'tsv' | 'xlsx';
  readonly hasHeader: boolean;
  readonly headerIsDeclared: boolean;
  readonly delimiterIsDeclared: boolean;
  readonly quoteIsDeclared: boolean;
  readonly nullValues: readonly string[];
  readonly stripsSymbols: boolean;
  readonly skipRows: number | undefined;
  readonly decimalSeparator: string | undefined;
  readonly dateOrder: 'dmy' | 'mdy' | undefined;
}

export function dialectOf(prefix: Dialect['prefix'], params: FileParams): Dialect {
  const character = (name: 'delimiter' | 'quote' | 'escape' | 'comment'): string | undefined => {
    const value = prefix === 'xlsx' ? undefined : params[`${prefix}_${name}`]?.replace(/^\\t$/, '\t');
    if (name === 'quote' && /^(none)?$/i.test(value ?? '"')) return '';
    if (value === undefined || /^[\t -~]$/.test(value) || (name === 'delimiter' && /^[^\0\r\n]$/.test(value))) {
      return value;
    }
    throw new SpiceError('configuration', `${prefix}_${name} must be one character, not ${JSON.stringify(value)}.`);
  };
  const declared = character('delimiter');
  const delimiter = declared ?? (prefix === 'tsv' ? '\t' : ',');
  const quote = character('quote') ?? '"';
  const escaper = quote && (character('escape') ?? quote);
  if (delimiter === quote || delimiter === escaper) {
    throw new SpiceError('configuration', `${prefix}_delimiter must differ from ${prefix}_quote and ${prefix}_escape.`);
  }
  const skipRows = params[`${prefix}_skip_rows`];
  if ((skipRows ?? 0) < 0) throw new SpiceError('configuration', `${prefix}_skip_rows cannot be negative.`);
  return {
    prefix,
    hasHeader: params[`${prefix}_has_header`] ?? true,
    headerIsDeclared: params[`${prefix}_has_header`] !== undefined,
    delimiter,
    delimiterIsDeclared: declared !== undefined || prefix === 'xlsx',
    quote,
    quoteIsDeclared: character('quote') !== undefined,
    escape: escaper,
    comment: character('comment'),
    nullValues: params[`${prefix}_null_values`]?.split(',').map((value) => value.trim()) ?? [],
    stripsSymbols: params[`${prefix}_strip_symbols`] ?? false,
    skipRows,
    decimalSeparator: params[`${prefix}_decimal_separator`],
    dateOrder: params[`${prefix}_date_order`],
  };
}
