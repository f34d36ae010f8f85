import type { Aggregate, Arithmetic, DatePart, PatternPart, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Comparison, Literal } from '../../contracts/table.ts';
import { type DataType, FLOAT64, sameType } from '../../contracts/types.ts';
import { PortableDialect, textConstant } from './portable.ts';
import { isExactNumber } from './standard.ts';

/** The digits that DataFusion adds for a sum. It does not notice one that outgrows them. */
const SUM_DIGITS = 10;

const isZoned = ({ type }: Term): boolean => type.kind === 'timestamp' && type.zoned;

const fits32Bits = ({ type, literal }: Term): boolean =>
  type.kind === 'int' && (literal ? Math.abs(Number(literal.text)) < 2 ** 31 : type.bits + Number(!type.signed) <= 32);

/** Timestamp constants are read as nanoseconds, which reach only these years. */
const fitsNanoseconds = (text: string): boolean => text > '1678' && text < '2262';

/** Text takes the zone of the column that it meets. TIMESTAMPTZ would take a setting of the session. */
const instant = (text: string): string => `'${text.replace(' ', 'T')}Z'`;

const MIRRORED = { '=': '=', '<>': '<>', '<': '>', '<=': '>=', '>': '<', '>=': '<=' } as const;

/** The constant is rounded down to the column's unit, which may be seconds. Only `<=` and `>` do not mind that. */
function comparedToInstant(sql: string, operator: Comparison, { text }: Literal): string | undefined {
  const [seconds = '', fraction = ''] = text.split('.');
  const microseconds = Number(fraction.padEnd(6, '0'));
  if (microseconds === 0) return `(${sql} ${operator} ${instant(text)})`;
  // Before 1970, some conversions round up.
  if (seconds < '1970') return undefined;
  const at = instant(text);
  const before = instant(`${seconds}.${String(microseconds - 1).padStart(6, '0')}`);
  return {
    '<=': `(${sql} <= ${at})`,
    '>': `(${sql} > ${at})`,
    '<': `(${sql} <= ${before})`,
    '>=': `(${sql} > ${before})`,
    '=': `(${sql} > ${before} AND ${sql} <= ${at})`,
    '<>': `(${sql} <= ${before} OR ${sql} > ${at})`,
  }[operator];
}

/**
 * For Spice and InfluxDB 3. Floats are not compared there, since -0 differs from 0 and a negative NaN sorts first.
 * Division stays here too: it fails on zero, and Spice gives it the meaning of whichever engine holds the table.
 */
export class DataFusionDialect extends PortableDialect {
  override readonly abilities: SqlDialect['abilities'] = new Set([
    'join',
    'fullJoin',
    'semiJoin',
    'aggregate',
    'union',
    'subquery',
  ]);

  override literal(value: Literal): string | undefined {
    const { type, text } = value;
    if (type.kind === 'utf8') return /[\0\\]/.test(text) ? undefined : textConstant(text);
    if (type.kind === 'float') return type.bits === 64 ? `CAST('${text}' AS DOUBLE)` : undefined;
    if (type.kind !== 'timestamp') return super.literal(value);
    if (!fitsNanoseconds(text)) return undefined;
    return type.zoned ? `arrow_cast(${instant(text)}, 'Timestamp(Microsecond, Some("UTC"))')` : `TIMESTAMP '${text}'`;
  }

  /** Zoned columns all look alike from here, but may differ in unit, and DataFusion can round one to meet another. */
  override key(term: Term, use: 'equality' | 'order'): string | undefined {
    if (isZoned(term)) return use === 'order' && !term.literal ? term.sql : undefined;
    return term.type.kind === 'utf8' ? term.sql : super.key(term, use);
  }

  override compare(operator: Comparison, left: Term, right: Term): string | undefined {
    if (!isZoned(left)) return super.compare(operator, left, right);
    if (left.literal) return right.literal ? undefined : comparedToInstant(right.sql, MIRRORED[operator], left.literal);
    return right.literal && comparedToInstant(left.sql, operator, right.literal);
  }

  /** The backslash is the only escape, and Spice may pass it to a database that reads it otherwise. */
  override like(operand: Term, pattern: readonly PatternPart[]): string | undefined {
    if (pattern.some((part) => 'text' in part && /[%_]/.test(part.text))) return undefined;
    const text = pattern.map((part) => ('text' in part ? part.text : part.wildcard)).join('');
    const literal = this.literal({ type: operand.type, text });
    return literal && `(${operand.sql} LIKE ${literal})`;
  }

  /** Integers wrap round there, so they are sent only when the result must fit. */
  override arithmetic(operator: Arithmetic, left: Term, right: Term, result: DataType): string | undefined {
    if (operator === '/' || operator === '%') return undefined;
    if (result.kind !== 'int') return `(${left.sql} ${operator} ${right.sql})`;
    return fits32Bits(left) && fits32Bits(right) ? `(CAST(${left.sql} AS BIGINT) ${operator} ${right.sql})` : undefined;
  }

  override convert(term: Term, to: DataType): string | undefined {
    const isNumber = isExactNumber(term.type) || term.type.kind === 'float';
    return isNumber && sameType(to, FLOAT64) ? `CAST(${term.sql} AS DOUBLE)` : super.convert(term, to);
  }

  override aggregate(name: Aggregate, operand: Term, distinct: boolean): string | undefined {
    if (name !== 'sum' && name !== 'avg') return super.aggregate(name, operand, distinct);
    const { sql, type } = operand;
    if (distinct || (type.kind === 'decimal' && type.precision + SUM_DIGITS > 38)) return undefined;
    if (type.kind === 'float') return `${name}(${sql})`;
    const sum = `sum(${type.kind === 'int' ? `CAST(${sql} AS DECIMAL(20,0))` : sql})`;
    // Its own average of decimals is cut to a few digits.
    return name === 'sum' ? sum : `(CAST(${sum} AS DOUBLE) / CAST(count(${sql}) AS DOUBLE))`;
  }

  /** The parts of a zoned value would be those of its column's zone. */
  override datePart(part: DatePart, operand: Term): string | undefined {
    return isZoned(operand) ? undefined : `CAST(date_part('${part}', ${operand.sql}) AS BIGINT)`;
  }

  override truncate(part: DatePart, operand: Term): string | undefined {
    return isZoned(operand) || operand.type.kind === 'date' ? undefined : `date_trunc('${part}', ${operand.sql})`;
  }

  override substring(operand: Term, start: number, length: number | undefined): string {
    return `substr(${operand.sql}, ${start}${length === undefined ? '' : `, ${length}`})`;
  }
}
