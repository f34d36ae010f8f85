import type { Aggregate, Arithmetic, DatePart, PatternPart, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Comparison, Literal } from '../../contracts/table.ts';
import type { DataType } from '../../contracts/types.ts';
import { storedLiteral, storedValueSql } from '../../drivers/sqlite/literals.ts';
import { isExactNumber, StandardDialect } from './standard.ts';

/** A guard repeats its operand, so nesting doubles the text. */
const MAX_GUARDED_LENGTH = 10_000;
/** An INTEGER holds any number of this many digits. */
const SAFE_DIGITS = 18;
const INTEGER_DIGITS = { 8: 3, 16: 5, 32: 10, 64: 19 } as const;
const ORDERED_KINDS = new Set(['boolean', 'int', 'decimal', 'float', 'utf8', 'binary', 'date', 'time', 'timestamp']);

/** The years 1000 to 9999, as days since 1970, for which SQLite's calendar is trusted. */
const CALENDAR = { first: -354_285n, end: 2_932_897n };
const MICROSECONDS = { minute: 60_000_000n, hour: 3_600_000_000n, day: 86_400_000_000n };
const PART_FORMATS = { year: '%Y', quarter: '%m', month: '%m', day: '%d', hour: '%H', minute: '%M' } as const;

const scaleOf = (type: DataType): number => (type.kind === 'decimal' ? type.scale : 0);
const digitsOf = (type: DataType): number =>
  type.kind === 'decimal' ? type.precision : INTEGER_DIGITS[type.kind === 'int' ? type.bits : 64];
/** Its upper half is stored as blobs, which compare rightly but are no numbers. */
const isUint64 = (type: DataType): boolean => type.kind === 'int' && type.bits === 64 && !type.signed;
const powerOfTen = (exponent: number): string => `1${'0'.repeat(exponent)}`;

/** `sql`, but where `unfit` holds the statement fails, and the engine does the work. */
const guarded = (sql: string, unfit: string): string | undefined =>
  sql.length > MAX_GUARDED_LENGTH ? undefined : `iif(${unfit}, spice_decline(), ${sql})`;

/** SQLite answers an overflow with a rounded REAL. */
const withoutOverflow = (sql: string, digits: number): string | undefined =>
  digits <= SAFE_DIGITS ? sql : guarded(sql, `typeof(${sql}) = 'real'`);

/** NaN is stored as text, which counts as 0, and whatever would give NaN gives NULL. */
const finite = (sql: string): string | undefined => guarded(sql, `${sql} NOT BETWEEN -1e308 AND 1e308`);

/** The text functions stop at a NUL. */
const withoutNul = (sql: string): string | undefined => guarded(sql, `instr(${sql}, char(0))`);

/** Microseconds since the calendar's first day. Never negative, so division rounds it down. */
function sinceFirstDay({ sql, type }: Term): string | undefined {
  const perDay = type.kind === 'date' ? 1n : MICROSECONDS.day;
  const first = CALENDAR.first * perDay;
  const last = CALENDAR.end * perDay - 1n;
  const value = guarded(sql, `${sql} NOT BETWEEN ${first} AND ${last}`);
  return value && (type.kind === 'date' ? `((${value} + ${-first}) * ${MICROSECONDS.day})` : `(${value} + ${-first})`);
}

const asUnixTime = (sinceFirst: string): string =>
  `${sinceFirst} / 1000000 - ${-CALENDAR.first * 86_400n}, 'unixepoch'`;

/**
 * SQL over values in their stored form (see storage/sqlite/stored-form.ts), for connections that have the
 * functions of storage/sqlite/functions.ts. An exact number is always an unscaled INTEGER here, so a
 * column of wide decimals, which are stored as blobs, must be `opaque`.
 */
export class SqliteDialect extends StandardDialect {
  /** Never FULL JOIN or EXISTS: without an index, SQLite runs them as a scan for each row. */
  override readonly abilities: SqlDialect['abilities'];

  constructor({ joins }: { joins: boolean }) {
    super();
    this.abilities = new Set([...(joins ? (['join'] as const) : []), 'aggregate', 'union', 'subquery']);
  }

  override literal({ type, text }: Literal): string | undefined {
    const value = storedLiteral({ type: type.kind === 'decimal' ? { ...type, precision: SAFE_DIGITS } : type, text });
    const tooWide = type.kind === 'decimal' && (typeof value !== 'bigint' || BigInt.asIntN(64, value) !== value);
    return value === undefined || tooWide ? undefined : storedValueSql(type, value);
  }

  override key({ sql, type }: Term): string | undefined {
    return ORDERED_KINDS.has(type.kind) ? sql : undefined;
  }

  override compare(operator: Comparison, left: Term, right: Term): string | undefined {
    const [a, b] = this.#aligned([left, right]) ?? [];
    return a && b && `(${a} ${operator} ${b})`;
  }

  override within(operand: Term, list: readonly Term[]): string | undefined {
    const [key, ...values] = this.#aligned([operand, ...list]) ?? [];
    return key && `(${key} IN (${values.join(', ')}))`;
  }

  /** As GLOB, because LIKE ignores case. GLOB takes U+FFFD to U+FFFF for one character. */
  override like({ sql }: Term, pattern: readonly PatternPart[]): string | undefined {
    const glob = pattern
      .map((part) => ('text' in part ? part.text.replace(/[*?[]/g, '[$&]') : part.wildcard === '%' ? '*' : '?'))
      .join('');
    const text = /[\0\ufffd-\uffff]/.test(glob) ? undefined : withoutNul(sql);
    return text && `(${text} GLOB ${storedValueSql({ kind: 'utf8' }, glob)})`;
  }

  override arithmetic(operator: Arithmetic, left: Term, right: Term, result: DataType): string | undefined {
    if (result.kind === 'float') {
      const [a, b] = [left, right].map(({ sql, literal }) => (literal ? sql : finite(sql)));
      return a && b && `(${a} ${operator} ${b})`;
    }
    const a = digitsOf(left.type);
    const b = digitsOf(right.type);
    if (operator === '%') return `(${left.sql} % ${right.sql})`;
    if (operator === '/') return withoutOverflow(`(${left.sql} / ${right.sql})`, a);
    if (operator === '*') return withoutOverflow(`(${left.sql} * ${right.sql})`, a + b);
    const [x, y] = this.#aligned([left, right]) ?? [];
    const digits = Math.max(a - scaleOf(left.type), b - scaleOf(right.type)) + scaleOf(result) + 1;
    return x && y && withoutOverflow(`(${x} ${operator} ${y})`, digits);
  }

  override convert(term: Term, to: DataType): string | undefined {
    const { sql, type } = term;
    if (isUint64(type)) return undefined;
    if (isExactNumber(type) && isExactNumber(to)) return this.#rescaled(term, scaleOf(to));
    if (isExactNumber(type) && to.kind === 'float') return `(${sql} / ${powerOfTen(scaleOf(type))}.0)`;
    if (type.kind === 'float' && to.kind === 'float') return sql;
    if (to.kind !== 'timestamp') return undefined;
    if (type.kind === 'timestamp') return type.unit === to.unit ? sql : undefined;
    return type.kind === 'date' && to.unit === 'microsecond'
      ? withoutOverflow(`(${sql} * ${MICROSECONDS.day})`, Number.POSITIVE_INFINITY)
      : undefined;
  }

  /** A sum of integers fails by itself when it overflows. */
  override aggregate(name: Aggregate, operand: Term, distinct: boolean): string | undefined {
    if (name !== 'sum' && name !== 'avg') return super.aggregate(name, operand, distinct);
    const { sql, type } = operand;
    const addend = type.kind === 'float' ? finite(sql) : sql;
    if (!addend || isUint64(type) || scaleOf(type) > SAFE_DIGITS) return undefined;
    const argument = `${distinct ? 'DISTINCT ' : ''}${addend}`;
    if (name === 'sum' || type.kind === 'float') return `${name}(${argument})`;
    return `(sum(${argument}) / (count(${argument}) * ${powerOfTen(scaleOf(type))}.0))`;
  }

  override datePart(part: DatePart, operand: Term): string | undefined {
    const since = sinceFirstDay(operand);
    const number = since && `CAST(strftime('${PART_FORMATS[part]}', ${asUnixTime(since)}) AS INTEGER)`;
    return number && (part === 'quarter' ? `((${number} + 2) / 3)` : number);
  }

  override truncate(part: DatePart, operand: Term): string | undefined {
    const since = sinceFirstDay(operand);
    if (!since || part === 'quarter') return undefined;
    if (part === 'year' || part === 'month') return `(unixepoch(${asUnixTime(since)}, 'start of ${part}') * 1000000)`;
    return `(${since} / ${MICROSECONDS[part]} * ${MICROSECONDS[part]} - ${-CALENDAR.first * MICROSECONDS.day})`;
  }

  override substring({ sql }: Term, start: number, length: number | undefined): string | undefined {
    const text = Math.max(start, length ?? 0) < 2 ** 30 ? withoutNul(sql) : undefined;
    return text && `substr(${text}, ${start}${length === undefined ? '' : `, ${length}`})`;
  }

  override limit(limit: number | undefined, offset: number | undefined): string {
    return super.limit(offset === undefined ? limit : (limit ?? -1), offset);
  }

  /** The terms as keys, with exact numbers at one scale. */
  #aligned(terms: readonly Term[]): string[] | undefined {
    const scale = terms.reduce((most, { type }) => Math.max(most, scaleOf(type)), 0);
    const keys = terms.map((term) => this.key(term) && this.#rescaled(term, scale));
    return keys.every((key) => key !== undefined) ? keys : undefined;
  }

  #rescaled({ sql, type, literal }: Term, scale: number): string | undefined {
    const shift = scale - scaleOf(type);
    if (shift === 0) return sql;
    if (literal) return this.literal({ type: { kind: 'decimal', precision: 38, scale }, text: literal.text });
    if (shift < 0 || shift > SAFE_DIGITS || isUint64(type)) return undefined;
    return withoutOverflow(`(${sql} * ${powerOfTen(shift)})`, digitsOf(type) + shift);
  }
}
