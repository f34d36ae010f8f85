/* Conditions in SQL's three-valued logic, each with what it tells an index. */

import { BOOLEAN, INT32, UTF8 } from '../../../../contracts/types.ts';
import { unsupported } from '../limits.ts';
import { comparable } from '../primitives/casts.ts';
import { compareRowValues, isIn } from '../primitives/lists.ts';
import { likePrefix, pastPrefix } from '../primitives/texts.ts';
import type { Program } from '../program.ts';
import type { List, Ordered, Test, Value } from '../value.ts';

const OPERATORS: Readonly<Record<string, string>> = {
  '=': '===',
  '<>': '!==',
  '<': '<',
  '<=': '<=',
  '>': '>',
  '>=': '>=',
};
const NULL_SAFE: Readonly<Record<string, string>> = { 'IS DISTINCT FROM': '!==', 'IS NOT DISTINCT FROM': '===' };

export const isComparison = (operator: string): boolean =>
  Object.hasOwn(OPERATORS, operator) || Object.hasOwn(NULL_SAFE, operator);

const justTest = (value: Value, test: Test): Value => ({ ...value, tests: [test], isJustTest: true });

export const asCondition = (value: Value): Value =>
  value.type.kind === 'boolean' || value.type.kind === 'null' ? value : unsupported('a condition that is no boolean');

export function comparison(program: Program, operator: string, a: Value, b: Value): Value {
  const [left, right] = comparable(program, [a, b]) as [Value, Value];
  const nullSafe = NULL_SAFE[operator];
  if (nullSafe) return program.using(BOOLEAN, [left, right], (x, y) => `${x} ${nullSafe} ${y}`);
  const value = program.strict(BOOLEAN, [left, right], (x, y) => `${x} ${OPERATORS[operator]} ${y}`);
  if (operator === '<>') return value;
  return justTest(value, { kind: 'compare', operator: operator as Ordered, left: [left], right: [right] });
}

/** `(a, b) < (x, y)`. Inside a row, the engine takes a quoted literal for text whatever it meets. */
export function rowComparison(program: Program, operator: string, a: readonly Value[], b: readonly Value[]): Value {
  if (a.length !== b.length || !OPERATORS[operator]) unsupported('this comparison of rows');
  const isText = (value: Value | undefined): boolean => value?.type.kind === 'utf8';
  if (a.some((value, at) => isText(value) !== isText(b[at]))) unsupported('a comparison of rows that mixes types');
  const pairs = a.map((value, at) => comparable(program, [value, b[at] as Value]) as [Value, Value]);
  const operands = pairs.flat();
  const order = `${program.import(compareRowValues)}(${operands.map(({ code }) => code).join(', ')})`;
  const value = program.value(BOOLEAN, `(${order} ${OPERATORS[operator]} 0)`, operands);
  if (operator === '<>') return value;
  // A NULL among the values sought is handed over before it could hide a row.
  const known = (each: Value): Value =>
    each.cell
      ? each
      : program.using(each.type, [each], (x) => `(${program.import(compareRowValues)}(${x}, ${x}), ${x})`);
  const left = pairs.map(([each]) => known(each));
  const right = pairs.map(([, each]) => known(each));
  const tests: Test[] =
    operator === '='
      ? left.map((each, at) => ({ kind: 'compare', operator, left: [each], right: [right[at] as Value] }))
      : [{ kind: 'compare', operator: operator as Ordered, left, right }];
  return { ...value, tests };
}

export const negation = (program: Program, operand: Value): Value =>
  program.strict(BOOLEAN, [asCondition(operand)], (x) => `!${x}`);

/** Like the engine in a result's column, it computes every operand. */
export function logical(program: Program, operator: 'AND' | 'OR', operands: readonly Value[]): Value {
  const decider = operator === 'OR';
  const value = program.using(BOOLEAN, operands.map(asCondition), (...names) => {
    const any = (what: boolean | null): string => names.map((name) => `${name} === ${what}`).join(' || ');
    return `${any(decider)} ? ${decider} : ${any(null)} ? null : ${!decider}`;
  });
  return { ...value, tests: decider ? [{ kind: 'or', operands }] : operands.flatMap(({ tests = [] }) => tests) };
}

export function nullTest(program: Program, operand: Value, isNull: boolean): Value {
  const value = program.using(BOOLEAN, [operand], (x) => `${x} ${isNull ? '===' : '!=='} null`);
  return justTest(value, { kind: isNull ? 'isNull' : 'isNotNull', operand });
}

export const listOf = (program: Program, values: readonly Value[]): List => ({
  items: program.value(values[0]?.type ?? INT32, `[${values.map(({ code }) => code).join(', ')}]`, values),
  size: values.length,
  cost: 0,
});

/** The operand must be comparable with the items as it is. */
export function membership(program: Program, operand: Value, list: List): Value {
  const value = program.using(BOOLEAN, [operand, list.items], (x, items) => `${program.import(isIn)}(${x}, ${items})`);
  return justTest(value, { kind: 'in', operand, list });
}

/** A LIKE whose pattern starts with plain characters confines its text to a range. */
export function withPrefixRange(program: Program, like: Value, [text, ...pattern]: readonly Value[]): Value {
  const literal = pattern[0]?.literal;
  if (!text || /^[%_]/.test(literal?.text ?? '')) return like;
  const low = program.call(UTF8, likePrefix, pattern);
  const high = program.call(UTF8, pastPrefix, [low]);
  const bound = (operator: Ordered, value: Value): Test => ({
    kind: 'compare',
    operator,
    left: [text],
    right: [value],
  });
  return { ...like, tests: [bound('>=', low), bound('<', high)] };
}
