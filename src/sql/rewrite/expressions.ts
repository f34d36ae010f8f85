import { BOOLEAN, FLOAT64, INT64, UINT64, UTF8 } from '../../contracts/types.ts';
import type { Constant, Expr, Query } from '../ast.ts';
import { call, NULL, oneRow, stringConstant } from '../build.ts';
import { factOf } from '../slots.ts';
import { typeOfEngineName } from '../type-names.ts';
import { listOfAny, mapExpr } from '../walk.ts';
import { arithmetic, binary } from './arithmetic.ts';
import { asText, converted } from './casts.ts';
import { comparedWith, listFor, unified, unifiedResults } from './coercion.ts';
import { applyFunction } from './functions/index.ts';
import { fieldOf } from './functions/nested.ts';
import { unicodePattern } from './patterns.ts';
import {
  castAs,
  commonType,
  computed,
  decimal,
  invalid,
  isNumber,
  itemOf,
  type SqlType,
  type Typed,
  text,
  textMatches,
  textOf,
  widened,
} from './typed.ts';
import { engineWindow } from './windows.ts';

/** What names and subqueries mean at an expression's place. */
export interface NameScope {
  column(path: readonly string[]): Typed;
  /** With the type of its first column, which is made fit to compare with `beside`. */
  subquery(query: Query, beside?: SqlType): { query: Query; type: SqlType | undefined };
  /** Called when the query asks for 128-bit integers itself, so that they are not just the engine's way to sum. */
  onWideInteger(): void;
}

const INT64_LIMIT = 2n ** 63n;
const AS_FUNCTION: Readonly<Record<string, string>> = {
  '|>': 'json_get',
  '|>>': 'json_as_text',
  '|@': 'json_contains',
  '@>': 'array_has_all',
};
const COMPARISON = /^(=|<>|<|<=|>|>=|IS .*)$/;

const isNegativeZero = (number: string): boolean => /^-[0.]+$/.test(number);
const fitsInt64 = (digits: string): boolean =>
  digits.length <= 18 || BigInt.asIntN(64, BigInt(digits)) === BigInt(digits);

const isList = ({ type }: Typed): boolean => itemOf(type) !== undefined;

const isNeverNull = (list: Expr): boolean =>
  list.kind === 'cast'
    ? !list.lenient && isNeverNull(list.operand)
    : (list.kind === 'constant' && list.type !== 'null') ||
      ((list.kind === 'call' || list.kind === 'form') && /^(list_value|make_array|ARRAY)$/.test(list.name));

/** The engine's LIKE has no escape character unless it is given one. */
function like(operator: string, operand: Typed, pattern: Typed): Expr {
  if (textMatches(pattern, /\\/) === false) return binary(operator, operand, pattern);
  const written = textOf(pattern);
  const name = `${operator.startsWith('!') ? 'not_' : ''}${operator.endsWith('*') ? 'i' : ''}like_escape`;
  // In Spice a backslash at the end stands for itself.
  const closed = written === undefined ? pattern : text(written.replace(/\\[\s\S]?/g, (pair) => pair.padEnd(2, '\\')));
  return call(name, operand.expr, closed.expr, stringConstant('\\'));
}

function concatenation(left: Typed, right: Typed): Typed {
  if (isList(left) || isList(right)) {
    const depth = (type: SqlType | undefined): number => (type && 'item' in type ? 1 + depth(type.item) : 0);
    const difference = left.type && right.type ? depth(left.type) - depth(right.type) : 0;
    return applyFunction(call(difference === 0 ? 'array_concat' : difference > 0 ? 'array_append' : 'array_prepend'), [
      left,
      right,
    ]);
  }
  if (![left, right].some(({ type }) => type?.kind === 'utf8'))
    return { expr: binary('||', left, right), type: commonType(left.type, right.type) };
  const [a, b] = [left, right].map((each) => (each.type ? asText(each) : each)) as [Typed, Typed];
  const joined = { expr: binary('||', a, b), type: UTF8 };
  return left.type?.kind === 'null' || right.type?.kind === 'null' ? castAs(joined, UTF8) : joined;
}

function operation(operator: string, left: Typed, right: Typed): Typed {
  if (/^[-+*/%]$/.test(operator)) return arithmetic(operator, left, right);
  if (operator === '<=>' && !isList(left)) return operation('IS NOT DISTINCT FROM', left, right);
  if (COMPARISON.test(operator))
    return { expr: binary(operator, comparedWith(left, right), comparedWith(right, left)), type: BOOLEAN };
  if (/^!?~~\*?$/.test(operator)) return { expr: like(operator, left, right), type: BOOLEAN };
  if (/^!?~@[@*]?$/.test(operator)) {
    const sql = `${operator.startsWith('!') ? 'NOT ' : ''}regexp_matches($1, $2${operator.endsWith('*') ? ", 'i'" : ''})`;
    return computed(BOOLEAN, sql, left, unicodePattern(right));
  }
  const name = AS_FUNCTION[operator];
  if (name) return applyFunction(call(name), [left, right]);
  if (operator === '<@') return applyFunction(call('array_has_all'), [right, left]);
  if (operator === '||') return concatenation(left, right);
  if (!/^(&|\||\|\^|<<|>>)$/.test(operator)) return { expr: binary(operator, left, right), type: undefined };
  const mixesSigns =
    left.type?.kind === 'int' && commonType(left.type, right.type)?.kind === 'decimal' && right.type?.kind === 'int';
  const { values, type } = unified(mixesSigns ? [left, right].map((each) => castAs(each, INT64)) : [left, right]);
  const [a, b] = values as [Typed, Typed];
  // The engine refuses to shift a negative number to the left.
  if (operator === '<<' && type?.kind === 'int')
    return castAs(computed(type, '$1 * (CAST(1 AS HUGEINT) << $2)', a, b), type);
  return { expr: operator === '|^' ? call('xor', a.expr, b.expr) : binary(operator, a, b), type };
}

/** Gives expressions Spice's meaning, and works out their types on the way. */
export class ExpressionRewriter {
  readonly #around: NameScope;
  /** The parameters of the lambdas that are open. */
  readonly #locals: string[] = [];

  constructor(around: NameScope) {
    this.#around = around;
  }

  readonly expr = (expr: Expr): Expr => this.typed(expr).expr;

  readonly typed = (expr: Expr): Typed => {
    switch (expr.kind) {
      case 'constant':
        return this.#constant(expr);
      case 'column': {
        if (!this.#locals.includes(expr.path[0] as string)) return this.#around.column(expr.path);
        return { expr, type: undefined };
      }
      case 'binary':
        return expr.operator === '->'
          ? this.#lambda(expr)
          : operation(expr.operator, this.typed(expr.left), this.typed(expr.right));
      case 'prefix': {
        const operand = this.typed(expr.operand);
        const type = expr.operator === 'NOT' ? BOOLEAN : operand.type;
        return { expr: { ...expr, operand: widened(operand).expr }, type };
      }
      case 'cast':
        // The engine's conversion of deeply nested JSON to it overflows the stack.
        if (/\bvariant\b(?!"? \w)/i.test(expr.type))
          throw invalid('The type VARIANT is not supported. Keep the value as JSON text.');
        return this.#cast(expr);
      case 'call': {
        const bare = this.#children({ ...expr, args: [] }) as typeof expr;
        return applyFunction({ ...bare, over: bare.over && engineWindow(bare.over) }, expr.args.map(this.typed), () =>
          (expr.orderBy ?? []).map((key) => this.typed(key.expr)),
        );
      }
      case 'case': {
        const { values, type } = unifiedResults(
          [...expr.branches.map(({ result }) => result), expr.otherwise].map(this.typed),
        );
        const branches = expr.branches.map(({ condition }, at) => ({
          condition: this.expr(condition),
          result: (values[at] as Typed).expr,
        }));
        return { expr: { kind: 'case', branches, otherwise: (values.at(-1) as Typed).expr }, type };
      }
      case 'form':
        if (expr.name === 'TRY' || expr.name === 'UNPACK') return { expr: this.#children(expr), type: undefined };
        return applyFunction(
          call(expr.name === 'ARRAY' ? 'make_array' : expr.name.toLowerCase()),
          expr.args.map(this.typed),
        );
      case 'in': {
        const list = expr.list.map(this.typed);
        const operand = comparedWith(this.typed(expr.operand), list[0]);
        return {
          expr: { ...expr, operand: operand.expr, list: list.map((item) => comparedWith(item, operand).expr) },
          type: BOOLEAN,
        };
      }
      case 'between': {
        const bounds = [this.typed(expr.low), this.typed(expr.high)];
        const operand = comparedWith(this.typed(expr.operand), bounds[0]);
        const [low, high] = bounds.map((bound) => comparedWith(bound, operand).expr) as [Expr, Expr];
        return { expr: { kind: 'between', operand: operand.expr, low, high }, type: BOOLEAN };
      }
      case 'any':
        return this.#any(expr);
      case 'field':
        return fieldOf(this.typed(expr.operand), expr.name);
      case 'subscript':
        return this.#subscript(expr);
      case 'subquery': {
        const { query, type } = this.#around.subquery(expr.query);
        return { expr: { kind: 'subquery', query }, type };
      }
      case 'namedArgument': {
        const { expr: value, type } = widened(this.typed(expr.value));
        return { expr: { ...expr, value }, type };
      }
      case 'collate':
        return { expr: this.#children(expr), type: UTF8 };
      default: {
        const isTruth = /^(logical|exists|postfix)$/.test(expr.kind);
        return { expr: this.#children(expr), type: isTruth ? BOOLEAN : undefined };
      }
    }
  };

  #children(expr: Expr): Expr {
    return mapExpr(expr, {
      expr: this.expr,
      from: (from) => from,
      query: (query) => this.#around.subquery(query).query,
    });
  }

  /** The engine takes a NULL list for an empty one. */
  #any(expr: Extract<Expr, { kind: 'any' }>): Typed {
    const operand = this.typed(expr.operand);
    const written = listOfAny(expr);
    if (!written) {
      const { query, type } = this.#around.subquery(expr.query, operand.type);
      return { expr: { ...expr, operand: comparedWith(operand, { expr, type }).expr, query }, type: BOOLEAN };
    }
    const list = listFor(this.typed(written), operand);
    const test: Expr = {
      ...expr,
      operand: comparedWith(operand, { expr, type: itemOf(list.type) }).expr,
      query: oneRow([{ expr: call('unnest', list.expr), alias: 'spice_item' }]),
    };
    if (isNeverNull(written)) return { expr: test, type: BOOLEAN };
    const condition: Expr = { kind: 'postfix', operator: 'IS NOT NULL', operand: list.expr };
    return { expr: { kind: 'case', branches: [{ condition, result: test }], otherwise: NULL }, type: BOOLEAN };
  }

  #constant(expr: Constant): Typed {
    if (expr.type === 'decimal') {
      const digits = factOf(expr, (written) => written.replace('-', '').replace(/\d/g, '0'));
      const [whole = '', fraction = ''] = digits.split('.');
      if (factOf(expr, isNegativeZero))
        return { expr: { kind: 'constant', type: 'double', text: '-0' }, type: FLOAT64 };
      return {
        expr,
        type:
          whole.length + fraction.length > 38
            ? FLOAT64
            : decimal(whole.length + fraction.length, fraction.length, true),
      };
    }
    if (expr.type !== 'integer')
      return {
        expr,
        type: { null: { kind: 'null' } as const, boolean: BOOLEAN, double: FLOAT64, string: UTF8 }[expr.type],
      };
    if (factOf(expr, fitsInt64)) return { expr, type: INT64 };
    const value = BigInt(expr.text);
    if (value > 0n && value < 2n * INT64_LIMIT) return castAs({ expr, type: undefined }, UINT64);
    this.#around.onWideInteger();
    return { expr, type: undefined };
  }

  #lambda(expr: Extract<Expr, { kind: 'binary' }>): Typed {
    const { left } = expr;
    const names = (left.kind === 'call' ? left.args : [left]).flatMap((name) =>
      name.kind === 'column' ? name.path : [],
    );
    this.#locals.push(...names);
    const right = this.expr(expr.right);
    this.#locals.length -= names.length;
    return { expr: { ...expr, right }, type: undefined };
  }

  #cast(expr: Extract<Expr, { kind: 'cast' }>): Typed {
    const operand = this.typed(expr.operand);
    const type = typeOfEngineName(expr.type);
    if (/HUGEINT|"u?int128"/.test(expr.type)) this.#around.onWideInteger();
    return type ? converted(operand, type, expr.lenient) : { expr: { ...expr, operand: operand.expr }, type };
  }

  #subscript(expr: Extract<Expr, { kind: 'subscript' }>): Typed {
    const operand = this.typed(expr.operand);
    const bounds = expr.bounds.map((bound) => bound && this.typed(bound));
    const [key] = bounds;
    const name = bounds.length === 1 && operand.type?.kind === 'struct' ? textOf(key) : undefined;
    if (name !== undefined) return fieldOf(operand, name);
    const { type } = operand;
    const index = (bound: Typed | undefined) =>
      (bound && isList(operand) && isNumber(bound.type) ? castAs(bound, INT64) : bound)?.expr;
    const element = type?.kind === 'map' ? type.value : type?.kind === 'utf8' ? type : itemOf(type);
    return {
      expr: { kind: 'subscript', operand: operand.expr, bounds: bounds.map(index) },
      type: bounds.length > 1 ? type : element,
    };
  }
}
