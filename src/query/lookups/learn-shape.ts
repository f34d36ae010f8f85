import type { Catalog } from '../../catalog/catalog.ts';
import type { Query } from '../../sql/ast.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import { readStatement } from '../../sql/parse/statement.ts';
import { bottomUp } from '../../sql/walk.ts';
import { type CompiledQuery, compile, planKeyOf } from '../compile.ts';
import { bindParameters } from '../parameters.ts';
import type { Parameter } from '../request.ts';
import type { CheckedStatement } from '../statement-memo.ts';
import { freeConstants } from './holes.ts';
import { filled, holesOf, markFor, type Template, templateOf } from './template.ts';
import { agreesWith, literalText, withLiterals } from './text-shape.ts';

const MAX_LITERALS = 256;

/** One compiled query that stands for every statement of a shape. */
export interface LearntShape {
  /** By position, the literals that must be the same. The others are holes. */
  readonly fixed: readonly (string | undefined)[];
  /** With a mark in each hole. */
  readonly compiled: CompiledQuery;
  readonly key: Template;
}

/** A quick query that gives up is run again, which a user's own function or a model would notice. */
function mayRunTwice({ guarded, mentions, callsModels }: CompiledQuery): boolean {
  let callsVolatile = false;
  bottomUp({
    expr(expr) {
      callsVolatile ||= expr.kind === 'call' && Boolean(expr.defined?.volatile);
      return expr;
    },
  }).query(guarded);
  return !callsVolatile && !callsModels && !mentions.some(({ dataset }) => dataset.volatile);
}

/** The query with `marks` in place of some of its `values`. */
async function marked(
  parser: Parser,
  { sql: asked, parameters = new Map() }: CheckedStatement,
  values: readonly string[],
  marks: readonly (string | undefined)[],
): Promise<Query> {
  const sql = withLiterals(
    asked,
    values.map((value, at) => marks[at] ?? value),
  );
  const statement = readStatement(sql);
  const { query } = await parser.parse(sql, 'tokens' in statement ? statement.tokens : []);
  const bound = [...parameters].map(([name, { type, text }], at): [string, Parameter] => {
    const mark = marks[values.length - parameters.size + at];
    return [name, { type, text: mark === undefined ? text : literalText(mark) }];
  });
  return parameters.size > 0 ? bindParameters(query, new Map(bound)) : query;
}

/** Undefined unless the marked query, with these `literals` put back, is exactly the statement's own. */
export async function learnShape(
  statement: CheckedStatement,
  literals: readonly string[],
  { parser, catalog }: { readonly parser: Parser; readonly catalog: Catalog },
): Promise<LearntShape | undefined> {
  const { sql, tokens, parameters, compiled: asked } = statement;
  if (literals.length > MAX_LITERALS || !agreesWith(sql, tokens) || !mayRunTwice(asked)) return undefined;
  // A parameter that is used twice may be compared in one place, and steer a rewrite in the other.
  if (tokens.filter(({ kind }) => kind === 'placeholder').length !== (parameters?.size ?? 0)) return undefined;
  const marks = literals.map(markFor);
  const withHoles = async (isHole: (at: number) => boolean): Promise<LearntShape> => {
    const holes = marks.map((mark, at) => (isHole(at) ? mark : undefined));
    const compiled = compile(await marked(parser, statement, literals, holes), (name) => catalog.find(name));
    const fixed = literals.map((literal, at) => (isHole(at) ? undefined : literal));
    return { fixed, compiled, key: templateOf(planKeyOf(compiled)) };
  };
  const free = freeConstants(await marked(parser, statement, literals, marks));
  const isFree = (at: number): boolean => free.has(literalText(marks[at] as string));
  let shape = await withHoles(isFree);
  // A literal that is printed twice may be part of a column's name.
  const repeated = new Set(holesOf(shape.key).filter((at, index, all) => all.indexOf(at) !== index));
  if (repeated.size > 0) shape = await withHoles((at) => isFree(at) && !repeated.has(at));
  const { fixed, compiled, key } = shape;
  const isFaithful =
    holesOf(key).every((at) => at < literals.length && fixed[at] === undefined) &&
    compiled.mentions.every(({ schema }, at) => schema === asked.mentions[at]?.schema) &&
    filled(key, literals) === planKeyOf(asked);
  return isFaithful ? shape : undefined;
}
