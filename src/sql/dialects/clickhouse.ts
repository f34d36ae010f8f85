import type { Aggregate, DatePart, PatternPart, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Literal } from '../../contracts/table.ts';
import { StandardDialect } from './standard.ts';

/** Outside these years a date is clamped, not refused. */
const HELD_INSTANT = /^(19\d\d|2[01]\d\d|22[0-5]\d)-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d{1,9})?)?$/;
const PART_FUNCTIONS = {
  year: 'toYear',
  quarter: 'toQuarter',
  month: 'toMonth',
  day: 'toDayOfMonth',
  hour: 'toHour',
  minute: 'toMinute',
};

const escaped = (text: string, mark: string): string =>
  mark + text.replace(/[\\'`\0]/g, (character) => (character === '\0' ? '\\0' : `\\${character}`)) + mark;

/** Filters and aggregates of one table. Its outer joins fill in defaults for NULL, its integers wrap, and its NaN equals nothing. */
export class ClickHouseDialect extends StandardDialect {
  override readonly abilities: SqlDialect['abilities'] = new Set(['aggregate'] as const);

  override quote(name: string): string {
    return escaped(name, '`');
  }

  override literal(value: Literal): string | undefined {
    const { type, text } = value;
    if (type.kind === 'utf8') return escaped(text, "'");
    if (type.kind === 'decimal') return `toDecimal128('${text}', ${type.scale})`;
    if (type.kind !== 'date' && type.kind !== 'timestamp') return super.literal(value);
    if (!HELD_INSTANT.test(text)) return undefined;
    return type.kind === 'date'
      ? `toDate32('${text}')`
      : `toDateTime64('${text}', ${/\.\d{7}/.test(text) ? 9 : 6}, 'UTC')`;
  }

  override key(term: Term, use: 'equality' | 'order'): string | undefined {
    return term.type.kind === 'utf8' || term.type.kind === 'timestamp' ? term.sql : super.key(term, use);
  }

  /** A list's constants are made the operand's type, which could round them. */
  override within(operand: Term, list: readonly Term[]): string | undefined {
    const isExact =
      [operand, ...list].every(({ type }) => type.kind === 'utf8' || type.kind === 'int') &&
      list.every(({ literal }) => literal);
    if (isExact) return super.within(operand, list);
    const tests = list.map((item) => this.compare('=', operand, item));
    return tests.includes(undefined) ? undefined : `(${tests.join(' OR ')})`;
  }

  override like({ sql }: Term, pattern: readonly PatternPart[]): string | undefined {
    const pieces = pattern.map((part) => ('text' in part ? part.text.replace(/[\\%_]/g, '\\$&') : part.wildcard));
    return `(${sql} LIKE ${escaped(pieces.join(''), "'")})`;
  }

  /** Over no rows the plain ones give zero. */
  override aggregate(name: Aggregate, operand: Term, distinct: boolean): string | undefined {
    const { sql, type } = operand;
    if (name === 'count')
      return distinct ? this.key(operand, 'equality') && `coalesce(uniqExact(${sql}), 0)` : `count(${sql})`;
    if (name === 'min' || name === 'max') return this.key(operand, 'order') && `${name}OrNull(${sql})`;
    const fits = type.kind === 'int' || (type.kind === 'decimal' && type.precision <= 20);
    return name === 'sum' && fits && !distinct
      ? `sumOrNull(toDecimal128(${sql}, ${type.kind === 'decimal' ? type.scale : 0}))`
      : undefined;
  }

  override datePart(part: DatePart, { sql, type }: Term): string | undefined {
    return type.kind === 'date' && (part === 'hour' || part === 'minute')
      ? undefined
      : `${PART_FUNCTIONS[part]}(${sql})`;
  }

  override limit(limit: number | undefined, offset: number | undefined): string {
    return super.limit(limit ?? (offset === undefined ? undefined : Number.MAX_SAFE_INTEGER), offset);
  }
}
