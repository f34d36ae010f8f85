import type { Call, Expr, FrameBound, Ordering, Query, Star, Window } from '../../sql/ast.ts';
import { column } from '../../sql/build.ts';
import {
  oneOf,
  type RawArgument,
  type RawColumnName,
  type RawExpr,
  type RawOrder,
  type RawQuery,
  unsupported,
} from './json.ts';
import { readLiteral, readTypeName } from './read-value.ts';

export const COMPARISONS: Readonly<Record<string, string>> = {
  COMPARE_EQUAL: '=',
  COMPARE_NOTEQUAL: '<>',
  COMPARE_LESSTHAN: '<',
  COMPARE_LESSTHANOREQUALTO: '<=',
  COMPARE_GREATERTHAN: '>',
  COMPARE_GREATERTHANOREQUALTO: '>=',
  COMPARE_DISTINCT_FROM: 'IS DISTINCT FROM',
  COMPARE_NOT_DISTINCT_FROM: 'IS NOT DISTINCT FROM',
};

const FORMS = {
  OPERATOR_COALESCE: 'COALESCE',
  GROUPING_FUNCTION: 'GROUPING',
  OPERATOR_TRY: 'TRY',
  OPERATOR_UNPACK: 'UNPACK',
  ARRAY_CONSTRUCTOR: 'ARRAY',
} as const;

const BUILT_IN_SCHEMAS = new Set(['', 'main', 'pg_catalog']);

function comparison(type: string): string {
  const operator = COMPARISONS[type];
  if (!operator) throw unsupported(`The comparison ${type}`);
  return operator;
}

const pathOf = ({ table, column: name }: RawColumnName): string[] => (table ? [table, name] : [name]);

/** `struct(x AS name)` reaches the parser as `row(x -> name)`. */
const asMember = (arg: Expr): Expr =>
  arg.kind === 'binary' && arg.operator === '->' && arg.right.kind === 'column'
    ? { kind: 'namedArgument', name: arg.right.path.join('.'), value: arg.left }
    : arg;

/** Turns the engine's expression nodes into ours. */
export class ExpressionReader {
  readonly #readQuery: (raw: RawQuery) => Query;

  constructor(readQuery: (raw: RawQuery) => Query) {
    this.#readQuery = readQuery;
  }

  read(raw: RawExpr): Expr {
    switch (raw.class) {
      case 'CONSTANT':
        return readLiteral(raw);
      case 'COLUMN_REF':
        return { kind: 'column', path: raw.column_names };
      case 'POSITIONAL_REFERENCE':
        return { kind: 'position', index: raw.index };
      case 'PARAMETER':
        return { kind: 'placeholder', name: raw.identifier };
      case 'STAR':
        return this.#star(raw);
      case 'FUNCTION':
        return this.#function(raw);
      case 'WINDOW':
        return this.#windowCall(raw);
      case 'OPERATOR':
        return this.#operator(raw);
      case 'COMPARISON':
        return this.#binary(comparison(raw.type), raw.left, raw.right);
      case 'LAMBDA':
        return this.#binary('->', raw.lhs, raw.expr as RawExpr);
      case 'CONJUNCTION':
        return {
          kind: 'logical',
          operator: raw.type === 'CONJUNCTION_OR' ? 'OR' : 'AND',
          operands: this.all(raw.children),
        };
      case 'BETWEEN':
        return {
          kind: 'between',
          operand: this.read(raw.input),
          low: this.read(raw.lower),
          high: this.read(raw.upper),
        };
      case 'CASE':
        return {
          kind: 'case',
          branches: raw.case_checks.map((check) => ({
            condition: this.read(check.when_expr),
            result: this.read(check.then_expr),
          })),
          otherwise: this.read(raw.else_expr),
          // The parser's own comparisons have no place in the text.
          simple: raw.case_checks.every(
            ({ when_expr: test }) => test.type === 'COMPARE_EQUAL' && test.query_location > 2 ** 32,
          ),
        };
      case 'CAST':
        return {
          kind: 'cast',
          operand: this.read(raw.child),
          type: readTypeName(raw.type_expr),
          lenient: raw.try_cast,
        };
      case 'COLLATE':
        return { kind: 'collate', operand: this.read(raw.child), collation: raw.collation };
      case 'SUBQUERY':
        return this.#subquery(raw);
      default:
        throw unsupported(`The SQL construct ${raw.class}`);
    }
  }

  optional(raw: RawExpr | null | undefined): Expr | undefined {
    return raw ? this.read(raw) : undefined;
  }

  all(raws: readonly RawExpr[]): Expr[] {
    return raws.map((raw) => this.read(raw));
  }

  arguments(raws: readonly RawArgument[]): Expr[] {
    return raws.map(({ name, expression }) =>
      name ? { kind: 'namedArgument', name, value: this.read(expression) } : this.read(expression),
    );
  }

  orderings(raws: readonly RawOrder[]): Ordering[] {
    return raws.map((raw) => ({
      expr: this.read(raw.expression),
      descending: raw.type === 'DESCENDING',
      nulls: raw.null_order === 'ORDER_DEFAULT' ? undefined : oneOf(raw.null_order.slice(6), ['FIRST', 'LAST']),
    }));
  }

  #binary(operator: string, left: RawExpr, right: RawExpr): Expr {
    return { kind: 'binary', operator, left: this.read(left), right: this.read(right) };
  }

  #star(raw: RawExpr): Star {
    return {
      kind: 'star',
      table: raw.relation_name || undefined,
      exclude: [...raw.exclude_list.map((name) => [name]), ...raw.qualified_exclude_list.map(pathOf)],
      replace: raw.replace_list.map(({ key, value }) => ({ name: key, expr: this.read(value) })),
      rename: raw.rename_list.map(({ key, value }) => ({ path: pathOf(key), name: value })),
      columns: raw.columns,
      pattern: this.optional(raw.expr),
    };
  }

  #function(raw: RawExpr): Expr {
    if (raw.export_state) throw unsupported('EXPORT_STATE');
    const name = raw.function_name;
    const args = this.arguments(raw.arguments);
    const [left, right, third] = args;
    if (raw.is_operator && left && !/^\w+$/.test(name)) {
      if (!/^[-+*/<>=~!@#%^&|]+$/.test(name) || /--|\/\*/.test(name)) throw unsupported(`The operator ${name}`);
      // With integer division on, the parser gives `//` for `/`.
      return right
        ? { kind: 'binary', operator: name === '//' ? '/' : name, left, right }
        : { kind: 'prefix', operator: name, operand: left };
    }
    if (name === 'if' && left && right && third && args.length === 3)
      return { kind: 'case', branches: [{ condition: left, result: right }], otherwise: third };
    // Spice names the field of EXTRACT in capitals. It starts before the bracket of `date_part(` would.
    const isExtract =
      name === 'date_part' && (raw.arguments[0]?.expression.query_location ?? 0) - raw.query_location < 10;
    if (isExtract && left?.kind === 'constant') args[0] = { ...left, text: left.text.toUpperCase() };
    // `x.f(y)` is `f(x, y)`. No qualified name is kept, so a call cannot reach into another database.
    const qualifier = raw.qualified_name.path.slice(0, -1);
    const receiver = BUILT_IN_SCHEMAS.has(qualifier.at(-1) ?? '') ? [] : [column(...qualifier)];
    return {
      kind: 'call',
      name: name === 'count_star' ? 'count' : name,
      args: [...receiver, ...args].map(name === 'row' ? asMember : (arg) => arg),
      distinct: raw.distinct,
      orderBy: this.orderings(raw.order_bys.orders),
      filter: this.optional(raw.filter),
    };
  }

  #windowCall(raw: RawExpr): Call {
    return {
      kind: 'call',
      name: raw.function_name,
      args: this.arguments(raw.arguments),
      distinct: raw.distinct,
      orderBy: this.orderings(raw.arg_orders),
      filter: this.optional(raw.filter_expr),
      over: this.#window(raw),
    };
  }

  #window(raw: RawExpr): Window {
    const unit = /ROWS|RANGE|GROUPS/.exec(`${raw.start} ${raw.end}`)?.[0] ?? 'ROWS';
    const bound = (name: string, offset: RawExpr | null): FrameBound => ({
      edge: oneOf(name.replace(/^EXPR_|_(ROWS|RANGE|GROUPS)$/g, '').replace('_', ' '), [
        'UNBOUNDED PRECEDING',
        'PRECEDING',
        'CURRENT ROW',
        'FOLLOWING',
        'UNBOUNDED FOLLOWING',
      ]),
      offset: this.optional(offset),
    });
    const exclude = raw.exclude_clause.replace('_', ' ');
    return {
      partitionBy: this.all(raw.partitions),
      orderBy: this.orderings(raw.orders),
      unit: oneOf(unit, ['ROWS', 'RANGE', 'GROUPS']),
      start: bound(raw.start, raw.start_expr),
      end: bound(raw.end, raw.end_expr),
      exclude: exclude === 'NO OTHER' ? undefined : oneOf(exclude, ['CURRENT ROW', 'GROUP', 'TIES']),
      ignoreNulls: raw.ignore_nulls,
    };
  }

  #operator(raw: RawExpr): Expr {
    if (raw.type in FORMS) {
      return { kind: 'form', name: FORMS[raw.type as keyof typeof FORMS], args: this.all(raw.children) };
    }
    const [first, ...rest] = raw.children;
    const operand = this.read(first as RawExpr);
    switch (raw.type) {
      case 'OPERATOR_NOT':
        if (operand.kind === 'in') return { ...operand, negated: !operand.negated };
        return { kind: 'prefix', operator: 'NOT', operand };
      case 'OPERATOR_IS_NULL':
        return { kind: 'postfix', operator: 'IS NULL', operand };
      case 'OPERATOR_IS_NOT_NULL':
        return { kind: 'postfix', operator: 'IS NOT NULL', operand };
      case 'COMPARE_IN':
        return { kind: 'in', negated: false, operand, list: this.all(rest) };
      case 'STRUCT_EXTRACT':
        return { kind: 'field', operand, name: String(rest[0]?.literal.text) };
      case 'ARRAY_EXTRACT':
      case 'ARRAY_SLICE': {
        // An omitted bound arrives as an empty list.
        const omitted = (bound: RawExpr): boolean =>
          bound.function_name === 'list_value' && bound.arguments.length === 0;
        return { kind: 'subscript', operand, bounds: rest.map((b) => (omitted(b) ? undefined : this.read(b))) };
      }
      default:
        throw unsupported(`The SQL construct ${raw.type}`);
    }
  }

  #subquery(raw: RawExpr): Expr {
    const query = this.#readQuery(raw.subquery.node);
    switch (oneOf(raw.subquery_type, ['SCALAR', 'EXISTS', 'ANY'])) {
      case 'SCALAR':
        return { kind: 'subquery', query };
      case 'EXISTS':
        return { kind: 'exists', query };
      case 'ANY':
        return { kind: 'any', operator: comparison(raw.comparison_type), operand: this.read(raw.child), query };
    }
  }
}
