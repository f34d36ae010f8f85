/*
 * Finds a statement's shape without tokens or a parse, by cutting out what looks like a literal. The pattern knows nothing
 * of comments or quoted names, so a cut may vary only if the first statement of its shape had a literal token exactly
 * there. If every other cut has the same text too, two statements of a shape have the same tokens but for those literals.
 */
import { unquoteString } from '../../sql/quote.ts';
import type { Token } from '../../sql/tokens.ts';

export interface TextShape {
  /** The same for statements that differ only in their cuts. */
  readonly key: string;
  /** The value of each cut. */
  readonly literals: readonly string[];
}

const LITERAL = /'[^']*(?:''[^']*)*'|(?<![\w$?.])(?:0|[1-9]\d{0,17})(?:\.\d{1,18})?(?![\w.])/g;

/** `sql` must hold no NUL. */
export function textShapeOf(sql: string): TextShape {
  const literals: string[] = [];
  const key = sql.replace(LITERAL, (literal) => {
    const isString = literal[0] === "'";
    literals.push(isString ? unquoteString(literal) : literal);
    return isString ? '\0s' : literal.includes('.') ? '\0d' : '\0n';
  });
  return { key, literals };
}

/** Gives the way to find which cut a token is, if it is exactly one. */
export function cutsOf(sql: string): (token: Token) => number | undefined {
  const cuts = new Map([...sql.matchAll(LITERAL)].map((cut, at) => [cut.index, { at, text: cut[0] }]));
  return ({ start, text }) => (cuts.get(start)?.text === text ? cuts.get(start)?.at : undefined);
}
