import type { Aggregate, Arithmetic, DatePart, PatternPart, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Comparison, Literal } from '../../contracts/table.ts';
import type { DataType } from '../../contracts/types.ts';
import { isExactNumber, StandardDialect } from './standard.ts';

/** A table's column, with what lets its indexes and statistics serve. */
export interface PostgresTerm extends Term {
  /** The column that `sql` reads as text, when its values are equal just where their texts are. */
  readonly stored?: StoredColumn | undefined;
  /** The column's own collation sorts by bytes. */
  readonly bytewise?: boolean | undefined;
}

export interface StoredColumn {
  readonly sql: string;
  readonly typeId: number;
  /** Whether some value of the type is read as this text. */
  spells(text: string): boolean;
}

const MAX_INT32 = 2 ** 31 - 1;
const PLAIN_INSTANT = /^\d{4}-\d\d-\d\d( [\d:.]+)?$/;

/** Means the same whatever `standard_conforming_strings` is. */
export function postgresString(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\\') ? `E${quoted.replaceAll('\\', '\\\\')}` : quoted;
}

const isZoned = (type: DataType): boolean => type.kind === 'timestamp' && type.zoned;
const hasFraction = (type: DataType): boolean => type.kind === 'decimal' && type.scale > 0;
const inUtc = (sql: string): string => `(${sql} AT TIME ZONE 'UTC')`;

/** A date or timestamp as a timestamp without a zone, so that the session's zone plays no part. */
function wallClock({ sql, type }: Term): string {
  if (type.kind === 'date') return `CAST(${sql} AS timestamp)`;
  return isZoned(type) ? inUtc(sql) : sql;
}

/** The operands of an equality in their stored type, if they all have it. */
function asStored(terms: readonly PostgresTerm[]): string[] | undefined {
  const column = terms.find((term) => term.stored)?.stored;
  if (!column) return undefined;
  const operands = terms.map(({ sql, stored, literal }) => {
    if (literal) return column.spells(literal.text) ? sql : undefined;
    return stored?.typeId === column.typeId ? stored.sql : undefined;
  });
  return operands.every((sql) => sql !== undefined) ? operands : undefined;
}

/** Postgres 12 and later. Nothing here depends on a session setting, so a pooler may stand in between. */
export class PostgresDialect extends StandardDialect {
  override readonly abilities: SqlDialect['abilities'] = new Set([
    'join',
    'fullJoin',
    'semiJoin',
    'aggregate',
    'union',
    'subquery',
  ] as const);

  /** In any other encoding, bytes sort differently and some characters cannot be written. */
  readonly #utf8: boolean;

  constructor(serverEncoding: string) {
    super();
    this.#utf8 = serverEncoding === 'UTF8';
  }

  override literal(value: Literal): string | undefined {
    const { type, text } = value;
    switch (type.kind) {
      case 'utf8':
        return text.includes('\0') || (!this.#utf8 && /\P{ASCII}/u.test(text)) ? undefined : postgresString(text);
      case 'float':
        return `CAST(${postgresString(text)} AS float${type.bits / 8})`;
      case 'date':
        return PLAIN_INSTANT.test(text) ? super.literal(value) : undefined;
      case 'timestamp':
        if (type.unit !== 'microsecond' || !PLAIN_INSTANT.test(text)) return undefined;
        return type.zoned ? `TIMESTAMPTZ '${text}+00'` : `TIMESTAMP '${text}'`;
      default:
        return super.literal(value);
    }
  }

  override key(term: PostgresTerm, use: 'equality' | 'order'): string | undefined {
    switch (term.type.kind) {
      case 'utf8':
        // A deterministic collation tells equal texts by their bytes, and columns of any other are read under "C".
        if (use === 'equality') return term.sql;
        if (!this.#utf8) return undefined;
        return term.bytewise || term.literal ? term.sql : `(${term.sql} COLLATE "C")`;
      case 'float':
      case 'timestamp':
      case 'time':
      case 'binary':
        return term.sql;
      default:
        return super.key(term, use);
    }
  }

  override compare(operator: Comparison, left: Term, right: Term): string | undefined {
    const isEquality = operator === '=' || operator === '<>';
    // Two constants have no column to take a collation from.
    if (!isEquality && left.literal && right.literal)
      return super.compare(operator, { ...left, literal: undefined }, right);
    const stored = isEquality ? asStored([left, right]) : undefined;
    return stored ? `(${stored.join(` ${operator} `)})` : super.compare(operator, left, right);
  }

  override within(operand: Term, list: readonly Term[]): string | undefined {
    const [stored, ...values] = asStored([operand, ...list]) ?? [];
    return stored ? `(${stored} IN (${values.join(', ')}))` : super.within(operand, list);
  }

  override like({ sql }: Term, pattern: readonly PatternPart[]): string | undefined {
    return this.#utf8 ? this.likeWithEscapes(sql, pattern) : undefined;
  }

  override arithmetic(operator: Arithmetic, left: Term, right: Term, result: DataType): string | undefined {
    if (result.kind === 'float' || hasFraction(result)) return `(${left.sql} ${operator} ${right.sql})`;
    return `(CAST(${left.sql} AS ${result.kind === 'int' ? 'bigint' : 'numeric'}) ${operator} ${right.sql})`;
  }

  quotient(dividend: Term, divisor: Term, result: DataType): string {
    const scale = result.kind === 'decimal' ? result.scale : 0;
    return `(div(${dividend.sql} * 1e${scale}, NULLIF(${divisor.sql}, 0)) * 1e-${scale})`;
  }

  override convert(term: Term, to: DataType): string | undefined {
    const { sql, type } = term;
    if (to.kind === 'float' && to.bits === 64)
      return isExactNumber(type) || type.kind === 'float' ? `CAST(${sql} AS float8)` : undefined;
    if (to.kind === 'timestamp' && to.unit === 'microsecond' && (type.kind === 'date' || type.kind === 'timestamp'))
      return to.zoned ? inUtc(wallClock(term)) : wallClock(term);
    return super.convert(term, to);
  }

  override aggregate(name: Aggregate, operand: Term, distinct: boolean): string | undefined {
    const { sql, type } = operand;
    const over = (aggregate: string): string => `${aggregate}(${distinct ? 'DISTINCT ' : ''}${sql})`;
    if (name === 'sum') return over('sum');
    if (name === 'avg') {
      // Postgres's own average keeps 16 digits of a numeric, and overflows on the squares of large floats.
      if (type.kind === 'float') return `(${over('sum')} / ${over('count')})`;
      return `CAST(round(CAST(${over('sum')} AS numeric), 40) / ${over('count')} AS float8)`;
    }
    if (name !== 'count' && type.kind === 'boolean') return over(name === 'min' ? 'bool_and' : 'bool_or');
    return name !== 'count' && type.kind === 'binary' ? undefined : super.aggregate(name, operand, distinct);
  }

  override datePart(part: DatePart, operand: Term): string | undefined {
    const time = wallClock(operand);
    const value = `CAST(date_part('${part}', ${time}) AS bigint)`;
    if (part !== 'year') return value;
    // The engine has a year zero, and gives infinity no year.
    return `(CASE WHEN NOT isfinite(${time}) THEN NULL WHEN ${time} < '0001-01-01' THEN ${value} + 1 ELSE ${value} END)`;
  }

  override truncate(part: DatePart, operand: Term): string | undefined {
    const truncated = `date_trunc('${part}', ${wallClock(operand)})`;
    return isZoned(operand.type) ? inUtc(truncated) : truncated;
  }

  override substring({ sql }: Term, start: number, length: number | undefined): string | undefined {
    if (!this.#utf8 || start + (length ?? 0) > MAX_INT32) return undefined;
    return `substr(${sql}, ${start}${length === undefined ? '' : `, ${length}`})`;
  }
}

/** Redshift ignores trailing spaces in text and has its own rules for arithmetic, so it gets the standard's share. */
export class RedshiftDialect extends StandardDialect {
  override readonly abilities: SqlDialect['abilities'] = new Set(['join', 'aggregate', 'union', 'subquery'] as const);

  override literal(value: Literal): string | undefined {
    const { type, text } = value;
    if (type.kind !== 'timestamp') return super.literal(value);
    if (type.unit !== 'microsecond' || !PLAIN_INSTANT.test(text)) return undefined;
    return type.zoned ? `CAST('${text}+00' AS timestamptz)` : `CAST('${text}' AS timestamp)`;
  }

  override key(term: Term, use: 'equality' | 'order'): string | undefined {
    return term.type.kind === 'timestamp' ? term.sql : super.key(term, use);
  }
}
