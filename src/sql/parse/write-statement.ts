import { SpiceError } from '../../contracts/errors.ts';
import { splitDottedName } from '../../contracts/table-name.ts';
import { type Token, tokenize } from '../tokens.ts';
import { foldCase } from './shape.ts';
import { singleStatement } from './statement.ts';

/**
 * An INSERT, UPDATE or DELETE, as a head and a query. The engine's parser gives trees only for queries, and this way a
 * write meets the same guard as they do.
 */
export interface WriteStatement {
  readonly kind: 'insert' | 'update' | 'delete';
  readonly path: readonly string[];
  /** The columns that the query's values go to. Undefined for an INSERT that lists none. */
  readonly columns: readonly string[] | undefined;
  /** An INSERT's query. For the others, `SELECT values FROM table WHERE condition`. */
  readonly tokens: readonly Token[];
}

/** The column that the word DEFAULT is read as. */
export const DEFAULT_MARK = 'spice:default';

export const USAGE = {
  insert: 'INSERT INTO table [(column, ...)] followed by VALUES or a query',
  update: 'UPDATE table [AS alias] SET column = value, ... [WHERE condition]',
  delete: 'DELETE FROM table [AS alias] [WHERE condition]',
};

const MAY_WRITE = /\b(insert|update|delete)\b/i;
const QUERY_STARTS = new Set(['select', 'with', 'from', 'values', '(']);
const JOIN_FIX = 'Read the other table in a subquery.';

const isKind = (word: string): word is WriteStatement['kind'] => Object.hasOwn(USAGE, word);
const wordOf = (token: Token | undefined): string => token?.text.toLowerCase() ?? '';

function depthChange({ kind, text }: Token): number {
  if (kind !== 'symbol') return 0;
  return '([{'.includes(text) ? 1 : ')]}'.includes(text) ? -1 : 0;
}

/** Walks a statement's tokens, over spaces and comments. */
class Cursor {
  readonly #tokens: readonly Token[];
  #at = 0;

  constructor(tokens: readonly Token[]) {
    this.#tokens = tokens;
  }

  peek(ahead = 0): Token | undefined {
    for (let at = this.#at, left = ahead; at < this.#tokens.length; at++) {
      if (this.#tokens[at]?.kind !== 'space' && left-- === 0) return this.#tokens[at];
    }
    return undefined;
  }

  next(): Token | undefined {
    const token = this.peek();
    if (token) this.#at = this.#tokens.indexOf(token, this.#at) + 1;
    return token;
  }

  take(word: string): boolean {
    return wordOf(this.peek()) === word && this.next() !== undefined;
  }

  /** The tokens up to the first one outside brackets that `stops`, or to the end. */
  until(stops: (word: string, previous: string) => boolean): Token[] {
    const start = this.#at;
    let depth = 0;
    let previous = '';
    for (; this.#at < this.#tokens.length; this.#at++) {
      const token = this.#tokens[this.#at] as Token;
      if (token.kind === 'space') continue;
      if (depth === 0 && previous !== '.' && stops(wordOf(token), previous)) break;
      depth += depthChange(token);
      previous = depth === 0 ? wordOf(token) : '';
    }
    return this.#tokens.slice(start, this.#at);
  }
}

class WriteReader {
  readonly #cursor: Cursor;
  readonly #kind: WriteStatement['kind'];

  constructor(cursor: Cursor, kind: WriteStatement['kind']) {
    this.#cursor = cursor;
    this.#kind = kind;
  }

  read(): WriteStatement {
    const kind = this.#kind;
    if (kind !== 'update') this.#expect(kind === 'insert' ? 'into' : 'from');
    const table = [this.#nameToken()];
    while (wordOf(this.#cursor.peek()) === '.') table.push(this.#expect('.'), this.#nameToken());
    const path = table.filter(({ text }) => text !== '.').map(nameOf);
    if (path.length > 3) throw this.#refusal('A table name has at most three parts.');
    const statement = { kind, path, ...(kind === 'insert' ? this.#insert() : this.#choice(table)) };
    if (this.#cursor.peek()) throw this.#unexpected();
    return statement;
  }

  #insert(): Pick<WriteStatement, 'columns' | 'tokens'> {
    const cursor = this.#cursor;
    let columns: string[] | undefined;
    if (!QUERY_STARTS.has(wordOf(cursor.peek(1))) && cursor.take('(')) {
      columns = [];
      do columns.push(nameOf(this.#nameToken()));
      while (cursor.take(','));
      this.#expect(')');
    }
    if (!QUERY_STARTS.has(wordOf(cursor.peek()))) throw this.#unexpected();
    const isValues = wordOf(cursor.peek()) === 'values';
    const tokens = cursor.until((word, previous) => word === 'returning' || (previous === 'on' && word === 'conflict'));
    if (wordOf(cursor.peek()) === 'conflict') throw this.#refusal('ON CONFLICT is not supported.');
    const marked = (token: Token): Token =>
      token.kind === 'word' && wordOf(token) === 'default'
        ? { ...token, kind: 'quotedName', text: `"${DEFAULT_MARK}"` }
        : token;
    return { columns, tokens: isValues ? tokens.map(marked) : tokens };
  }

  #choice(table: readonly Token[]): Pick<WriteStatement, 'columns' | 'tokens'> {
    const cursor = this.#cursor;
    const alias = cursor.until((word) => ['set', 'where', 'using', 'returning'].includes(word));
    const columns: string[] = [];
    let values: Token[] = this.#kind === 'delete' ? this.#spelt('NULL') : [];
    if (this.#kind === 'update') {
      this.#expect('set');
      do {
        if (columns.push(nameOf(this.#nameToken())) > 1) values.push(...this.#spelt(','));
        values = values.concat(this.#assignedValue());
      } while (cursor.take(','));
    }
    const joined = wordOf(cursor.peek()) === (this.#kind === 'update' ? 'from' : 'using');
    if (joined) throw this.#refusal(`${cursor.peek()?.text.toUpperCase()} is not supported here. ${JOIN_FIX}`);
    const where = wordOf(cursor.peek()) === 'where' ? cursor.until((word) => word === 'returning') : [];
    const tokens = [this.#spelt('SELECT'), values, this.#spelt('FROM'), table, alias, this.#spelt(''), where].flat();
    return { columns, tokens };
  }

  #assignedValue(): Token[] {
    // In `a=-1` the sign and the equals sign are one token.
    const equals = this.#cursor.peek();
    if (equals?.kind !== 'symbol' || !equals.text.startsWith('=')) throw this.#unexpected();
    this.#cursor.next();
    const value = this.#cursor.until(
      (word, previous) => [',', 'where', 'returning'].includes(word) || (word === 'from' && previous !== 'distinct'),
    );
    if (value.every(({ kind }) => kind === 'space')) throw this.#unexpected();
    return equals.text === '=' ? value : [{ ...equals, text: equals.text.slice(1) }, ...value];
  }

  /** Tokens of our own. An error in them is placed where the cursor stands. */
  #spelt(text: string): Token[] {
    return tokenize(` ${text} `).map((token) => ({ ...token, start: this.#cursor.peek()?.start ?? 0 }));
  }

  #nameToken(): Token {
    const token = this.#cursor.peek();
    if (token?.kind !== 'word' && token?.kind !== 'quotedName') throw this.#unexpected();
    return this.#cursor.next() as Token;
  }

  #expect(word: string): Token {
    if (wordOf(this.#cursor.peek()) !== word) throw this.#unexpected();
    return this.#cursor.next() as Token;
  }

  #unexpected(): SpiceError {
    const token = this.#cursor.peek();
    if (wordOf(token) === 'returning') return this.#refusal('RETURNING is not supported.');
    return this.#refusal(token ? `Syntax error at "${token.text.slice(0, 80)}".` : 'The statement ends too early.');
  }

  #refusal(problem: string): SpiceError {
    return new SpiceError('invalid_query', `${problem} Write ${USAGE[this.#kind]}.`);
  }
}

const nameOf = ({ kind, text }: Token): string =>
  kind === 'word' ? foldCase(text) : (splitDottedName(text)?.[0]?.text ?? '');

/** A quick test that no write fails. */
export const mayWrite = (sql: string): boolean => MAY_WRITE.test(sql);

/** Undefined when the SQL is another kind of statement. */
export function readWrite(sql: string): WriteStatement | undefined {
  if (!mayWrite(sql)) return undefined;
  const cursor = new Cursor(singleStatement(sql));
  const ctes =
    wordOf(cursor.peek()) === 'with'
      ? cursor.until((word, previous) => previous === ')' && (isKind(word) || QUERY_STARTS.has(word)))
      : [];
  const kind = wordOf(cursor.next());
  if (!isKind(kind)) return undefined;
  const statement = new WriteReader(cursor, kind).read();
  return { ...statement, tokens: [...ctes, ...statement.tokens] };
}
