import { UTF8 } from '../../spi/types.ts';
import type { Expr, Query } from '../../sql/ast.ts';
import { stringConstant } from '../../sql/build.ts';
import { mayHaveOffset } from '../../sql/rewrite/casts.ts';
import { bottomUp } from '../../sql/walk.ts';
import { literalText } from './text-shape.ts';

/** Text with holes: a number stands for the statement's literal at that position. */
export type Template = readonly (string | number)[];

const FIRST_MARK = 987_654_321_000_000_000n;
const MARK = /'987654321000000(\d{3})'|987654321000000(\d{3})(?:\.5)?/;
/** A cast to these is rewritten alike for any text that `isPlain`. */
const PLAIN_CAST = /^(DATE|TIMESTAMP|DOUBLE|FLOAT|DECIMAL)/i;
const NANOSECONDS = /:\d\d\.\d{7}/;
const COMPARISON = /^(=|<>|!=|[<>]=?|!?~~\*?)$/;

/** A literal of the same type that tells its position. */
export const markFor = (literal: string, at: number): string =>
  literal[0] === "'"
    ? `'${FIRST_MARK + BigInt(at)}'`
    : `${FIRST_MARK + BigInt(at)}${literal.includes('.') ? '.5' : ''}`;

function comparedWithColumn(expr: Expr): readonly Expr[] {
  if (expr.kind === 'in') return expr.operand.kind === 'column' ? expr.list : [];
  if (expr.kind === 'between') return expr.operand.kind === 'column' ? [expr.low, expr.high] : [];
  if (expr.kind !== 'binary' || !COMPARISON.test(expr.operator)) return [];
  return expr.left.kind === 'column' ? [expr.right] : expr.right.kind === 'column' ? [expr.left] : [];
}

/** The texts of the constants that are compared with a column. No rewrite depends on those that are `isPlain`. */
export function comparedConstants(query: Query): Set<string> {
  const texts = new Set<string>();
  bottomUp({
    expr(expr) {
      for (const compared of comparedWithColumn(expr)) {
        const isText =
          compared.kind === 'cast' && compared.operand.kind === 'constant' && compared.operand.type === 'string';
        const value = isText && PLAIN_CAST.test(compared.type) ? compared.operand : compared;
        if (value.kind === 'constant') texts.add(value.text);
      }
      return expr;
    },
  }).query(query);
  return texts;
}

/** A LIKE pattern with an escape is rewritten, and so is a time with an offset or nanoseconds. */
export const isPlain = (literal: string): boolean =>
  literal[0] !== "'" ||
  !(
    literal.includes('\\') ||
    NANOSECONDS.test(literal) ||
    mayHaveOffset({ expr: stringConstant(literalText(literal)), type: UTF8 })
  );

/** Cuts text at its marks. Undefined if one is repeated, as it is in a column's name. */
export function templateOf(marked: string): Template | undefined {
  const pieces: (string | undefined)[] = marked.split(MARK);
  const template = pieces.flatMap((piece, at) => (piece === undefined ? [] : at % 3 === 0 ? piece : Number(piece)));
  const holes = template.filter((piece) => typeof piece === 'number');
  return new Set(holes).size === holes.length ? template : undefined;
}

export function filled(template: Template, literals: readonly string[]): string {
  let text = '';
  for (const piece of template) text += typeof piece === 'string' ? piece : literals[piece];
  return text;
}
