import { SpiceError } from '../../contracts/errors.ts';
import type { Constant } from '../ast.ts';
import { unquoteString } from '../quote.ts';
import type { Token } from '../tokens.ts';

/** A query's text with the literals that vary between requests taken out, so one parse serves them all. */
export interface Shape {
  /** The text for the parser, a piece for each token. Placeholders are `$v0`, `$v1` and so on. */
  readonly pieces: readonly string[];
  /** What each placeholder stands for: a literal token of this request, or the name of a user's parameter. */
  readonly slots: readonly (Token | string)[];
}

const MAX_LIFTED_LITERALS = 256;
const BEFORE_A_VALUE = new Set([
  '=',
  '<',
  '>',
  '<=',
  '>=',
  '<>',
  '!=',
  'like',
  'ilike',
  'between',
  'and',
  'limit',
  'offset',
]);
/** Not the minus, which the parser makes part of a number that follows it. */
const OPERATOR = /^([+*/%]|\|\|)$/;
const BEFORE_A_LIST = /^(in|any|all|array|row|cast|lower|upper|concat)$/;
const LITERAL_TYPE = /^(date|timestamp|timestamptz|uuid)$/;

/** Unquoted names fold to lower case, as in Spice, where only ASCII letters do. */
export const foldCase = (word: string): string =>
  /[\u0080-\uffff]/.test(word) ? word.replace(/[A-Z]+/g, (run) => run.toLowerCase()) : word.toLowerCase();

const isLiftable = ({ kind, text }: Token): boolean =>
  kind === 'string' || (kind === 'number' && /^(0|[1-9]\d{0,17})(\.\d{1,18})?$/.test(text));

/** The constant of a token that has been lifted. */
export const literalOf = ({ kind, text }: Token): Constant =>
  kind === 'string'
    ? { kind: 'constant', type: 'string', text: unquoteString(text) }
    : { kind: 'constant', type: text.includes('.') ? 'decimal' : 'integer', text };

function parameterName(text: string, unnumbered: number): string {
  if (text === '?') return `${unnumbered}`;
  const name = text.slice(1);
  return /^\d+$/.test(name) ? `${Number(name)}` : name;
}

/** With `lift`, literals that are compared or computed with, alone or in a list, or given to LIMIT become slots. */
export function shapeOf(tokens: readonly Token[], lift: boolean): Shape {
  const slots: (Token | string)[] = [];
  const pieces: string[] = [];
  /** For each open bracket, whether it holds a list of values. */
  const lists: boolean[] = [];
  let previous = '';
  /** The place of a type that stands where a value is expected, as in `> DATE '2024-01-31'`. */
  let typeAt: number | undefined;
  let unnumbered = 0;
  let named = false;
  const slotFor = (slot: Token | string): string => ` $v${slots.push(slot) - 1} `;
  for (const token of tokens) {
    if (token.kind === 'space') {
      pieces.push(' ');
      continue;
    }
    const text = token.kind === 'word' ? foldCase(token.text) : token.text;
    const expectsValue =
      BEFORE_A_VALUE.has(previous) || OPERATOR.test(previous) || (lists.at(-1) === true && /^[(,[]$/.test(previous));
    const mayLift = lift && slots.length < MAX_LIFTED_LITERALS && isLiftable(token);
    if (token.kind === 'placeholder') {
      if (text === '?') unnumbered++;
      else named = true;
      pieces.push(slotFor(parameterName(text, unnumbered)));
    } else if (mayLift && token.kind === 'string' && typeAt !== undefined) {
      pieces[typeAt] = '';
      pieces.push(` cast(${slotFor(token)} as ${previous})`);
    } else pieces.push(mayLift && expectsValue ? slotFor(token) : text);
    if (text === '(' || text === '[') lists.push(expectsValue || BEFORE_A_LIST.test(previous));
    else if (text === ')' || text === ']') lists.pop();
    else if (text === 'select' || text === 'from') lists.fill(false, -1);
    typeAt = expectsValue && LITERAL_TYPE.test(text) ? pieces.length - 1 : undefined;
    previous = text;
  }
  if (named && unnumbered > 0) {
    throw new SpiceError('invalid_query', 'A statement cannot mix ? with $1 or :name placeholders. Use one kind.');
  }
  return { pieces, slots };
}
