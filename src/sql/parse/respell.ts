// Spice's syntax that the engine's parser lacks or groups differently, in spellings that it reads as Spice does.
import { isIntervalUnit } from '../rewrite/intervals.ts';
import type { Token } from '../tokens.ts';

const words = (text: string): ReadonlySet<string> => new Set(text.split(' '));

/** The engine has no operators of these names, so they get the precedence that Spice gives the originals. */
export const STAND_INS: Readonly<Record<string, string>> = {
  '->': '|>',
  '->>': '|>>',
  '?': '|@',
  '^': '|^',
  '#': '|^',
  '~': '~@',
  '!~': '!~@',
  '~*': '~@*',
  '!~*': '!~@*',
};

/** Keywords after which a value starts. */
const BEFORE_VALUES = words(
  'select where and or not when then else case limit offset like ilike glob between in by on having qualify from for ' +
    'distinct all interval escape values to zone placing rows range groups first next both leading trailing date ' +
    'timestamp time set',
);
/** Keywords that follow a value. */
const AFTER_VALUES = words(
  'as from where and or not when then else end limit offset like ilike between in is group order having union except ' +
    'intersect asc desc preceding following rows row percent join on for',
);
/** In the arguments of these, an arrow after names is a lambda. */
const TAKES_LAMBDA = /^(columns|((list|array)_)?(apply|filter|reduce|transform))$/;
const UNSIGNED = words('tinyint smallint int integer bigint');

/** Words that only the engine reserves. */
export const ENGINE_KEYWORDS = words(
  'anti asof at authorization binary by collation columns describe freeze generated glob lambda map pivot positional ' +
    'qualify semi show struct summarize unpack unpivot verbose',
);

const lower = (token: Token | undefined): string =>
  token?.kind === 'word' ? token.text.toLowerCase() : (token?.text ?? '');

function endsValue(token: Token | undefined): boolean {
  if (!token) return false;
  return token.kind === 'symbol'
    ? ')]}'.includes(token.text)
    : token.kind !== 'word' || !BEFORE_VALUES.has(lower(token));
}

function startsValue(token: Token | undefined): boolean {
  if (!token) return false;
  return token.kind === 'symbol' ? token.text === '(' : token.kind !== 'word' || !AFTER_VALUES.has(lower(token));
}

/** Whether the tokens before `at` are a whole argument of the form `x` or `(x, i)`. */
function followsNames(solid: readonly Token[], at: number): boolean {
  let start = at - 1;
  if (solid[start]?.text === ')') while (start > 0 && at - start < 9 && solid[start]?.text !== '(') start--;
  else if (solid[start]?.kind !== 'word' && solid[start]?.kind !== 'quotedName') return false;
  return solid[start - 1]?.text === ',' || lower(solid[start - 2]) === 'columns';
}

/** Added to the name of an aggregate that is called with IGNORE NULLS, which the engine takes only on a window. */
export const IGNORING_NULLS = '_ignoring_nulls';

class Respeller {
  readonly changes = new Map<Token, Token>();
  readonly #solid: Token[];
  /** The place of the token before each open bracket. */
  readonly #callers: number[] = [];

  constructor(tokens: readonly Token[]) {
    this.#solid = tokens.filter(({ kind }) => kind !== 'space');
    for (const [at, { kind, text }] of this.#solid.entries()) {
      if (kind === 'word') this.#word(at);
      else if (kind === 'number') this.#number(at);
      else if (text === '*') this.#star(at);
      else if (kind !== 'symbol' && text !== '?') continue;
      else if ('([{'.includes(text)) this.#callers.push(text === '(' ? at - 1 : -1);
      else if (')]}'.includes(text)) this.#closing(at, this.#callers.pop() ?? -1);
      else if (Object.hasOwn(STAND_INS, text)) this.#operator(at, text);
    }
  }

  /** What the user wrote there, in lower case. */
  #text(at: number | undefined): string {
    const token = this.#solid[at ?? -1];
    return token?.written?.toLowerCase() ?? lower(token);
  }

  #change(at: number, ...texts: string[]): void {
    for (const [offset, text] of texts.entries()) {
      const token = this.#solid[at + offset] as Token;
      const changed: Token = { kind: 'symbol', text: ` ${text} `, start: token.start, written: token.text };
      this.#solid[at + offset] = changed;
      this.changes.set(token, changed);
    }
  }

  /** `0x1F` is bytes. The engine would read a zero with an alias. */
  #number(at: number): void {
    const [zero, rest] = this.#solid.slice(at, at + 2);
    if (zero?.text === '0' && rest?.start === zero.start + 1 && /^x[\da-f]+$/i.test(rest.text))
      this.#change(at, `X'${rest.text.slice(1)}'`, '');
  }

  #star(at: number): void {
    if (
      this.#text(at + 1) === 'except' &&
      this.#text(at + 2) === '(' &&
      !/^(select|with|from|values|\()$/.test(this.#text(at + 3))
    )
      this.#change(at + 1, 'exclude');
    // The guard has given each table an alias, so its schema adds nothing.
    for (let dot = at - 3; this.#text(at - 1) === '.' && this.#text(dot) === '.'; dot -= 2)
      this.#change(dot - 1, '', '');
  }

  /** The engine cuts the count in `INTERVAL '1.5' HOUR`, and takes a unit that it does not know for an alias. */
  #interval(at: number): void {
    const count = /^'?\s*([+-]?[\d.]+)\s*'?$/.exec(this.#text(at + 1))?.[1];
    const unit = this.#text(at + 2);
    if (count && isIntervalUnit(unit) && this.#text(at + 3) !== 'to') this.#change(at + 1, `'${count} ${unit}'`, '');
  }

  #operator(at: number, text: string): void {
    const solid = this.#solid;
    const isLambda = text === '->' && TAKES_LAMBDA.test(this.#text(this.#callers.at(-1))) && followsNames(solid, at);
    const isPrefix = /^[?#~]$/.test(text) && !endsValue(solid[at - 1]);
    if (isLambda || isPrefix || (text === '?' && !startsValue(solid[at + 1]))) return;
    this.#change(at, STAND_INS[text] as string);
  }

  /** Moves what follows a call's bracket inside it. */
  #closing(at: number, caller: number): void {
    const name = this.#text(caller);
    const next = `${this.#text(at + 1)} ${this.#text(at + 2)}`;
    if (next === 'within group' && name.startsWith('approx_percentile') && this.#text(at + 3) === '(') {
      this.#change(at, '', '', '', '');
      this.#callers.push(-1);
    } else if (next === 'respect nulls') this.#change(at + 1, '', '');
    else if (next !== 'ignore nulls') return;
    else if (this.#text(at + 3) === 'over' || !/^(first_value|last_value|array_agg)$/.test(name))
      this.#change(at, '', 'ignore', 'nulls)');
    else {
      this.#change(caller, name + IGNORING_NULLS);
      this.#change(at + 1, '', '');
    }
  }

  #word(at: number): void {
    const word = this.#text(at);
    const before = this.#text(at - 1);
    const after = this.#text(at + 1);
    const caller = this.#text(this.#callers.at(-1));
    const isType = before === '::' || (before === 'as' && /^(try_)?cast$/.test(caller));
    if (isType) {
      if (UNSIGNED.has(word) && after === 'unsigned') this.#change(at, `u${word === 'int' ? 'integer' : word}`, '');
    } else if (after === '=>' && /^(limit|column|offset|default)$/.test(word)) this.#change(at, `"${word}"`);
    else if (word === 'interval') this.#interval(at);
    else if (/^(left|right) (semi|anti) join$/.test(`${word} ${after} ${this.#text(at + 2)}`))
      this.#change(at, '', '', word === 'left' ? `${after} join` : `join by (type right_${after})`);
    else if (word === 'similar' && after === 'to') {
      if (before === 'not') this.#change(at - 1, '', '!~@@', '');
      else this.#change(at, '~@@', '');
    } else if (word === 'as' && caller === 'struct') this.#change(at, '->');
    else if (word === 'struct' && after === '(') {
      // After a member's name, or as a map's value, it goes on with a type.
      const previous = this.#solid[at - 1];
      const isInType =
        (previous?.kind !== 'symbol' && endsValue(previous)) ||
        (caller === 'map' && /^(as|::)$/.test(this.#text((this.#callers.at(-1) ?? 0) - 1)));
      if (!isInType) this.#change(at, 'row');
    }
  }
}

export function respell(tokens: readonly Token[]): readonly Token[] {
  const { changes } = new Respeller(tokens);
  return changes.size === 0 ? tokens : tokens.map((token) => changes.get(token) ?? token);
}
