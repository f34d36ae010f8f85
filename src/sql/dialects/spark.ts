import type { Aggregate, Arithmetic, DatePart, PatternPart, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Literal } from '../../contracts/table.ts';
import type { DataType } from '../../contracts/types.ts';
import { isExactNumber, StandardDialect } from './standard.ts';

/** The dialect gives the engine's meaning only under these. An overflow is then an error, and never a NULL or a rounding. */
export const SPARK_SETTINGS: Readonly<Record<string, string>> = {
  'spark.sql.ansi.enabled': 'true',
  'spark.sql.decimalOperations.allowPrecisionLoss': 'false',
  'spark.sql.session.timeZone': 'UTC',
  'spark.sql.variable.substitute': 'false',
  'spark.sql.parquet.datetimeRebaseModeInRead': 'CORRECTED',
  'spark.sql.files.ignoreMissingFiles': 'false',
  'spark.sql.files.ignoreCorruptFiles': 'false',
};

const MAX_INT32 = 2 ** 31 - 1;
const EXACT_DIGITS = 15;
const MAX_TERM_LENGTH = 2 ** 16;
const PLAIN_INSTANT = /^\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d{1,6})?)?$/;
const INTEGERS = { 8: 'TINYINT', 16: 'SMALLINT', 32: 'INT', 64: 'BIGINT' } as const;

export const sparkName = (name: string): string => `\`${name.replaceAll('`', '``')}\``;

/** Means the same however the server reads quotes, backslashes and `${}`. */
export const sparkString = (text: string): string =>
  /^[ -~]*$/.test(text) && !/['\\$]/.test(text)
    ? `'${text}'`
    : `CAST(X'${Buffer.from(text).toString('hex')}' AS STRING)`;

/** Undefined for a type that Spark lacks, or that is nested. */
export function sparkType(type: DataType): string | undefined {
  switch (type.kind) {
    case 'int':
      return type.signed ? INTEGERS[type.bits] : undefined;
    case 'float':
      return type.bits === 32 ? 'FLOAT' : 'DOUBLE';
    case 'decimal':
      return `DECIMAL(${type.precision},${type.scale})`;
    case 'timestamp':
      return type.unit === 'nanosecond' ? undefined : type.zoned ? 'TIMESTAMP_LTZ' : 'TIMESTAMP_NTZ';
    default:
      return ({ boolean: 'BOOLEAN', utf8: 'STRING', binary: 'BINARY', date: 'DATE' } as Record<string, string>)[
        type.kind
      ];
  }
}

/** For SQL that repeats its operands, and so multiplies with each level of nesting. */
const unlessLong = (sql: string): string | undefined => (sql.length <= MAX_TERM_LENGTH ? sql : undefined);

const scaleOf = (type: DataType): number => (type.kind === 'decimal' ? type.scale : 0);
const powerOfTen = (exponent: number): string =>
  exponent >= 0 ? `1${'0'.repeat(exponent)}BD` : `0.${'0'.repeat(-exponent - 1)}1BD`;

/** Spark 3.4 and later. Like the engine, it compares text by its bytes, and takes NaN for the greatest number. */
export class SparkDialect extends StandardDialect {
  override readonly abilities: SqlDialect['abilities'] = new Set([
    'join',
    'fullJoin',
    'semiJoin',
    'aggregate',
    'union',
    'subquery',
    'correlation',
  ] as const);

  override quote(name: string): string {
    return sparkName(name);
  }

  override literal(value: Literal): string | undefined {
    const { type, text } = value;
    if (type.kind === 'utf8') return sparkString(text);
    if (type.kind === 'boolean' || type.kind === 'int') return super.literal(value);
    const isSpelt = type.kind === 'float' || type.kind === 'decimal' || PLAIN_INSTANT.test(text);
    return isSpelt && sparkType(type) ? `CAST('${text}' AS ${sparkType(type)})` : undefined;
  }

  override key({ sql, type }: Term): string | undefined {
    return sparkType(type) && sql;
  }

  override like({ sql }: Term, pattern: readonly PatternPart[]): string | undefined {
    return this.likeWithEscapes(sql, pattern);
  }

  override arithmetic(operator: Arithmetic, left: Term, right: Term, result: DataType): string | undefined {
    if (result.kind === 'float') return `(${left.sql} ${operator} ${right.sql})`;
    if (result.kind === 'int')
      return `(CAST(${left.sql} AS BIGINT) ${operator === '/' ? 'div' : operator} ${right.sql})`;
    if (operator === '/') return this.quotient(left, right, result);
    return `(${this.#decimal(left)} ${operator} ${right.sql})`;
  }

  quotient(dividend: Term, divisor: Term, result: DataType): string | undefined {
    return this.checkedQuotient(dividend, { ...divisor, sql: `NULLIF(${divisor.sql}, 0)` }, result);
  }

  /** Spark rounds a quotient, so the remainder is taken off first. */
  checkedQuotient(dividend: Term, divisor: Term, result: DataType): string | undefined {
    const scale = scaleOf(result);
    const scaled = `(${this.#decimal(dividend)} * ${powerOfTen(scale)})`;
    const by = this.#decimal(divisor);
    return unlessLong(`(CAST((${scaled} - ${scaled} % ${by}) / ${by} AS DECIMAL(38,0)) * ${powerOfTen(-scale)})`);
  }

  floatQuotient(dividend: Term, divisor: Term): string | undefined {
    const a = dividend.sql;
    const b = divisor.sql;
    return unlessLong(`(CASE WHEN ${b} = 0 THEN ${a} * power(${b}, -1) ELSE ${a} / ${b} END)`);
  }

  /** The engine converts the whole part and the fraction apart, once the digits no longer fit a float. */
  wideDecimalAsFloat({ sql, type }: Term): string | undefined {
    const scale = scaleOf(type);
    if (scale > EXACT_DIGITS) return undefined;
    return unlessLong(
      `(CASE WHEN abs(${sql}) >= ${2 ** 53}BD THEN raise_error('A decimal is too large to round as the runtime does.') ` +
        `WHEN abs(${sql}) <= ${2 ** 53}BD * ${powerOfTen(-scale)} THEN CAST(${sql} AS DOUBLE) ` +
        `ELSE CAST(${sql} - ${sql} % 1 AS DOUBLE) + CAST(${sql} % 1 AS DOUBLE) END)`,
    );
  }

  override convert(term: Term, to: DataType): string | undefined {
    const { sql, type } = term;
    const widens =
      to.kind === 'float'
        ? isExactNumber(type) || type.kind === 'float'
        : to.kind === 'timestamp' && /date|timestamp/.test(type.kind);
    return widens ? sparkType(to) && `CAST(${sql} AS ${sparkType(to)})` : super.convert(term, to);
  }

  override aggregate(name: Aggregate, operand: Term, distinct: boolean): string | undefined {
    if (name !== 'sum' && name !== 'avg') return super.aggregate(name, operand, distinct);
    const addend =
      operand.type.kind === 'float' ? operand.sql : `CAST(${operand.sql} AS DECIMAL(38,${scaleOf(operand.type)}))`;
    const over = (aggregate: string): string => `${aggregate}(${distinct ? 'DISTINCT ' : ''}${addend})`;
    return name === 'sum' ? over('sum') : `(CAST(${over('sum')} AS DOUBLE) / NULLIF(${over('count')}, 0))`;
  }

  override datePart(part: DatePart, { sql }: Term): string {
    return `CAST(${part}(${sql}) AS BIGINT)`;
  }

  override truncate(part: DatePart, { sql, type }: Term): string {
    const truncated = `date_trunc('${part}', ${sql})`;
    return type.kind === 'timestamp' && type.zoned ? truncated : `CAST(${truncated} AS TIMESTAMP_NTZ)`;
  }

  override substring({ sql }: Term, start: number, length: number | undefined): string | undefined {
    return start + (length ?? 0) > MAX_INT32
      ? undefined
      : `substring(${sql}, ${start}${length === undefined ? '' : `, ${length}`})`;
  }

  #decimal({ sql, type }: Term): string {
    return type.kind === 'int' ? `CAST(${sql} AS DECIMAL(20,0))` : sql;
  }
}
