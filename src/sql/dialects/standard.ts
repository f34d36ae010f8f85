import type { Aggregate, Arithmetic, DatePart, PatternPart, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Comparison, Literal } from '../../contracts/table.ts';
import type { DataType } from '../../contracts/types.ts';
import { quoteIdentifier } from '../quote.ts';

/** Not the backslash, whose meaning inside a string differs between sources and their settings. */
const LIKE_ESCAPE = '!';

export const isExactNumber = (type: DataType): boolean => type.kind === 'int' || type.kind === 'decimal';

/** Brackets a negative number, so that a minus before it never starts a comment. */
export const numberText = (text: string): string => (text.startsWith('-') ? `(${text})` : text);

/**
 * What any SQL source is trusted with: comparing exact numbers, booleans and dates. A dialect overrides
 * a method once it can give the engine's meaning for more.
 */
export class StandardDialect implements SqlDialect {
  readonly abilities: SqlDialect['abilities'] = new Set();

  quote(name: string): string {
    return quoteIdentifier(name);
  }

  literal({ type, text }: Literal): string | undefined {
    if (isExactNumber(type)) return numberText(text);
    if (type.kind === 'boolean') return text.toUpperCase();
    return type.kind === 'date' ? `DATE '${text}'` : undefined;
  }

  key({ sql, type }: Term, _use: 'equality' | 'order'): string | undefined {
    return isExactNumber(type) || type.kind === 'boolean' || type.kind === 'date' ? sql : undefined;
  }

  compare(operator: Comparison, left: Term, right: Term): string | undefined {
    const use = operator === '=' || operator === '<>' ? 'equality' : 'order';
    const a = this.key(left, use);
    const b = this.key(right, use);
    return a && b && `(${a} ${operator} ${b})`;
  }

  within(operand: Term, list: readonly Term[]): string | undefined {
    const key = this.key(operand, 'equality');
    return key && `(${key} IN (${list.map((item) => item.sql).join(', ')}))`;
  }

  like(_operand: Term, _pattern: readonly PatternPart[]): string | undefined {
    return undefined;
  }

  arithmetic(_operator: Arithmetic, _left: Term, _right: Term, _result: DataType): string | undefined {
    return undefined;
  }

  convert({ sql, type }: Term, to: DataType): string | undefined {
    return isExactNumber(type) && isExactNumber(to) ? sql : undefined;
  }

  aggregate(name: Aggregate, operand: Term, distinct: boolean): string | undefined {
    if (name === 'avg' || (name === 'sum' && !isExactNumber(operand.type))) return undefined;
    const ordered = name === 'min' || name === 'max';
    const argument = ordered || distinct ? this.key(operand, ordered ? 'order' : 'equality') : operand.sql;
    return argument && `${name}(${distinct ? 'DISTINCT ' : ''}${argument})`;
  }

  datePart(_part: DatePart, _operand: Term): string | undefined {
    return undefined;
  }

  truncate(_part: DatePart, _operand: Term): string | undefined {
    return undefined;
  }

  substring(_operand: Term, _start: number, _length: number | undefined): string | undefined {
    return undefined;
  }

  orderBy(key: string, descending: boolean, nullsFirst: boolean): string {
    return `${key}${descending ? ' DESC' : ''} NULLS ${nullsFirst ? 'FIRST' : 'LAST'}`;
  }

  limit(limit: number | undefined, offset: number | undefined): string {
    return (limit === undefined ? '' : ` LIMIT ${limit}`) + (offset === undefined ? '' : ` OFFSET ${offset}`);
  }

  /** `key LIKE pattern`, for a key that the source matches by code point and with regard to case. */
  protected likeWithEscapes(key: string, pattern: readonly PatternPart[]): string | undefined {
    const pieces = pattern.map((part) =>
      'text' in part ? part.text.replace(/[!%_]/g, `${LIKE_ESCAPE}$&`) : part.wildcard,
    );
    const literal = this.literal({ type: { kind: 'utf8' }, text: pieces.join('') });
    return literal && `(${key} LIKE ${literal} ESCAPE '${LIKE_ESCAPE}')`;
  }
}
