// What a statement in the log means for the followed tables. It errs towards a reload: a name that may be a table's is
// taken for one, and a statement of an unknown kind may have changed any table.
import type { Statement } from './events.ts';

export interface Name {
  readonly database: string;
  readonly table: string;
}

export type Effect =
  | { readonly kind: 'none' | 'begin' | 'xaBegin' | 'commit' | 'rollback' | 'rollbackPart' | 'unknown' }
  | { readonly kind: 'xaCommit' | 'xaRollback'; readonly name: string }
  /** `extend` adds indexes, or columns after the last. */
  | { readonly kind: 'truncate' | 'extend' | 'redefine'; readonly tables: readonly Name[] }
  | { readonly kind: 'dropDatabase'; readonly database: string };

const TOKEN =
  /\/\*M?!\d*|\/\*[\s\S]*?\*\/|(?:#|--\s).*|'(?:[^'\\]|\\[\s\S])*'|(`(?:[^`]|``)*`|"(?:[^"]|"")*"|[\w$\u0080-\uffff]+|\.)/g;
/** The first words tell a statement's kind. */
const OPENING_TOKENS = 40;
const OPENING_LENGTH = 2 ** 16;
const HARMLESS = new RegExp(
  '^(SAVEPOINT|RELEASE|XA END|ANALYZE|OPTIMIZE|FLUSH|GRANT|REVOKE|INSTALL|UNINSTALL|RENAME USER|SET (PASSWORD|DEFAULT ROLE)' +
    '|(CREATE( OR REPLACE)?|ALTER|DROP) (USER|ROLE|VIEW|ALGORITHM|DEFINER|SQL SECURITY|TRIGGER|PROCEDURE|FUNCTION|EVENT' +
    '|AGGREGATE|PACKAGE|LIBRARY|SEQUENCE|SERVER|TABLESPACE|UNDO|INSTANCE|RESOURCE|SPATIAL REFERENCE|TEMPORARY' +
    '|((UNIQUE|FULLTEXT|SPATIAL|VECTOR) )INDEX)|CREATE (TABLE|INDEX)|(CREATE|ALTER) (DATABASE|SCHEMA)' +
    // Managed services write their heartbeats as statements.
    '|(INSERT INTO|REPLACE INTO|UPDATE|DELETE FROM) `?MYSQL`? \\.)( |$)',
);

/** Each clause of ALTER TABLE that can move a column, change a value or add a cascade has one of these words. */
const REARRANGING =
  /^(FIRST|AFTER|PRIMARY|REFERENCES|PARTITION|VERSIONING|DROP|CHANGE|MODIFY|RENAME|CONVERT|ENGINE|TABLESPACE)$/i;

export const unquoted = (token: string): string =>
  /^[`"]/.test(token) ? token.slice(1, -1).replaceAll(token.charAt(0).repeat(2), token.charAt(0)) : token;

function* tokensOf(sql: string): Generator<string> {
  // MariaDB logs the prefix that sets variables for one statement.
  for (const [, token] of sql.replace(/^\s*SET\s+STATEMENT\s[\s\S]*?\sFOR\s/i, '').matchAll(TOKEN))
    if (token) yield token;
}

/** The names that stand where `isPlace` allows, with or without a database. */
function namesIn(tokens: readonly string[], database: string, isPlace: (before: string) => boolean): Name[] {
  return tokens.flatMap((token, at) => {
    const before = tokens[at - 1] ?? '';
    if (before === '.' || !isPlace(before.toUpperCase())) return [];
    const inner = tokens[at + 1] === '.' ? tokens[at + 2] : undefined;
    return inner ? { database: unquoted(token), table: unquoted(inner) } : { database, table: unquoted(token) };
  });
}

export function effectOf({ sql, database }: Statement): Effect {
  if (sql === 'BEGIN') return { kind: 'begin' };
  if (sql.startsWith('XA START')) return { kind: 'xaBegin' };
  if (sql === 'COMMIT') return { kind: 'commit' };
  if (sql === 'ROLLBACK') return { kind: 'rollback' };
  const [, outcome, name] = /^XA (COMMIT|ROLLBACK) (.*)/.exec(sql) ?? [];
  if (name) return { kind: outcome === 'COMMIT' ? 'xaCommit' : 'xaRollback', name: name.toLowerCase() };

  const first: string[] = [];
  for (const token of tokensOf(sql.slice(0, OPENING_LENGTH))) if (first.push(token) === OPENING_TOKENS) break;
  const opening = first.join(' ').toUpperCase();
  if ((opening === '' && sql.length <= OPENING_LENGTH) || HARMLESS.test(opening)) return { kind: 'none' };
  if (opening.startsWith('ROLLBACK')) return { kind: 'rollbackPart' };
  // A statement is logged in its session's character set, which may hide a name.
  if (opening.includes('\ufffd')) return { kind: 'unknown' };
  if (/^(DROP|CREATE OR REPLACE) (DATABASE|SCHEMA) /.test(opening)) {
    const named = first.findLast((_, at) => /^(DATABASE|SCHEMA|EXISTS)$/i.test(first[at - 1] ?? ''));
    return { kind: 'dropDatabase', database: unquoted(named ?? '') };
  }
  if (/^TRUNCATE /.test(opening)) {
    const tables = namesIn(first.slice(/^TRUNCATE TABLE /.test(opening) ? 2 : 1), database, (before) => before === '');
    return { kind: 'truncate', tables };
  }
  if (!/^(ALTER|DROP|RENAME|REPAIR|CREATE OR REPLACE) /.test(opening)) return { kind: 'unknown' };
  // Most of the names in an ALTER are columns, or tables that it only refers to.
  const isPlace = (before: string) => !opening.startsWith('ALTER') || /^(TABLE|EXISTS|RENAME|TO|AS)$/.test(before);
  const tokens = [...tokensOf(sql)];
  const onlyAdds = /^ALTER TABLE \S+( \. \S+)? ADD /.test(opening) && !tokens.some((token) => REARRANGING.test(token));
  return { kind: onlyAdds ? 'extend' : 'redefine', tables: namesIn(tokens, database, isPlace) };
}
