import { SpiceError } from '../../contracts/errors.ts';
import { splitDottedName } from '../../contracts/table-name.ts';
import { type Token, tokenize } from '../tokens.ts';
import { checkLimits } from './limits.ts';

export const MAX_SQL_LENGTH = 4 * 1024 * 1024;

/** A statement told apart by its first words. Only the query inside it goes to the parser. */
export type Statement =
  | { readonly kind: 'query' | 'explain' | 'explainAnalyze' | 'describeQuery'; readonly tokens: readonly Token[] }
  | { readonly kind: 'showTables' }
  | { readonly kind: 'describeTable' | 'showColumns'; readonly path: readonly string[] };

const WRITES = new Set('insert update delete merge truncate create drop alter copy import export comment'.split(' '));
const COMMANDS = new Set(
  'attach detach use set reset pragma call install load force checkpoint vacuum analyze summarize prepare execute deallocate begin start commit rollback abort end'.split(
    ' ',
  ),
);
const QUERY_STARTS = new Set(['select', 'with', 'from', 'values', '(']);

const invalid = (message: string): SpiceError => new SpiceError('invalid_query', message);

export const readOnlyError = (what: string): SpiceError =>
  new SpiceError(
    'read_only',
    `${what} is not allowed here: the catalog is read-only, and only an INSERT, UPDATE or DELETE by itself changes rows.`,
  );

/** The tokens of the one statement, without the semicolons and space around it. */
export function singleStatement(sql: string): Token[] {
  if (sql.length > MAX_SQL_LENGTH) throw invalid('The SQL is longer than the limit of 4 MiB.');
  if (sql.includes('\0')) throw invalid('The SQL holds a NUL character. Write it as chr(0), or pass a parameter.');
  const all = tokenize(sql);
  const matters = (token: Token): boolean => token.kind !== 'space' && token.text !== ';';
  const first = all.findIndex(matters);
  if (first < 0) throw invalid('The request holds no SQL statement.');
  const tokens = all.slice(first, all.findLastIndex(matters) + 1);
  if (tokens.some(({ text }) => text === ';'))
    throw invalid('A request can hold only one SQL statement. Send each on its own.');
  checkLimits(tokens);
  return tokens;
}

const firstWord = (tokens: readonly Token[]): string => tokens[0]?.text.toLowerCase() ?? '';

function afterFirstWord(tokens: readonly Token[]): readonly Token[] {
  const next = tokens.findIndex((token, index) => index > 0 && token.kind !== 'space');
  return next < 0 ? [] : tokens.slice(next);
}

function tablePath(tokens: readonly Token[], usage: string): string[] {
  const valid = tokens.every(({ kind, text }) => kind === 'word' || kind === 'quotedName' || text === '.');
  const parts = valid ? splitDottedName(tokens.map((token) => token.text).join('')) : undefined;
  if (!parts) throw invalid(`Expected a table name, as in ${usage} my_table.`);
  return parts.map((part) => part.text);
}

function readShow(tokens: readonly Token[]): Statement {
  const rest = afterFirstWord(tokens);
  if (firstWord(tokens) === 'tables' && rest.length === 0) return { kind: 'showTables' };
  if (firstWord(tokens) === 'columns' && ['from', 'in'].includes(firstWord(rest))) {
    return { kind: 'showColumns', path: tablePath(afterFirstWord(rest), 'SHOW COLUMNS FROM') };
  }
  throw invalid('SHOW supports only SHOW TABLES and SHOW COLUMNS FROM my_table. For more, query information_schema.');
}

function queryTokens(tokens: readonly Token[]): readonly Token[] {
  const word = firstWord(tokens);
  if (WRITES.has(word)) throw readOnlyError(word.toUpperCase());
  if (COMMANDS.has(word)) {
    throw invalid(`${word.toUpperCase()} is not supported. Use SELECT, SHOW, DESCRIBE or EXPLAIN.`);
  }
  return tokens;
}

export function readStatement(sql: string): Statement {
  const tokens = singleStatement(sql);
  switch (firstWord(tokens)) {
    case 'show':
      return readShow(afterFirstWord(tokens));
    case 'describe':
    case 'desc': {
      const rest = afterFirstWord(tokens);
      if (QUERY_STARTS.has(firstWord(rest))) return { kind: 'describeQuery', tokens: rest };
      return { kind: 'describeTable', path: tablePath(rest, 'DESCRIBE') };
    }
    case 'explain': {
      let rest = afterFirstWord(tokens);
      const analyze = firstWord(rest) === 'analyze';
      if (analyze) rest = afterFirstWord(rest);
      if (firstWord(rest) === 'verbose') rest = afterFirstWord(rest);
      return { kind: analyze ? 'explainAnalyze' : 'explain', tokens: queryTokens(rest) };
    }
    default:
      return { kind: 'query', tokens: queryTokens(tokens) };
  }
}
