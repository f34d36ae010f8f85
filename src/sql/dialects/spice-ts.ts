import type { Aggregate, Arithmetic, DatePart, PatternPart, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Literal } from '../../contracts/table.ts';
import type { DataType } from '../../contracts/types.ts';
import { engineTypeName, quoteString } from '../quote.ts';
import { isExactNumber, StandardDialect } from './standard.ts';

const KEY_KINDS = new Set(['boolean', 'int', 'float', 'decimal', 'utf8', 'date', 'timestamp']);

const cast = (sql: string, type: DataType): string => `CAST(${sql} AS ${engineTypeName(type)})`;

/** For another runtime like this one, where each operation means what it means here. */
export class SpiceTsDialect extends StandardDialect {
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
    if (type.kind === 'utf8') return quoteString(text);
    if (type.kind === 'int' || type.kind === 'boolean') return super.literal(value);
    return KEY_KINDS.has(type.kind) ? cast(quoteString(text), type) : undefined;
  }

  override key({ sql, type }: Term): string | undefined {
    return KEY_KINDS.has(type.kind) ? sql : undefined;
  }

  /** An ESCAPE clause would keep the other runtime from passing the pattern on to its own source. */
  override like({ sql }: Term, pattern: readonly PatternPart[]): string | undefined {
    if (pattern.some((part) => 'text' in part && /[%_\\]/.test(part.text))) return this.likeWithEscapes(sql, pattern);
    return `(${sql} LIKE ${quoteString(pattern.map((part) => ('text' in part ? part.text : part.wildcard)).join(''))})`;
  }

  override arithmetic(operator: Arithmetic, left: Term, right: Term, result: DataType): string {
    return `(${result.kind === 'int' ? cast(left.sql, result) : left.sql} ${operator} ${right.sql})`;
  }

  override convert({ sql, type }: Term, to: DataType): string {
    return isExactNumber(type) && isExactNumber(to) ? sql : cast(sql, to);
  }

  override aggregate(name: Aggregate, operand: Term, distinct: boolean): string | undefined {
    if (name !== 'sum' && name !== 'avg') return super.aggregate(name, operand, distinct);
    const over = (aggregate: string): string => `${aggregate}(${distinct ? 'DISTINCT ' : ''}${operand.sql})`;
    // There a decimal's average is cut to a few digits.
    return name === 'avg' && operand.type.kind === 'decimal'
      ? `(CAST(${over('sum')} AS DOUBLE) / ${over('count')})`
      : over(name);
  }

  override datePart(part: DatePart, { sql }: Term): string {
    return `CAST(date_part('${part}', ${sql}) AS BIGINT)`;
  }

  override truncate(part: DatePart, { sql }: Term): string {
    return `date_trunc('${part}', ${sql})`;
  }

  override substring({ sql }: Term, start: number, length: number | undefined): string {
    return `substr(${sql}, ${start}${length === undefined ? '' : `, ${length}`})`;
  }
}
