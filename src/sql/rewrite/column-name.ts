import type { Call, Constant, Expr, FromLeaf, Ordering, Window } from '../ast.ts';
import { IGNORING_NULLS } from '../parse/respell.ts';
import { type CteMap, columnNamesOf, outputNamesOf, sameName } from '../scope.ts';
import { leavesOf, listOfAny } from '../walk.ts';
import { readInterval } from './intervals.ts';

const OPERATOR_NAMES: Readonly<Record<string, string>> = {
  '<>': '!=',
  '<=>': 'IS NOT DISTINCT FROM',
  '~~': 'LIKE',
  '!~~': 'NOT LIKE',
  '~~*': 'ILIKE',
  '!~~*': 'NOT ILIKE',
  '~@': '~',
  '!~@': '!~',
  '~@*': '~*',
  '!~@*': '!~*',
  '~@@': 'SIMILAR TO',
  '!~@@': 'NOT SIMILAR TO',
  '|^': 'BIT_XOR',
  '|>': '->',
  '|>>': '->>',
  '|@': '?',
};

const FUNCTION_NAMES: Readonly<Record<string, string>> = {
  list_value: 'make_array',
  row: 'struct',
  trim: 'btrim',
  position: 'strpos',
  substring: 'substr',
  unnest: 'UNNEST',
};

function intervalName(expr: Expr): string | undefined {
  const isLiteral = expr.kind === 'cast' && expr.type === 'INTERVAL' && expr.operand.kind === 'constant';
  const parts = isLiteral && !('parameter' in expr.operand) && readInterval((expr.operand as Constant).text);
  if (!parts) return undefined;
  const { months, days, nanoseconds } = parts;
  return `IntervalMonthDayNano("IntervalMonthDayNano { months: ${months}, days: ${days}, nanoseconds: ${nanoseconds} }")`;
}

function bytesName(expr: Expr): string | undefined {
  const isLiteral =
    expr.kind === 'cast' && expr.type === 'BLOB' && expr.operand.kind === 'constant' && !('parameter' in expr.operand);
  const hex = isLiteral && /^(\\x[\da-f]{2})+$/i.exec((expr.operand as Constant).text)?.[0];
  return hex ? `Binary("${Buffer.from(hex.replaceAll('\\x', ''), 'hex').join(',')}")` : undefined;
}

/** JSON operators are named as they are written, without types or tables. */
function jsonOperand(expr: Expr, name: (expr: Expr) => string): string {
  if (expr.kind === 'constant' && expr.parameter === undefined)
    return expr.type === 'string' ? `'${expr.text}'` : expr.text;
  return expr.kind === 'column' ? (expr.path.at(-1) as string) : name(expr);
}

function constantName(constant: Constant): string {
  if (constant.parameter !== undefined) return `$${constant.parameter}`;
  const { type, text } = constant;
  switch (type) {
    case 'null':
      return 'NULL';
    case 'boolean':
      return `Boolean(${text})`;
    case 'integer':
      return `${BigInt(text) >= 2n ** 63n ? 'U' : ''}Int64(${text})`;
    case 'decimal':
    case 'double':
      return `Float64(${Number(text)})`;
    case 'string':
      return `Utf8("${text}")`;
  }
}

/** Names an unaliased expression as Spice's engine does: `sum(t.a)`, `Int64(1) + t.b`. */
export class ColumnNamer {
  readonly #leaves: readonly FromLeaf[];
  readonly #ctes: CteMap;

  constructor(leaves: readonly FromLeaf[], ctes: CteMap) {
    this.#leaves = leaves;
    this.#ctes = ctes;
  }

  name(expr: Expr): string {
    switch (expr.kind) {
      case 'constant':
        return constantName(expr);
      case 'placeholder':
        return `$${expr.name}`;
      case 'column':
        return this.#qualified(expr.path);
      case 'position':
        return `#${expr.index}`;
      case 'star':
        return '*';
      case 'call':
        return this.#call(expr);
      case 'template':
        return this.#list(expr.args, ',');
      case 'namedArgument':
        return this.name(expr.value);
      case 'cast':
      case 'collate':
        return intervalName(expr) ?? bytesName(expr) ?? this.name(expr.operand);
      case 'prefix':
        if (expr.operator === 'NOT' && expr.operand.kind === 'between')
          return this.#between(expr.operand, 'NOT BETWEEN');
        return expr.operator === 'NOT'
          ? `NOT ${this.name(expr.operand)}`
          : `(${expr.operator} ${this.name(expr.operand)})`;
      case 'postfix':
        return `${this.name(expr.operand)} ${expr.operator}`;
      case 'binary':
        return this.#binary(expr);
      case 'logical':
        return this.#list(expr.operands, ` ${expr.operator} `);
      case 'in':
        return `${this.name(expr.operand)} ${expr.negated ? 'NOT IN' : 'IN'} ${this.#list(expr.list, ', ')}`;
      case 'between':
        return this.#between(expr, 'BETWEEN');
      case 'case': {
        const side = (condition: Expr, which: 'left' | 'right'): string =>
          this.name(expr.simple && condition.kind === 'binary' ? condition[which] : condition);
        const branches = expr.branches.map((b) => `WHEN ${side(b.condition, 'right')} THEN ${this.name(b.result)} `);
        if (expr.simple && expr.branches[0]) branches.unshift(`${side(expr.branches[0].condition, 'left')} `);
        const otherwise = this.name(expr.otherwise);
        return `CASE ${branches.join('')}${otherwise === 'NULL' ? '' : `ELSE ${otherwise} `}END`;
      }
      case 'form':
        return `${expr.name === 'ARRAY' ? 'make_array' : expr.name.toLowerCase()}(${this.#list(expr.args, ',')})`;
      case 'field':
        return `${this.name(expr.operand)}[${expr.name}]`;
      case 'subscript': {
        const [key] = expr.bounds;
        const isField = key?.kind === 'constant' && key.type === 'string';
        const bounds = isField ? key.text : expr.bounds.map((bound) => (bound ? this.name(bound) : '')).join(':');
        return `${this.name(expr.operand)}[${bounds}${expr.bounds.length === 2 ? ':Int64(1)' : ''}]`;
      }
      case 'subquery':
        return outputNamesOf(expr.query, this.#ctes)?.[0] ?? '(<subquery>)';
      case 'exists':
        return 'EXISTS';
      case 'any': {
        const list = expr.operator === '=' && listOfAny(expr);
        return list ? `array_has(${this.name(list)},${this.name(expr.operand)})` : 'IN';
      }
    }
  }

  /** The FROM item that has this column, and the column's own spelling. */
  owner(name: string, qualifier?: string): { leaf: FromLeaf; name: string } | undefined {
    for (const leaf of this.#leaves) {
      if (qualifier !== undefined && !sameName(leaf.alias, qualifier)) continue;
      const found = columnNamesOf(leaf, this.#ctes)?.find((candidate) => sameName(candidate, name));
      if (found !== undefined) return { leaf, name: found };
    }
    return undefined;
  }

  /** The name of a path into a struct. Undefined for a plain column, which keeps its own. */
  fieldName(path: readonly string[]): string | undefined {
    const [first = '', second] = path;
    const length = second === undefined || this.owner(second, first) ? 2 : this.owner(first) ? 1 : path.length;
    if (length >= path.length) return undefined;
    return (
      this.#qualified(path.slice(0, length)) +
      path
        .slice(length)
        .map((field) => `[${field}]`)
        .join('')
    );
  }

  #binary({ operator, left, right }: Extract<Expr, { kind: 'binary' }>): string {
    // The parser spells IS TRUE as a comparison of a cast.
    if (
      operator.endsWith('DISTINCT FROM') &&
      left.kind === 'cast' &&
      right.kind === 'constant' &&
      right.type === 'boolean'
    ) {
      return `${this.name(left)} IS ${operator.includes('NOT') ? '' : 'NOT '}${right.text.toUpperCase()}`;
    }
    const [a, b] = [left, right].map((side) =>
      /^\|[>@]/.test(operator) ? jsonOperand(side, (each) => this.name(each)) : this.name(side),
    );
    return `${a} ${OPERATOR_NAMES[operator] ?? operator} ${b}`;
  }

  #between({ operand, low, high }: Extract<Expr, { kind: 'between' }>, words: string): string {
    return `${this.name(operand)} ${words} ${this.name(low)} AND ${this.name(high)}`;
  }

  #qualified(path: readonly string[]): string {
    const [first = '', second] = path;
    const owner = path.length > 2 ? undefined : second === undefined ? this.owner(first) : this.owner(second, first);
    if (owner?.leaf.alias !== undefined) return `${owner.leaf.alias}.${owner.name}`;
    return (owner && this.#passedOn(owner.leaf, owner.name)) ?? this.fieldName(path) ?? path.join('.');
  }

  /** A column that comes unchanged out of a subquery with no alias keeps its table. */
  #passedOn(leaf: FromLeaf, name: string): string | undefined {
    if (leaf.kind !== 'derived' || leaf.query.body.kind !== 'select') return undefined;
    const { items, from } = leaf.query.body;
    const item = items.find(({ expr, alias }) =>
      sameName(alias ?? (expr.kind === 'column' ? expr.path.at(-1) : undefined), name),
    );
    if (item?.alias !== undefined) return undefined;
    return new ColumnNamer(leavesOf(from), this.#ctes).name(item?.expr ?? { kind: 'column', path: [name] });
  }

  #call(call: Call): string {
    if (call.name === 'timezone' && call.args[1]) return this.name(call.args[1]);
    if (call.name === 'struct_pack') {
      const members = call.args.map(
        (arg) => `Utf8("${arg.kind === 'namedArgument' ? arg.name : ''}"),${this.name(arg)}`,
      );
      return `named_struct(${members.join(',')})`;
    }
    const args = call.name === 'count' && call.args.length === 0 ? '*' : this.#list(call.args, ',');
    const ordered = this.#orderBy(call.orderBy ?? []);
    if (ordered && /^quantile_cont|percentile/.test(call.name)) {
      return `${call.name.replace('quantile', 'percentile')}(${args})${ordered.replace('ORDER BY', 'WITHIN GROUP')}`;
    }
    let name = `${FUNCTION_NAMES[call.name] ?? call.name.replace(IGNORING_NULLS, '')}(${call.distinct ? 'DISTINCT ' : ''}${args})`;
    if (call.over?.ignoreNulls || call.name.endsWith(IGNORING_NULLS)) name += ' IGNORE NULLS';
    if (call.filter) name += ` FILTER (WHERE ${this.name(call.filter)})`;
    return name + ordered + (call.over ? this.#window(call.over) : '');
  }

  #window({ partitionBy, orderBy, unit, start, end }: Window): string {
    const partition = partitionBy.length > 0 ? ` PARTITION BY [${this.#list(partitionBy, ', ')}]` : '';
    const [from, to] = [start, end].map(({ edge, offset }) =>
      offset?.kind === 'constant' ? `${offset.text} ${edge}` : edge,
    );
    const wholePartition = orderBy.length === 0 && unit === 'RANGE';
    const frame = wholePartition
      ? 'ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING'
      : `${unit} BETWEEN ${from} AND ${to}`;
    return `${partition}${this.#orderBy(orderBy)} ${frame}`;
  }

  #orderBy(orderings: readonly Ordering[]): string {
    const keys = orderings.map(
      ({ expr, descending, nulls = descending ? 'FIRST' : 'LAST' }) =>
        `${this.name(expr)} ${descending ? 'DESC' : 'ASC'} NULLS ${nulls}`,
    );
    return keys.length > 0 ? ` ORDER BY [${keys.join(', ')}]` : '';
  }

  #list(exprs: readonly Expr[], separator: string): string {
    return exprs.map((expr) => this.name(expr)).join(separator);
  }
}
