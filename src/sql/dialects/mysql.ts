import type { Aggregate, Arithmetic, DatePart, PatternPart, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Comparison, Literal } from '../../contracts/table.ts';
import type { DataType } from '../../contracts/types.ts';
import { isExactNumber, numberText, StandardDialect } from './standard.ts';

/** A column whose `sql` converts it, and so hides it from its indexes. */
export interface MySqlTerm extends Term {
  /** Like `matches`, for the values on one side of a constant. */
  readonly bounded?: ((operator: Comparison, value: Literal) => string | undefined) | undefined;
  /** Text as it is stored. Under one collation, equal bytes are equal text. */
  readonly stored?: { readonly sql: string; readonly collation: string } | undefined;
}

/** Beyond these, MySQL rounds a decimal or clips it. */
const MAX_SCALE = 30;
const MAX_PRECISION = 65;
const NO_LIMIT = '18446744073709551615';
const TRUNCATIONS: Partial<Record<DatePart, string>> = {
  year: '%Y-01-01',
  month: '%Y-%m-01',
  day: '%Y-%m-%d',
  hour: '%Y-%m-%d %H:00:00',
  minute: '%Y-%m-%d %H:%i:00',
};

export const quoteName = (name: string): string => `\`${name.replaceAll('`', '``')}\``;

/** What a backslash means depends on the server's mode, so text that would need one is written in hex. */
export const quoteText = (text: string): string =>
  text.includes('\\') || text.includes('\0')
    ? `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`
    : `'${text.replaceAll("'", "''")}'`;

export const asUtf8 = (sql: string): string => `CONVERT(${sql} USING utf8mb4)`;
/** Not a cast, which older servers lack. It also drops a fixed number of decimals, and fails on an overflow. */
export const asDouble = (sql: string): string => `(${sql} * 1e0)`;
export const asDateTime = (sql: string): string => `CAST(${sql} AS DATETIME(6))`;

const isUnsigned = (type: DataType): boolean => type.kind === 'int' && !type.signed;
/** With an unsigned operand, a negative result would be an error. */
const signed = ({ sql, type }: Term): string => (isUnsigned(type) ? `CAST(${sql} AS SIGNED)` : sql);
const scaleOf = (type: DataType): number => (type.kind === 'decimal' ? type.scale : 0);
const digitsOf = (type: DataType): number => (type.kind === 'decimal' ? type.precision : 20);

/** MySQL 5.7 and later, and MariaDB, in a session that connectors/mysql has set up. */
export class MySqlDialect extends StandardDialect {
  override readonly abilities: SqlDialect['abilities'] = new Set([
    'join',
    'semiJoin',
    'aggregate',
    'union',
    'subquery',
  ]);

  override quote(name: string): string {
    return quoteName(name);
  }

  override literal(literal: Literal): string | undefined {
    const { type, text } = literal;
    switch (type.kind) {
      case 'utf8':
        return quoteText(text);
      case 'float': {
        const digits = String(type.bits === 32 ? Math.fround(Number(text)) : Number(text));
        return numberText(digits.includes('e') ? digits : `${digits}e0`);
      }
      case 'timestamp':
        return /\.\d{7}/.test(text) ? undefined : `TIMESTAMP '${text}'`;
      default:
        return scaleOf(type) > MAX_SCALE ? undefined : super.literal(literal);
    }
  }

  /** Only binary strings compare by bytes: the `_bin` collations still ignore trailing spaces. */
  override key(term: Term, use: 'equality' | 'order'): string | undefined {
    const { sql, type } = term;
    if (type.kind === 'utf8') return `CAST(${sql} AS BINARY)`;
    // A temporary table would keep -0 and 0 apart.
    if (type.kind === 'float') return use === 'equality' ? `(${sql} + 0e0)` : sql;
    return type.kind === 'timestamp' || type.kind === 'binary' ? sql : super.key(term, use);
  }

  override compare(operator: Comparison, left: MySqlTerm, right: MySqlTerm): string | undefined {
    const a = this.key(left, 'order');
    const b = this.key(right, 'order');
    if (!a || !b) return undefined;
    const exact = `(${a} ${operator} ${b})`;
    const hint = this.#indexHint(operator, left, right);
    return hint ? `(${hint} AND ${exact})` : exact;
  }

  override like({ sql }: Term, pattern: readonly PatternPart[]): string | undefined {
    return this.likeWithEscapes(`${asUtf8(sql)} COLLATE utf8mb4_bin`, pattern);
  }

  override arithmetic(operator: Arithmetic, left: Term, right: Term, result: DataType): string | undefined {
    if (result.kind === 'int') return `(${signed(left)} ${operator === '/' ? 'DIV' : operator} ${signed(right)})`;
    if (result.kind === 'float') return `(${left.sql} ${operator} ${right.sql})`;
    const tooLong = operator === '*' && digitsOf(left.type) + digitsOf(right.type) > MAX_PRECISION;
    return tooLong || scaleOf(result) > MAX_SCALE ? undefined : `(${signed(left)} ${operator} ${signed(right)})`;
  }

  override convert(term: Term, to: DataType): string | undefined {
    const { sql, type } = term;
    if (to.kind === 'float') return type.kind === 'float' ? sql : asDouble(sql);
    if (to.kind === 'timestamp')
      return type.kind === 'date' ? asDateTime(sql) : type.kind === to.kind ? sql : undefined;
    if (!isExactNumber(type) || !isExactNumber(to) || scaleOf(to) > MAX_SCALE) return undefined;
    if (to.kind === 'int') return signed(term);
    return type.kind === 'int' ? `CAST(${sql} AS DECIMAL(${MAX_PRECISION}, ${scaleOf(to)}))` : sql;
  }

  /** AVG of exact numbers is itself rounded to a few decimals. */
  override aggregate(name: Aggregate, operand: Term, distinct: boolean): string | undefined {
    if (name !== 'sum' && name !== 'avg') return super.aggregate(name, operand, distinct);
    const argument = `${distinct ? 'DISTINCT ' : ''}${operand.sql}`;
    if (name === 'avg') return `(${asDouble(`sum(${argument})`)} / count(${argument}))`;
    return operand.type.kind === 'float' ? asDouble(`sum(${argument})`) : `sum(${argument})`;
  }

  override datePart(part: DatePart, { sql }: Term): string | undefined {
    return `CAST(EXTRACT(${part.toUpperCase()} FROM ${asDateTime(sql)}) AS SIGNED)`;
  }

  override truncate(part: DatePart, { sql }: Term): string | undefined {
    const format = TRUNCATIONS[part];
    return format && asDateTime(`DATE_FORMAT(${sql}, '${format}')`);
  }

  /** Text that has passed through a key is binary, and would be counted in bytes. */
  override substring({ sql }: Term, start: number, length: number | undefined): string | undefined {
    if (Math.max(start, length ?? 0) >= 2 ** 30) return undefined;
    return `SUBSTRING(${asUtf8(sql)}, ${start}${length === undefined ? '' : `, ${length}`})`;
  }

  /** MySQL has no NULLS FIRST, and sorts NULL below every value. */
  override orderBy(key: string, descending: boolean, nullsFirst: boolean): string {
    const direction = descending ? ' DESC' : '';
    return `${nullsFirst === descending ? `(${key} IS NULL)${direction}, ` : ''}${key}${direction}`;
  }

  override limit(limit: number | undefined, offset: number | undefined): string {
    return limit === undefined && offset !== undefined
      ? ` LIMIT ${NO_LIMIT} OFFSET ${offset}`
      : super.limit(limit, offset);
  }

  #indexHint(operator: Comparison, left: MySqlTerm, right: MySqlTerm): string | undefined {
    if (operator === '<>') return undefined;
    if (operator !== '=') return right.literal && left.bounded?.(operator, right.literal);
    const a = left.stored;
    const b = right.stored;
    return a && b && a.collation === b.collation ? `(${a.sql} = ${b.sql})` : undefined;
  }
}
