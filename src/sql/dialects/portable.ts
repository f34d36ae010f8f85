import type { Aggregate, SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Literal } from '../../contracts/table.ts';
import { StandardDialect } from './standard.ts';

/** Printable ASCII without the backslash. Sources differ on all else, and some take empty text for NULL. */
const PLAIN_TEXT = /^[ -[\]-~]+$/;

export const textConstant = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** For Dremio, and for a server that we know only to run SQL. Text is left to the engine, as its collation is unknown. */
export class PortableDialect extends StandardDialect {
  override readonly abilities: SqlDialect['abilities'] = new Set(['join', 'aggregate', 'subquery']);
  /** Many servers are built on DataFusion, whose version 48 filters such a table before it limits it. */
  readonly outerLimitOnly = true;
  readonly #quoteMark: string;

  constructor(quoteMark: '"' | '`' = '"') {
    super();
    this.#quoteMark = quoteMark;
  }

  override quote(name: string): string {
    const mark = this.#quoteMark;
    return mark + name.replaceAll(mark, mark + mark) + mark;
  }

  override literal(value: Literal): string | undefined {
    const { type, text } = value;
    // Some servers would read a bare fraction as a float.
    if (type.kind === 'decimal') return `CAST('${text}' AS DECIMAL(${type.precision},${type.scale}))`;
    if (type.kind !== 'timestamp') return super.literal(value);
    const [, toMicroseconds] = /^([^.]+(?:\.\d{1,6})?)0*$/.exec(text) ?? [];
    return toMicroseconds && !type.zoned ? `TIMESTAMP '${toMicroseconds}'` : undefined;
  }

  override key(term: Term, use: 'equality' | 'order'): string | undefined {
    return term.type.kind === 'timestamp' && !term.type.zoned ? term.sql : super.key(term, use);
  }

  /** A sum of wide numbers may wrap round or turn into a float. */
  override aggregate(name: Aggregate, operand: Term, distinct: boolean): string | undefined {
    return name === 'sum' ? undefined : super.aggregate(name, operand, distinct);
  }

  /** `Term.matches` for a text column: any collation finds text equal to itself. */
  textMatches(sql: string, values: readonly Literal[]): string | undefined {
    if (!values.every(({ text }) => PLAIN_TEXT.test(text))) return undefined;
    return `(${sql} IN (${values.map(({ text }) => textConstant(text)).join(', ')}))`;
  }
}

/** For a database that is known only to have an ODBC driver, which translates these escapes. */
export class OdbcDialect extends PortableDialect {
  override literal(value: Literal): string | undefined {
    const { type, text } = value;
    if (type.kind === 'date') return /^\d{4}-\d\d-\d\d$/.test(text) ? `{d '${text}'}` : undefined;
    // A driver may report a zoned time as a plain one, and a number as a truth value.
    return type.kind === 'timestamp' || type.kind === 'boolean' ? undefined : super.literal(value);
  }

  override limit(): string {
    return '';
  }
}
