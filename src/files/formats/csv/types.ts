import { BOOLEAN, DATE, type DataType, FLOAT64, INT64, sameType, TIMESTAMP, UTF8 } from '../../../contracts/types.ts';
import { engineTypeName } from '../../../sql/quote.ts';
import type { Dialect } from './dialect.ts';
import { bitsOf, type DateForm, type Form, parsedDate } from './forms.ts';

export interface CsvType {
  readonly type: DataType;
  /** The forms that it can hold. Text, which holds anything, lists none. */
  readonly forms?: readonly Form[];
  /** The type that the engine reads the column as, if not `type`, and the SQL that then converts it. */
  readonly via?: { readonly type: string; convert(column: string): string };
}

export const TEXT: CsvType = { type: UTF8 };
/** What a delimiter at the end of each line leaves. It is not a column of the table. */
export const NOTHING: CsvType = { type: UTF8, forms: [] };

const fromText = (type: DataType, forms: readonly Form[], convert: (column: string) => string): CsvType => ({
  type,
  forms,
  via: { type: 'VARCHAR', convert: (column) => `CAST(${convert(column)} AS ${engineTypeName(type)})` },
});

const INTEGER: CsvType = { type: INT64, forms: ['integer', 'longInteger'] };
const FLOAT: CsvType = { type: FLOAT64, forms: ['decimal', 'integer', 'longDecimal'] };

/** Each list is narrowest first. */
const PLAIN_TYPES: readonly CsvType[] = [
  { type: BOOLEAN, forms: ['boolean'] },
  { type: DATE, forms: ['date'] },
  { type: TIMESTAMP, forms: ['timestamp', 'date'] },
  // Offsets are applied by reading the column as zoned, and giving its time in UTC.
  {
    type: TIMESTAMP,
    forms: ['instant', 'timestamp', 'date'],
    via: { type: 'TIMESTAMPTZ', convert: (column) => `make_timestamp(epoch_us(${column}))` },
  },
  { type: { kind: 'timestamp', unit: 'nanosecond', zoned: false }, forms: ['nanoseconds', 'timestamp', 'date'] },
];

const withoutCommas = (column: string): string => `replace(${column}, ',', '')`;
const withDot = (column: string): string => `translate(${column}, ',. \u00a0\u202f', '.')`;

const WITH_DOT: readonly CsvType[] = [INTEGER, { ...FLOAT, forms: ['decimal', 'dotThree', 'integer', 'longDecimal'] }];
const WITH_GROUPING_COMMAS: readonly CsvType[] = [
  fromText(INT64, ['integer', 'commaThree', 'commaGroups'], withoutCommas),
  fromText(FLOAT64, ['integer', 'decimal', 'dotThree', 'commaThree', 'commaGroups', 'groupedDecimal'], withoutCommas),
];
const WITH_COMMA: readonly CsvType[] = [
  INTEGER,
  fromText(INT64, ['integer', 'dotThree', 'dotGroups'], withDot),
  fromText(FLOAT64, ['integer', 'dotThree', 'dotGroups', 'commaThree', 'commaDecimal'], withDot),
];

function dateTypes(order: Dialect['dateOrder']): CsvType[] {
  const days: DateForm[] = order
    ? ['otherDate', 'eitherFirst', order === 'dmy' ? 'dayFirst' : 'monthFirst']
    : ['otherDate'];
  const times = days.map((form) => `${form}Time` as const);
  const convert = (column: string): string => parsedDate(column, order);
  return [
    fromText(DATE, ['date', ...days], convert),
    fromText(TIMESTAMP, ['date', 'timestamp', ...days, ...times], convert),
  ];
}

const holds =
  (bits: number) =>
  ({ forms }: CsvType): boolean =>
    forms !== undefined && (bits & ~bitsOf(...forms)) === 0;
const fitsAny = (bits: number, types: readonly CsvType[]): boolean => bits !== 0 && types.some(holds(bits));

/** The forms that each column has shown. */
type Seen = ReadonlyMap<string, number>;

/** Whether a column of one of these types has a value in this form, which settles how the whole file is written. */
const shows = (seen: Seen, types: readonly CsvType[], ...forms: Form[]): boolean =>
  [...seen.values()].some((bits) => (bits & bitsOf(...forms)) !== 0 && fitsAny(bits, types));

/** Semicolons are what spreadsheets use where the comma marks decimals. Elsewhere `1,5` may be a list. */
function numberTypes(seen: Seen, separator: string | undefined, hasSemicolons: boolean): readonly CsvType[] {
  if (separator === ',') return WITH_COMMA;
  if (separator === '.' || shows(seen, WITH_GROUPING_COMMAS, 'groupedDecimal'))
    return [...WITH_DOT, ...WITH_GROUPING_COMMAS];
  if (!hasSemicolons) return WITH_DOT;
  const [hasComma, hasDot] = [shows(seen, WITH_COMMA, 'commaDecimal'), shows(seen, WITH_DOT, 'decimal')];
  if (hasComma !== hasDot) return hasComma ? WITH_COMMA : WITH_DOT;
  // Values that can mean only one thing. The comma's types take no dot here.
  return [INTEGER, FLOAT, fromText(FLOAT64, ['integer', 'commaDecimal'], withDot)];
}

export interface Inference {
  readonly types: Map<string, CsvType>;
  /** One for each column that stays text because it could be read in two ways. */
  readonly warnings: string[];
}

/** A column keeps its `known` type if that holds its values, and otherwise takes the narrowest. */
export function inferTypes(
  seen: Seen,
  known: ReadonlyMap<string, DataType>,
  dialect: Dialect,
  hasSemicolons: boolean,
): Inference {
  const { prefix } = dialect;
  const [isDayFirst, isMonthFirst] = [
    shows(seen, dateTypes('dmy'), 'dayFirst', 'dayFirstTime'),
    shows(seen, dateTypes('mdy'), 'monthFirst', 'monthFirstTime'),
  ];
  const order = dialect.dateOrder ?? (isDayFirst === isMonthFirst ? undefined : isDayFirst ? 'dmy' : 'mdy');
  const candidates = [...numberTypes(seen, dialect.decimalSeparator, hasSemicolons), ...PLAIN_TYPES];
  const warnings: string[] = [];
  function typeOf(name: string, bits: number): CsvType {
    const before = known.get(name);
    if (before?.kind === 'utf8') return TEXT;
    const fitting = [...candidates, ...dateTypes(order)].filter(holds(bits));
    const same = fitting.filter(({ type }) => before && sameType(type, before));
    // A timestamp column goes on taking offsets.
    const found = same.find(({ forms }) => forms?.includes('instant')) ?? same[0] ?? (bits !== 0 && fitting[0]);
    if (found) return found;
    const stays = `The column '${name}' is read as text`;
    if (fitsAny(bits, [...dateTypes('dmy'), ...dateTypes('mdy')])) {
      warnings.push(`${stays}: its dates may put the day or the month first. Set ${prefix}_date_order to dmy or mdy.`);
    } else if (
      fitsAny(bits, [...WITH_DOT, ...WITH_GROUPING_COMMAS, ...WITH_COMMA]) &&
      (bits & bitsOf('dotGroups')) === 0
    ) {
      warnings.push(
        `${stays}: its dots or commas may mark decimals or thousands. Set ${prefix}_decimal_separator to '.' or ','.`,
      );
    }
    return TEXT;
  }
  return { types: new Map([...seen].map(([name, bits]) => [name, typeOf(name, bits)])), warnings };
}
