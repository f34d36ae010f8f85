/*
 * Turns the Postgres-only spellings in catalog queries into SQL that the runtime has. The result meets the guard like
 * any other query.
 */
import { PG_CATALOG } from '../../../catalog/catalog.ts';
import { DEFAULT_SCHEMA, splitDottedName } from '../../../contracts/table-name.ts';
import { singleStatement } from '../../../sql/parse/statement.ts';
import type { Token } from '../../../sql/tokens.ts';
import { PgError } from '../errors.ts';
import { PG_TYPES } from '../types.ts';
import { type CatalogContext, FUNCTIONS, KEYWORDS } from './functions.ts';
import { oidOf, TABLES } from './tables.ts';

export type { CatalogContext };

export interface Translation {
  readonly sql: string;
  /** Set if the query joins a table that is always empty: a query with as many columns, and no rows. */
  readonly withoutRows?: string | undefined;
}

const MENTIONS_CATALOG = new RegExp(`\\b(pg_\\w|reg(class|type)\\b|(${[...FUNCTIONS.keys()].join('|')})\\b)`, 'i');
/** Nested calls can multiply their arguments. */
const MAX_GROWTH = 1024 * 1024;
const CAST_TYPES = new Map(Object.entries({ oid: 'INTEGER', name: 'VARCHAR', '"char"': 'VARCHAR' }));
const IDENTIFIER_TYPES = new Set(['regclass', 'regtype', 'regproc', 'regnamespace']);

/** A token, and whether space came before it. */
interface Word extends Token {
  readonly lower: string;
  readonly gap: string;
}

function wordsOf(sql: string): Word[] {
  const tokens = singleStatement(sql);
  const all = tokens.flatMap((token, at) => {
    const gap = tokens[at - 1]?.kind === 'space' ? ' ' : '';
    return token.kind === 'space' ? [] : { ...token, lower: token.text.toLowerCase(), gap };
  });
  // The schema's name is put back where it belongs to a table.
  const isQualifier = (at: number): boolean =>
    /^"?pg_catalog"?$/.test(all[at]?.lower ?? '') && all[at + 1]?.text === '.';
  return all.flatMap((word, at) =>
    isQualifier(at) || isQualifier(at - 1) ? [] : isQualifier(at - 2) ? { ...word, gap: ' ' } : word,
  );
}

const isTableAt = (words: readonly Word[], at: number): boolean =>
  Object.hasOwn(TABLES, words[at]?.lower.replaceAll('"', '') ?? '') &&
  /^(from|join|,|\()$/.test(words[at - 1]?.lower ?? '') &&
  words[at + 1]?.text !== '.';

const depthChange = ({ kind, text }: Word): number =>
  kind !== 'symbol' ? 0 : '(['.includes(text) ? 1 : ')]'.includes(text) ? -1 : 0;

/** The places of the commas inside the bracket at `open`, and then of the bracket that closes it. */
function argumentEnds(words: readonly Word[], open: number): number[] {
  const ends: number[] = [];
  for (let at = open + 1, depth = 0; at < words.length; at++) {
    depth += depthChange(words[at] as Word);
    if (depth < 0) return [...ends, at];
    if (depth === 0 && words[at]?.text === ',') ends.push(at);
  }
  throw new PgError('42601', 'A bracket is not closed.');
}

function identifierOf(type: string, literal: string): string {
  const [name = '', schema = DEFAULT_SCHEMA] = (splitDottedName(literal.slice(1, -1)) ?? [])
    .map(({ text }) => text)
    .reverse();
  if (/^\d+$/.test(name)) return name;
  if (type === 'regclass') return String(oidOf(schema, name));
  const oid = type === 'regtype' && PG_TYPES.find((each) => each.name === name || each.sqlName === name)?.oid;
  return oid ? String(oid) : `'${name}'`;
}

function spell(words: readonly Word[], context: CatalogContext, readsCatalog: boolean): string {
  const lower = (at: number): string => words[at]?.lower ?? '';

  /** The SQL for the words from `at` on, and the place of the last one that it stands for. */
  function next(at: number): [sql: string, last: number] {
    const { text, kind } = words[at] as Word;
    const isOwnWord = kind === 'word' && lower(at - 1) !== '.' && lower(at - 1) !== 'as';
    const isCall = lower(at + 1) === '(';
    const expand = isOwnWord ? (isCall ? FUNCTIONS : KEYWORDS).get(lower(at)) : undefined;
    if (expand) {
      const ends = isCall ? argumentEnds(words, at + 1) : [];
      const args = ends.map((end, index) => range((ends[index - 1] ?? at + 1) + 1, end)).filter(Boolean);
      const last = ends.at(-1) ?? at;
      const isWholeColumn = selectListStarts.has(at) && /^(,|from|)$/.test(lower(last + 1));
      return [expand(args, context) + (isWholeColumn ? ` AS "${lower(at)}"` : ''), last];
    }
    if (isTableAt(words, at)) return [`${PG_CATALOG}.${text}`, at];
    if (kind === 'string' && lower(at + 1) === '::' && IDENTIFIER_TYPES.has(lower(at + 2)))
      return [identifierOf(lower(at + 2), text), at + 2];
    if (!readsCatalog) return [text, at];
    if (text === '::' && IDENTIFIER_TYPES.has(lower(at + 1))) return ['', at + 1];
    if (text === '::' && CAST_TYPES.has(lower(at + 1))) return [`::${CAST_TYPES.get(lower(at + 1))}`, at + 1];
    if (lower(at) === 'collate') return ['', at + 1];
    if (lower(at) === 'operator' && isCall) return [` ${lower(at + 2)} `, at + 3];
    return [text, at];
  }

  function range(from: number, to: number): string {
    let sql = '';
    for (let at = from; at < to; at++) {
      const [piece, last] = next(at);
      sql += (words[at] as Word).gap + piece;
      if (sql.length > MAX_GROWTH + (words.at(-1)?.start ?? 0))
        throw new PgError('54001', 'The catalog query is too complex.');
      at = last;
    }
    return sql;
  }

  const selectListStarts = new Set(outline(words).columnStarts);
  return range(0, words.length);
}

/** Where each column of the outermost SELECT starts, and whether it joins an empty table in a way that leaves no rows. */
function outline(words: readonly Word[]): { columnStarts: number[]; findsNothing: boolean } {
  const columnStarts = words[0]?.lower === 'select' ? [1] : [];
  let depth = 0;
  let inList = columnStarts.length > 0;
  let findsNothing = false;
  for (const [at, word] of words.entries()) {
    depth += depthChange(word);
    if (depth === 0 && /^(from|union)$/.test(word.lower)) inList = false;
    if (depth === 0 && inList && word.text === ',') columnStarts.push(at + 1);
    const isOuterJoin = /^(left|outer)$/.test(words[at - 2]?.lower ?? '');
    if (!inList && !isOuterJoin && isTableAt(words, at)) findsNothing ||= !TABLES[word.lower]?.rows;
  }
  return { columnStarts, findsNothing };
}

/** A statement that does not use Postgres's catalog is left exactly as it is. */
export function translate(sql: string, context: CatalogContext): Translation {
  if (!MENTIONS_CATALOG.test(sql)) return { sql };
  const words = wordsOf(sql);
  const readsCatalog = words.some((_, at) => isTableAt(words, at));
  const usesFunction = words.some(
    ({ lower }, at) => KEYWORDS.has(lower) || (FUNCTIONS.has(lower) && words[at + 1]?.text === '('),
  );
  if (!readsCatalog && !usesFunction && !/pg_catalog\.|::\s*reg/i.test(sql)) return { sql };
  const { columnStarts, findsNothing } = outline(words);
  const columns = columnStarts.map((_, at) => `CAST(NULL AS VARCHAR) AS column${at + 1}`);
  const withoutRows = findsNothing && columns.length > 0 ? `SELECT ${columns.join(', ')} WHERE false` : undefined;
  return { sql: spell(words, context, readsCatalog), withoutRows };
}
