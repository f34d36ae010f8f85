import type { Term } from '../../src/contracts/dialect.ts';
import type { Comparison, Literal } from '../../src/contracts/table.ts';
import { arrowTypeName, sameType, UTF8 } from '../../src/contracts/types.ts';
import { storedValueSql } from '../../src/drivers/sqlite/literals.ts';
import { SqliteDialect } from '../../src/sql/dialects/sqlite.ts';
import { numberText } from '../../src/sql/dialects/standard.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import type { RemoteColumn } from '../../src/sql/remote/table.ts';
import { hasTextAffinity, type Reading } from './readings.ts';

export interface FileColumn {
  readonly name: string;
  readonly declared: string;
  readonly reading: Reading;
}

interface FileTerm extends Term {
  /** The same comparison on the bare column, which an index can serve. */
  readonly indexed?: ((operator: Comparison | 'IN', values: readonly Literal[]) => string | undefined) | undefined;
}

const textSql = (text: string): string => storedValueSql(UTF8, text);

/** How the file spells a value of the column, if in one way only. */
function speller({ declared, reading: { type } }: FileColumn, isView: boolean): typeof textSql | undefined {
  if (type.kind === 'int') return numberText;
  // A view may give numbers under a text type.
  return type.kind === 'date' || (type.kind === 'utf8' && hasTextAffinity(declared) && !isView) ? textSql : undefined;
}

/** Wherever the column is used, a value that its type cannot hold fails the query. */
export function columnTerm(
  column: FileColumn,
  alias: string,
  { isView, isUtf8 }: { isView: boolean; isUtf8: boolean },
): RemoteColumn & FileTerm {
  const { name, reading } = column;
  const { type } = reading;
  const bare = `${alias}.${quoteIdentifier(name)}`;
  const misfit = `spice_misfit(${textSql(name)}, '${arrowTypeName(type)}', ${bare})`;
  const sql = `coalesce(${reading.read(bare)}, iif(${bare} IS NULL, NULL, ${misfit}))`;
  const spell = speller(column, isView);
  const indexed: FileTerm['indexed'] = (operator, values) =>
    spell && values.every((value) => sameType(value.type, type))
      ? `(${bare} COLLATE BINARY ${operator} (${values.map(({ text }) => spell(text)).join(', ')}))`
      : undefined;
  // UTF-16 sorts differently from UTF-8.
  const opaque = type.kind === 'utf8' && !isUtf8;
  return { name, type, sql, opaque, indexed, matches: (values) => indexed('IN', values) };
}

/** No joins: they would be on checked expressions, which SQLite can only match by a scan for each row. */
export class FileDialect extends SqliteDialect {
  constructor() {
    super({ joins: false });
  }

  override compare(operator: Comparison, left: FileTerm, right: Term): string | undefined {
    const exact = super.compare(operator, left, right);
    const isRange = operator !== '=' && operator !== '<>';
    const hint = exact && isRange && right.literal && left.indexed?.(operator, [right.literal]);
    return hint ? `(${hint} AND ${exact})` : exact;
  }
}
