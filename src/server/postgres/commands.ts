// The statements that drivers send about the connection itself.
import { quoteIdentifier, quoteString } from '../../sql/quote.ts';
import { type Token, tokenize } from '../../sql/tokens.ts';
import { unsupported } from './errors.ts';
import { DEFAULTS, Settings } from './settings.ts';

/** What a command can change. */
export class ConnectionState {
  readonly settings = new Settings();
  /** Only marked: each statement still sees the data of its own moment, as under READ COMMITTED. */
  inTransaction = false;
  /** Closes one prepared statement, or all. */
  readonly deallocate: (name?: string) => void;

  constructor(deallocate: (name?: string) => void) {
    this.deallocate = deallocate;
  }
}

/** Carries the command out, and returns its tag. */
export type Command = (state: ConnectionState) => string;

const MAY_BE_COMMAND =
  /^\s*(--|\/\*|(begin|start|commit|end|rollback|abort|savepoint|release|set|reset|discard|deallocate|close|unlisten|show)\b)/i;
const SHOW_NAMES = new Map([
  ['transaction isolation level', 'transaction_isolation'],
  ['time zone', 'timezone'],
]);

function wordOf({ kind, text }: Token): string {
  if (kind === 'word') return text.toLowerCase();
  const quote = text.charAt(0);
  return kind === 'string' || kind === 'quotedName' ? text.slice(1, -1).replaceAll(quote + quote, quote) : text;
}

/** A dotted name, such as `spice.after`, is one word. */
function wordsOf(sql: string): string[] {
  if (!MAY_BE_COMMAND.test(sql)) return [];
  const tokens = tokenize(sql).filter(({ kind, text }) => kind !== 'space' && text !== ';');
  const words: string[] = [];
  for (const [at, token] of tokens.entries()) {
    const continues = at > 0 && (token.text === '.' || tokens[at - 1]?.text === '.');
    words.push((continues ? words.pop() : '') + wordOf(token));
  }
  return words;
}

function checkIsolation(words: readonly string[]): void {
  if (!words.includes('serializable') && !words.includes('repeatable')) return;
  throw unsupported('Each statement sees the data of its own moment. Use the isolation level READ COMMITTED.');
}

function set(words: readonly string[], { settings }: ConnectionState): void {
  if (words[0] === 'local') throw unsupported('SET LOCAL is not supported. Use SET, and then RESET.');
  const rest = words[0] === 'session' ? words.slice(1) : words;
  const [name = '', , ...values] = rest[0] === 'time' ? ['timezone', ...rest.slice(1)] : rest;
  if (values.join('') === 'default') settings.reset(name);
  else settings.set(name, values.join(''));
}

/** Undefined for any other statement. */
export function readCommand(sql: string): Command | undefined {
  const [first, ...rest] = wordsOf(sql);
  const command =
    (tag: string, action: (state: ConnectionState) => unknown = () => {}): Command =>
    (state) => {
      action(state);
      return tag;
    };
  const transaction = (tag: string, open: boolean): Command =>
    command(tag, (state) => {
      checkIsolation(rest);
      state.inTransaction = open || rest.join(' ').endsWith('and chain');
    });
  const target = rest.at(-1) === 'all' ? undefined : rest.at(-1);
  switch (first) {
    case 'begin':
    case 'start':
      return transaction('BEGIN', true);
    case 'commit':
    case 'end':
      return transaction('COMMIT', false);
    case 'rollback':
    case 'abort':
      return transaction('ROLLBACK', rest.includes('to'));
    // A transaction holds no writes, and there are no cursors or listeners, so these have nothing to do.
    case 'savepoint':
    case 'release':
    case 'unlisten':
    case 'close':
      return command(first.toUpperCase());
    case 'set':
      return command('SET', (state) => (rest.includes('transaction') ? checkIsolation(rest) : set(rest, state)));
    case 'reset':
      return command('RESET', ({ settings }) => settings.reset(target));
    case 'deallocate':
      return command('DEALLOCATE', (state) => state.deallocate(target));
    case 'discard':
      return command('DISCARD ALL', (state) => target ?? [state.settings.reset(), state.deallocate()]);
    default:
      return undefined;
  }
}

/** `SHOW setting` as a query. Undefined for any other statement, SHOW TABLES included. */
export function showAsQuery(sql: string, settings: Settings): string | undefined {
  const [first, ...rest] = wordsOf(sql);
  const name = SHOW_NAMES.get(rest.join(' ')) ?? rest.join(' ').toLowerCase();
  if (first !== 'show' || !DEFAULTS.has(name)) return undefined;
  return `SELECT ${quoteString(settings.get(name))} AS ${quoteIdentifier(name)}`;
}

/** The statements of a simple query, without the empty ones. */
export function splitStatements(sql: string): string[] {
  if (!/;\s*\S|^\s*(;|--|\/\*|$)/.test(sql)) return [sql];
  const statements = [''];
  for (const { kind, text } of tokenize(sql)) {
    if (text === ';') statements.push('');
    else if (kind !== 'space' || statements.at(-1)) statements[statements.length - 1] += text;
  }
  return statements.filter(Boolean);
}
