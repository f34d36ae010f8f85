import { unquoteString } from '../../sql/quote.ts';
import type { Token } from '../../sql/tokens.ts';

/** A statement's text, cut at its plain strings and numbers. */
export interface TextShape {
  /** The same for statements that differ only in those literals. */
  readonly key: string;
  /** As written. */
  readonly literals: readonly string[];
}

const MAX_LENGTH = 2048;
const LITERAL = /'[^']*(?:''[^']*)*'|(?<![\w$?.])(?:(?:0|[1-9]\d{0,8})\.\d{1,9}|0|[1-9]\d{0,17})(?![\w.])/g;

/** Text that no literal can hold. */
export const ILL_FORMED = /\0|\p{Surrogate}/u;

/** Lookups, word searches and quick queries each ask for the same request's shape. */
let last: { readonly sql: string; readonly shape: TextShape } | undefined;

/** It knows nothing of comments or quoted names, so only a shape that has passed `agreesWith` may be trusted. */
export function textShapeOf(sql: string): TextShape | undefined {
  if (last?.sql === sql) return last.shape;
  if (sql.length > MAX_LENGTH || sql.includes('\0')) return undefined;
  const literals: string[] = [];
  const key = sql.replace(LITERAL, (literal) => {
    literals.push(literal);
    return literal[0] === "'" ? '\0s' : literal.includes('.') ? '\0d' : '\0n';
  });
  last = { sql, shape: { key, literals } };
  return last.shape;
}

/** Whether the cuts are at the literal tokens and nowhere else. Every text of this shape then has the same tokens. */
export function agreesWith(sql: string, tokens: readonly Token[]): boolean {
  const literals = tokens.filter(({ kind }) => kind === 'string' || kind === 'number' || kind === 'otherString');
  const cuts = [...sql.matchAll(LITERAL)];
  return (
    cuts.length === literals.length &&
    cuts.every((cut, at) => cut.index === literals[at]?.start && cut[0] === literals[at]?.text)
  );
}

export const literalText = (literal: string): string => (literal[0] === "'" ? unquoteString(literal) : literal);
