import type { PatternPart, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Literal } from '../../contracts/table.ts';
import { StandardDialect } from './standard.ts';

const PLAIN_INSTANT = /^\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d{1,9})?)?$/;

/** Text without a collation compares by its bytes. Arithmetic stays with the engine, as Snowflake cuts scales at 12 digits. */
export class SnowflakeDialect extends StandardDialect {
  override readonly abilities: SqlDialect['abilities'] = new Set([
    'join',
    'fullJoin',
    'aggregate',
    'union',
    'subquery',
  ] as const);

  override literal(value: Literal): string | undefined {
    const { type, text } = value;
    if (type.kind === 'utf8') return text.includes('\0') ? undefined : `'${text.replace(/['\\]/g, '$&$&')}'`;
    if (type.kind !== 'date' && type.kind !== 'timestamp') return super.literal(value);
    if (!PLAIN_INSTANT.test(text)) return undefined;
    return type.kind === 'date' ? super.literal(value) : type.zoned ? undefined : `CAST('${text}' AS TIMESTAMP_NTZ)`;
  }

  override key(term: Term, use: 'equality' | 'order'): string | undefined {
    const { type } = term;
    return type.kind === 'utf8' || (type.kind === 'timestamp' && !type.zoned) ? term.sql : super.key(term, use);
  }

  override like({ sql }: Term, pattern: readonly PatternPart[]): string | undefined {
    return this.likeWithEscapes(sql, pattern);
  }

  override limit(limit: number | undefined, offset: number | undefined): string {
    return super.limit(limit ?? (offset === undefined ? undefined : Number.MAX_SAFE_INTEGER), offset);
  }
}
