import { BOOLEAN } from '../../../../contracts/types.ts';
import type { Call, Expr } from '../../../../sql/ast.ts';
import { SIZE_CHECK } from '../../../../sql/costs.ts';
import { AGGREGATE_FUNCTIONS } from '../../../../sql/functions.ts';
import { listOfAny } from '../../../../sql/walk.ts';
import { partsOfBlock } from '../block.ts';
import { handOver, unsupported } from '../limits.ts';
import { type AggregateCall, aggregate, sortKey } from '../primitives/aggregates.ts';
import { cast, comparable, typeNamed, unified } from '../primitives/casts.ts';
import { applyPrimitive, PRIMITIVES } from '../primitives/table.ts';
import type { Program } from '../program.ts';
import { NULL_TYPE, readsAny, type Value } from '../value.ts';
import { inArray } from './arrays.ts';
import * as conditions from './conditions.ts';
import { bindLiteral } from './literals.ts';
import { resolve, type Scope } from './scope.ts';
import { bindSubquery, type QueryBinding } from './subqueries.ts';
import { bindWindow } from './windows.ts';

const KEYWORDS: Readonly<Record<string, string>> = { current_timestamp: 'now', current_date: 'current_date' };
/** The engine is set to cut the quotient of integers. */
const AS_PRIMITIVE: Readonly<Record<string, string>> = { '/': '//' };

export const isAggregate = (expr: Expr): boolean =>
  expr.kind === 'call' && !expr.over && AGGREGATE_FUNCTIONS.has(expr.name);

/** The rewrite calls these in the branches of a CASE that only failures and very large values reach. */
const RARE_CASES = new Set(['error', 'spice_decimal', SIZE_CHECK]);

const isRareCase = (expr: Expr): boolean =>
  expr.kind === 'cast' ? isRareCase(expr.operand) : expr.kind === 'call' && RARE_CASES.has(expr.name);

const membersOf = (expr: Expr): readonly Expr[] | undefined =>
  expr.kind === 'call' && expr.name === 'row' ? expr.args : undefined;

/** Binds and compiles the expressions of one place in a query. */
export class ExpressionBinder {
  readonly program: Program;
  readonly scope: Scope;
  readonly #queries: QueryBinding;
  readonly #bound = new Map<Expr, Value>();

  constructor(queries: QueryBinding, scope: Scope) {
    this.program = queries.program;
    this.scope = scope;
    this.#queries = queries;
  }

  /** A template may use an argument many times. */
  readonly bind = (expr: Expr): Value => {
    const value = this.#bound.get(expr) ?? this.#bind(expr);
    this.#bound.set(expr, value);
    return value;
  };

  #bind(expr: Expr): Value {
    const { program, bind } = this;
    switch (expr.kind) {
      case 'constant':
        return bindLiteral(program, expr);
      case 'column': {
        const name = expr.path.join('.');
        const keyword = Object.hasOwn(KEYWORDS, name) ? KEYWORDS[name] : undefined;
        return (
          resolve(this.scope, expr.path) ?? applyPrimitive(program, keyword ?? unsupported(`the name ${name}`), [])
        );
      }
      case 'cast':
        return cast(program, bind(expr.operand), typeNamed(expr.type));
      case 'prefix':
        if (expr.operator === 'NOT') return conditions.negation(program, bind(expr.operand));
        return applyPrimitive(program, expr.operator, [bind(expr.operand)]);
      case 'postfix':
        if (expr.operator === '!' || membersOf(expr.operand)) return unsupported(`this use of ${expr.operator}`);
        return conditions.nullTest(program, bind(expr.operand), expr.operator === 'IS NULL');
      case 'binary':
        if (conditions.isComparison(expr.operator)) return this.#comparison(expr.operator, expr.left, expr.right);
        return this.#primitive(AS_PRIMITIVE[expr.operator] ?? expr.operator, [expr.left, expr.right]);
      case 'logical':
        return conditions.logical(program, expr.operator, expr.operands.map(bind));
      case 'between': {
        const [value, low, high] = comparable(program, [expr.operand, expr.low, expr.high].map(bind)) as [
          Value,
          Value,
          Value,
        ];
        const sides = [
          conditions.comparison(program, '>=', value, low),
          conditions.comparison(program, '<=', value, high),
        ];
        return conditions.logical(program, 'AND', sides);
      }
      case 'in': {
        const test = this.#in(expr.operand, expr.list);
        return expr.negated ? conditions.negation(program, test) : test;
      }
      case 'case':
        return this.#case(expr);
      case 'form': {
        if (expr.name !== 'COALESCE') return unsupported(expr.name);
        const values = unified(program, expr.args.map(bind));
        return program.value((values[0] as Value).type, `(${values.map(({ code }) => code).join(' ?? ')})`, values);
      }
      case 'subscript': {
        const [from, to, step] = expr.bounds;
        return from && to && !step
          ? this.#primitive('array_slice', [expr.operand, from, to])
          : unsupported('a subscript');
      }
      case 'call':
        return this.#call(expr);
      case 'subquery':
      case 'exists':
        return bindSubquery(this.#queries, this, expr, false);
      case 'any':
        return this.#any(expr, false);
      default:
        return unsupported(expr.kind === 'template' ? `${expr.name ?? 'this function'}()` : `a ${expr.kind}`);
    }
  }

  /** A condition of which only truth matters, so that it need not tell false from NULL. */
  filter(expr: Expr): Value {
    if (expr.kind === 'any') return this.#any(expr, true);
    const value = conditions.asCondition(this.bind(expr));
    return value.cell ? conditions.comparison(this.program, '=', value, this.program.constant(BOOLEAN, true)) : value;
  }

  aggregateCall({ name, args, filter, distinct = false, orderBy = [] }: Call): Omit<AggregateCall, 'first'> {
    if (name !== 'string_agg' && (args.length > 1 || orderBy.length > 0)) unsupported(`this form of ${name}()`);
    const inner = new ExpressionBinder(this.#queries, { ...this.scope, mayPreferResults: false });
    const [argument, separator] = args.map(inner.bind);
    const order = orderBy.map((ordering) => sortKey(this.program, ordering, inner.bind(ordering.expr)));
    return { name, argument, separator, order, filter: filter && inner.filter(filter), isDistinct: distinct };
  }

  #primitive(name: string, args: readonly Expr[]): Value {
    if (!PRIMITIVES.has(name)) unsupported(`${name}()`);
    const operands = args.map(this.bind);
    const value = applyPrimitive(this.program, name, operands);
    return name === '~~' || name === 'like_escape' ? conditions.withPrefixRange(this.program, value, operands) : value;
  }

  #comparison(operator: string, left: Expr, right: Expr): Value {
    const { program, bind } = this;
    const a = membersOf(left);
    const b = membersOf(right);
    if (a && b) return conditions.rowComparison(program, operator, a.map(bind), b.map(bind));
    return conditions.comparison(program, operator, bind(left), bind(right));
  }

  #in(operand: Expr, list: readonly Expr[]): Value {
    const { program } = this;
    if (membersOf(operand))
      return conditions.logical(
        program,
        'OR',
        list.map((row) => this.#comparison('=', operand, row)),
      );
    const [value, ...items] = comparable(program, [operand, ...list].map(this.bind)) as [Value, ...Value[]];
    if (items.length === 1) return conditions.comparison(program, '=', value, items[0] as Value);
    return conditions.membership(program, value, conditions.listOf(program, items));
  }

  #any(expr: Extract<Expr, { kind: 'any' }>, isFilter: boolean): Value {
    if (expr.operator !== '=') unsupported(`${expr.operator} ANY`);
    const list = listOfAny(expr);
    if (!list) return bindSubquery(this.#queries, this, expr, isFilter);
    return inArray(this.program, this.bind(expr.operand), list, this.bind);
  }

  #case({ branches, otherwise }: Extract<Expr, { kind: 'case' }>): Value {
    const { program } = this;
    const codeOf = (expr: Expr, { code }: Value): string => (isRareCase(expr) ? `${program.import(handOver)}()` : code);
    const standIn = (expr: Expr): Value =>
      program.constant(expr.kind === 'cast' ? typeNamed(expr.type) : NULL_TYPE, null);
    const tests = branches.map(({ condition }) =>
      isRareCase(condition) ? standIn(condition) : this.filter(condition),
    );
    const exprs = [...branches.map(({ result }) => result), otherwise];
    const results = unified(
      program,
      exprs.map((expr) => (isRareCase(expr) ? standIn(expr) : this.bind(expr))),
    );
    const codes = results.map((result, at) => codeOf(exprs[at] as Expr, result));
    const choices = branches.map(
      ({ condition }, at) => `${codeOf(condition, tests[at] as Value)} === true ? ${codes[at]} : `,
    );
    return program.value((results[0] as Value).type, `(${choices.join('')}${codes.at(-1)})`, [...tests, ...results]);
  }

  #call(call: Call): Value {
    const block = this.#queries.isLoose ? undefined : this.scope.block;
    if (call.over) return bindWindow(this, block ?? unsupported('a window function here'), call, call.over);
    if (!isAggregate(call)) return this.#primitive(call.name, call.args);
    if (!block?.grouping) return unsupported('an aggregate here');
    const bound = this.aggregateCall(call);
    const inputs = [bound.argument, bound.filter].filter((input) => input !== undefined);
    const own = new Set(partsOfBlock(block));
    if (inputs.some(({ reads }) => reads.size > 0) && !inputs.some((input) => readsAny(input, own)))
      unsupported("an aggregate of an outer query's columns");
    return aggregate(this.program, block.grouping, { ...bound, first: block.join.sources[0] });
  }
}
