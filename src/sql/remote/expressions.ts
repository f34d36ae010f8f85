import type { Aggregate, Arithmetic, DatePart, PatternPart, SqlDialect } from '../../contracts/dialect.ts';
import type { Comparison } from '../../contracts/table.ts';
import { BOOLEAN, type DataType, FLOAT64, INT64, sameType, TIMESTAMP, UTF8 } from '../../contracts/types.ts';
import type { Call, ColumnRef, Expr, Query } from '../ast.ts';
import { integerConstant, NULL } from '../build.ts';
import { isExactNumber } from '../dialects/standard.ts';
import {
  arithmetic,
  comparable,
  constant,
  converted,
  INTEGER_SUM,
  isInteger,
  unified,
  type Value,
} from './coercion.ts';
import { allOf, compared, contained, nullTest } from './conditions.ts';
import { literalOf, simpleType } from './literals.ts';
import { orRefuse, refuse } from './refusal.ts';

/** What an expression's names and subqueries mean at its place in the query. */
export interface NameScope {
  readonly dialect: SqlDialect;
  column(reference: ColumnRef, insideAggregate: boolean): Value;
  scalar(query: Query): Value;
  readonly onRefused?: ((expr: Expr) => void) | undefined;
}

const COMPARISONS = new Set(['=', '<>', '<', '<=', '>', '>=']);
const ARITHMETIC = new Set(['+', '-', '*', '/', '%']);
const AGGREGATES = new Set(['count', 'sum', 'avg', 'min', 'max']);
const DATE_PARTS = new Set(['year', 'month', 'day', 'quarter', 'hour', 'minute']);

const truth = (sql: string | undefined): Value => ({ sql: orRefuse(sql), type: BOOLEAN });
const isNull = (expr: Expr): boolean => expr.kind === 'constant' && expr.type === 'null';
const stringOf = (expr: Expr | undefined): string =>
  expr?.kind === 'constant' && expr.type === 'string' ? expr.text : refuse();

export function countOf(expr: Expr): number {
  const literal = literalOf(expr);
  const count = literal?.type.kind === 'int' ? Number(literal.text) : -1;
  return count >= 0 && Number.isSafeInteger(count) ? count : refuse();
}

function patternOf(text: string): PatternPart[] {
  if (text.includes('\\')) refuse();
  return (text.match(/[%_]|[^%_]+/g) ?? []).map((piece) =>
    piece === '%' || piece === '_' ? { wildcard: piece } : { text: piece },
  );
}

/** Turns expressions into a source's SQL, and refuses any whose meaning might differ there. */
export class ExpressionTranslator {
  readonly #around: NameScope;
  readonly #dialect: SqlDialect;
  #insideAggregate = false;

  constructor(around: NameScope) {
    this.#around = around;
    this.#dialect = around.dialect;
  }

  condition(expr: Expr): string {
    const { type, sql } = this.#operand(expr);
    return type.kind === 'boolean' ? sql : refuse();
  }

  value(expr: Expr): Value {
    try {
      return this.#value(expr);
    } catch (error) {
      this.#around.onRefused?.(expr);
      throw error;
    }
  }

  #value(expr: Expr): Value {
    const literal = literalOf(expr);
    if (literal)
      return { ...constant(this.#dialect, literal), untyped: expr.kind === 'constant' && expr.type === 'string' };
    switch (expr.kind) {
      case 'column':
        return this.#around.column(expr, this.#insideAggregate);
      case 'subquery':
        return this.#around.scalar(expr.query);
      case 'logical':
        return truth(
          allOf(
            expr.operator,
            expr.operands.map((operand) => this.condition(operand)),
          ),
        );
      case 'prefix':
        if (expr.operator === 'NOT') return truth(`(NOT ${this.condition(expr.operand)})`);
        return expr.operator === '-' ? this.#negated(this.#operand(expr.operand)) : refuse();
      case 'postfix':
        return truth(nullTest(this.value(expr.operand), expr.operator === 'IS NULL'));
      case 'binary':
        return this.#binary(expr.operator, expr.left, expr.right);
      case 'between': {
        const [operand, low, high] = this.#comparable([expr.operand, expr.low, expr.high]) as [Value, Value, Value];
        return truth(allOf('AND', [this.#compare('>=', operand, low), this.#compare('<=', operand, high)]));
      }
      case 'in': {
        const [operand, ...list] = this.#comparable([expr.operand, ...expr.list]) as [Value, ...Value[]];
        const found = orRefuse(contained(this.#dialect, operand, list));
        return truth(expr.negated ? `(NOT ${found})` : found);
      }
      case 'case':
        return this.#case(expr.branches, expr.otherwise);
      case 'form':
        return expr.name === 'COALESCE' && expr.args.length > 1
          ? this.#choice(expr.args, (sql) => `COALESCE(${sql.join(', ')})`)
          : refuse();
      case 'cast':
        return this.#cast(this.#operand(expr.operand), orRefuse(simpleType(expr.type)));
      case 'template': {
        const type = orRefuse(expr.quotient);
        const [dividend, divisor] = expr.args.map((arg) => this.#operand(arg)) as [Value, Value];
        const divide = expr.failsOnZero ? 'checkedQuotient' : 'quotient';
        return { sql: orRefuse(this.#dialect[divide]?.(dividend, divisor, type)), type };
      }
      case 'call':
        return AGGREGATES.has(expr.name) ? this.#aggregate(expr) : this.#call(expr);
      default:
        return refuse();
    }
  }

  #operand(expr: Expr): Value {
    const value = this.value(expr);
    return value.opaque ? refuse() : value;
  }

  #comparable(exprs: readonly Expr[]): Value[] {
    return comparable(
      this.#dialect,
      exprs.map((expr) => this.#operand(expr)),
    );
  }

  #compare(operator: Comparison, left: Value, right: Value): string {
    return orRefuse(compared(this.#dialect, operator, left, right));
  }

  #binary(operator: string, left: Expr, right: Expr): Value {
    if (operator === '*') return arithmetic(this.#dialect, operator, this.#factor(left), this.#factor(right));
    if (ARITHMETIC.has(operator))
      return arithmetic(this.#dialect, operator as Arithmetic, this.value(left), this.value(right));
    if (operator === '~~' || operator === '!~~') {
      const matches = orRefuse(this.#dialect.like(this.#text(left), patternOf(stringOf(right))));
      return truth(operator === '~~' ? matches : `(NOT ${matches})`);
    }
    if (!COMPARISONS.has(operator) && !operator.endsWith('DISTINCT FROM')) refuse();
    const [a, b] = this.#comparable([left, right]) as [Value, Value];
    if (COMPARISONS.has(operator)) return truth(this.#compare(operator as Comparison, a, b));
    const bothNull = allOf('AND', [orRefuse(nullTest(a, true)), orRefuse(nullTest(b, true))]);
    return truth(
      `(CASE WHEN ${this.#compare('=', a, b)} OR ${bothNull} THEN 1 ELSE 0 END = ${operator.includes('NOT') ? 1 : 0})`,
    );
  }

  /** Without the cast that gives the engine room for a product. A source makes its own. */
  #factor(expr: Expr): Value {
    if (expr.kind !== 'cast' || literalOf(expr)) return this.value(expr);
    const inner = this.#operand(expr.operand);
    const isRoom = inner.type.kind === 'decimal' && expr.type === `DECIMAL(38,${inner.type.scale})`;
    return isRoom ? inner : this.#cast(inner, orRefuse(simpleType(expr.type)));
  }

  #text(expr: Expr | undefined): Value {
    const value = this.#operand(orRefuse(expr));
    return value.type.kind === 'utf8' ? value : refuse();
  }

  /** The engine wraps a negated unsigned integer round. */
  #negated(value: Value): Value {
    if (value.type.kind === 'int' && !value.type.signed) refuse();
    return arithmetic(this.#dialect, '*', value, this.value(integerConstant(-1)));
  }

  /** An expression whose value is one of `results`. */
  #choice(results: readonly Expr[], print: (sql: string[]) => string): Value {
    const present = results.filter((result) => !isNull(result)).map((result) => this.#operand(result));
    if (present.length === 0) refuse();
    const { values, type, whole } = unified(this.#dialect, present);
    // Only types that the source can compare are known to pass through its operators unchanged.
    orRefuse(this.#dialect.key(values[0] as Value, 'equality'));
    const unsortable = values.some((value) => value.unsortable);
    return {
      sql: print(results.map((result) => (isNull(result) ? 'NULL' : (values.shift() as Value).sql))),
      type,
      whole,
      unsortable,
    };
  }

  #case(branches: readonly { condition: Expr; result: Expr }[], otherwise: Expr): Value {
    const conditions = branches.map(({ condition }) => this.condition(condition));
    return this.#choice(
      [...branches.map(({ result }) => result), otherwise],
      (results) =>
        `(CASE ${conditions.map((condition, at) => `WHEN ${condition} THEN ${results[at]}`).join(' ')} ELSE ${results.at(-1)} END)`,
    );
  }

  /** Only casts that can neither round nor fail, and those to Float64. */
  #cast(value: Value, to: DataType): Value {
    const { type } = value;
    const widens =
      sameType(type, to) ||
      (to.kind === 'int' && type.kind === 'int' && type.bits < to.bits) ||
      (to.kind === 'float' && (isExactNumber(type) || type.kind === 'float')) ||
      (to.kind === 'timestamp' && (type.kind === 'date' || (type.kind === 'timestamp' && type.unit === to.unit)));
    return widens ? { ...converted(this.#dialect, value, to), whole: false, untyped: false } : refuse();
  }

  #aggregate(call: Call): Value {
    const name = call.name as Aggregate;
    if (call.over || call.orderBy?.length || call.args.length > 1 || !this.#dialect.abilities.has('aggregate'))
      refuse();
    const [argument] = call.args;
    if (!argument && !call.filter) return name === 'count' ? { sql: 'count(*)', type: INT64 } : refuse();
    this.#insideAggregate = true;
    const counted = argument ?? integerConstant(1);
    const operand = call.filter
      ? this.#case([{ condition: call.filter, result: counted }], NULL)
      : this.#operand(counted);
    this.#insideAggregate = false;
    const { type } = operand;
    if (name === 'count' || name === 'min' || name === 'max') {
      if (
        (operand.unsortable && (name !== 'count' || call.distinct)) ||
        type.kind === 'struct' ||
        type.kind === 'union'
      )
        refuse();
      const sql = orRefuse(this.#dialect.aggregate(name, operand, call.distinct ?? false));
      return name === 'count' ? { sql, type: INT64 } : { sql, type, whole: operand.whole };
    }
    if (type.kind !== 'float' && !isExactNumber(type)) refuse();
    const addend = type.kind === 'float' ? converted(this.#dialect, operand, FLOAT64) : operand;
    const sql = orRefuse(this.#dialect.aggregate(name, addend, call.distinct ?? false));
    if (name === 'avg' || type.kind === 'float') return { sql, type: FLOAT64 };
    return type.kind === 'decimal'
      ? { sql, type: { ...type, precision: 38 }, whole: isInteger(operand) }
      : { sql, type: INTEGER_SUM, whole: true };
  }

  #call({ name, args, over, filter }: Call): Value {
    const [first, second, third] = args;
    if (over || filter || !first) refuse();
    if (DATE_PARTS.has(name) && !second) return this.#datePart(name, first, false);
    switch (`${name}/${args.length}`) {
      case 'date_part/2':
      case 'date_trunc/2':
        return this.#datePart(stringOf(first).toLowerCase(), second as Expr, name === 'date_trunc');
      case '//2':
        return this.#floatQuotient(this.#operand(first), this.#operand(second as Expr));
      case 'nullif/2':
        return this.#case(
          [{ condition: { kind: 'binary', operator: '=', left: first, right: second as Expr }, result: NULL }],
          first,
        );
      case 'starts_with/2':
      case 'ends_with/2':
      case 'contains/2': {
        const rest: PatternPart[] = [{ wildcard: '%' }];
        const pattern = [
          ...(name === 'starts_with' ? [] : rest),
          { text: stringOf(second) },
          ...(name === 'ends_with' ? [] : rest),
        ];
        return truth(this.#dialect.like(this.#text(first), pattern));
      }
      case 'substr/2':
      case 'substr/3':
      case 'substring/2':
      case 'substring/3': {
        const text = this.#text(first);
        const sql = this.#dialect.substring(text, countOf(second as Expr) || refuse(), third && countOf(third));
        return { sql: orRefuse(sql), type: UTF8, unsortable: text.unsortable };
      }
      default:
        return refuse();
    }
  }

  #floatQuotient(left: Value, right: Value): Value {
    // The engine divides integers, and floats of single precision, in their own type.
    if (![left, right].some((each) => sameType(each.type, FLOAT64) || (each.type.kind === 'decimal' && !each.whole)))
      refuse();
    if ([left, right].some(({ type }) => !isExactNumber(type) && !sameType(type, FLOAT64))) refuse();
    const dividend = converted(this.#dialect, left, FLOAT64);
    const divisor = converted(this.#dialect, right, FLOAT64);
    return { sql: orRefuse(this.#dialect.floatQuotient?.(dividend, divisor)), type: FLOAT64 };
  }

  #datePart(part: string, expr: Expr, truncate: boolean): Value {
    const operand = this.#operand(expr);
    const { type } = operand;
    if (!DATE_PARTS.has(part) || !(type.kind === 'date' || (type.kind === 'timestamp' && type.unit === 'microsecond')))
      refuse();
    if (!truncate) return { sql: orRefuse(this.#dialect.datePart(part as DatePart, operand)), type: INT64 };
    return {
      sql: orRefuse(this.#dialect.truncate(part as DatePart, operand)),
      type: type.kind === 'date' ? TIMESTAMP : type,
    };
  }
}
