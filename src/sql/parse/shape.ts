import { SpiceError } from '../../contracts/errors.ts';
import type { Constant } from '../ast.ts';
import { unquoteString } from '../quote.ts';
import type { Token } from '../tokens.ts';

/** A query's text with the literals that vary between requests taken out, so one parse serves them all. */
export interface Shape {
  /** The text for the parser, a piece for each token. Placeholders are `$v0`, `$v1` and so on. */
  readonly pieces: readonly string[];
  /** What each placeholder stands for: a literal of this request, or the name of a user's parameter. */
  readonly slots: readonly (Constant | string)[];
}

const MAX_LIFTED_LITERALS = 256;
const BEFORE_A_VALUE = new Set(['=', '<', '>', '<=', '>=', '<>', '!=', 'like', 'between', 'and', 'limit', 'offset']);

/** Unquoted names fold to lower case, as in Spice, where only ASCII letters do. */
export const foldCase = (word: string): string =>
  /[\u0080-\uffff]/.test(word) ? word.replace(/[A-Z]+/g, (run) => run.toLowerCase()) : word.toLowerCase();

function literalOf({ kind, text }: Token): Constant | undefined {
  if (kind === 'string') return { kind: 'constant', type: 'string', text: unquoteString(text) };
  if (kind !== 'number' || !/^(0|[1-9]\d{0,17})(\.\d{1,18})?$/.test(text)) return undefined;
  return { kind: 'constant', type: text.includes('.') ? 'decimal' : 'integer', text };
}

function parameterName(text: string, unnumbered: number): string {
  if (text === '?') return `${unnumbered}`;
  const name = text.slice(1);
  return /^\d+$/.test(name) ? `${Number(name)}` : name;
}

/** With `lift`, literals that are compared with something, listed after IN or given to LIMIT become slots. */
export function shapeOf(tokens: readonly Token[], lift: boolean): Shape {
  const slots: (Constant | string)[] = [];
  let previous = '';
  let inList = false;
  let unnumbered = 0;
  let named = false;
  const pieces = tokens.map((token) => {
    if (token.kind === 'space') return ' ';
    const text = token.kind === 'word' ? foldCase(token.text) : token.text;
    const wanted = lift && slots.length < MAX_LIFTED_LITERALS && (inList || BEFORE_A_VALUE.has(previous));
    let slot: Constant | string | undefined = wanted ? literalOf(token) : undefined;
    if (token.kind === 'placeholder') {
      if (text === '?') unnumbered++;
      else named = true;
      slot = parameterName(text, unnumbered);
    }
    inList = text === '(' ? previous === 'in' : inList && (text === ',' || slot !== undefined);
    previous = text;
    return slot === undefined ? text : ` $v${slots.push(slot) - 1} `;
  });
  if (named && unnumbered > 0) {
    throw new SpiceError('invalid_query', 'A statement cannot mix ? with $1 or :name placeholders. Use one kind.');
  }
  return { pieces, slots };
}
