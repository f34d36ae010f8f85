import type { Comparison, Filter, Literal } from '../../contracts/table.ts';
import { BOOLEAN, type DataType, type Field } from '../../contracts/types.ts';
import { decimalText } from '../../sql/decimal-text.ts';
import { engineTypeName } from '../../sql/quote.ts';
import { instantText } from '../../sql/temporal.ts';
import type { RawValue } from '../syntax/json.ts';
import { COMPARISONS } from '../syntax/read-expression.ts';

/** A bound expression of the engine's optimised plan. */
export interface PlanExpr {
  type: string;
  index: number;
  value: RawValue;
  children: PlanExpr[];
  return_type: { id: string };
  function_data?: { try_cast: boolean; lower_inclusive: boolean; upper_inclusive: boolean };
}

/** A condition on one column that the optimiser moved into a scan. */
export interface PlanFilter {
  filter_type: string;
  comparison_type: string;
  constant: RawValue;
  values: RawValue[];
  child_filters: PlanFilter[];
  child_filter: PlanFilter | null;
  expr: PlanExpr;
}

/** Filters that every wanted row passes. When `exact`, no other row does. */
export interface Implied {
  readonly filters: readonly Filter[];
  readonly exact: boolean;
}

const NOTHING: Implied = { filters: [], exact: false };
const MIRRORED: Readonly<Record<Comparison, Comparison>> = {
  '=': '=',
  '<>': '<>',
  '<': '>',
  '<=': '>=',
  '>': '<',
  '>=': '<=',
};

const exactly = (filter: Filter): Implied => ({ filters: [filter], exact: true });

export const allOf = (parts: readonly Implied[]): Implied => ({
  filters: parts.flatMap((part) => part.filters),
  exact: parts.every((part) => part.exact),
});

export function anyOf(parts: readonly Implied[]): Implied {
  if (parts.some((part) => part.filters.length === 0)) return NOTHING;
  const filters = parts.map(({ filters }): Filter => (filters.length === 1 && filters[0]) || { kind: 'and', filters });
  return { filters: [{ kind: 'or', filters }], exact: parts.every((part) => part.exact) };
}

const integerOf = ({ value }: RawValue): bigint =>
  typeof value === 'object' ? (BigInt(value.upper) << 64n) + BigInt(value.lower) : BigInt(value);

const typeNameOf = ({ type: { id, type_info: info } }: RawValue): string =>
  id === 'DECIMAL' ? `DECIMAL(${info?.width},${info?.scale})` : id.replace('TIMESTAMP WITH TIME ZONE', 'TIMESTAMPTZ');

function literalText(type: DataType, raw: RawValue): string | undefined {
  switch (type.kind) {
    case 'boolean':
      return String(raw.value);
    case 'utf8':
      // The engine writes bytes that are not valid UTF-8, such as the upper bound of a LIKE prefix, lossily.
      return String(raw.value).includes('\uFFFD') ? undefined : String(raw.value);
    case 'int':
      return integerOf(raw).toString();
    case 'float':
      return Number.isFinite(Number(raw.value)) ? String(Number(raw.value)) : undefined;
    case 'decimal':
      return decimalText(integerOf(raw), type.scale);
    case 'date':
    case 'timestamp':
      return instantText(type, integerOf(raw));
    default:
      return undefined;
  }
}

function literalOf({ type }: Field, raw: RawValue): Literal | undefined {
  const text = raw.is_null || typeNameOf(raw) !== engineTypeName(type) ? undefined : literalText(type, raw);
  return text === undefined ? undefined : { type, text };
}

function comparison(field: Field | undefined, operator: string | undefined, raw: RawValue | undefined): Implied {
  const value = field && raw && literalOf(field, raw);
  if (!field || !value || !operator || !(operator in MIRRORED)) return NOTHING;
  return exactly({ kind: 'compare', column: field.name, operator: operator as Comparison, value });
}

function membership(field: Field | undefined, raws: readonly (RawValue | undefined)[]): Implied {
  if (!field) return NOTHING;
  const values = raws.map((raw) => raw && literalOf(field, raw));
  return values.every((value) => value !== undefined) ? exactly({ kind: 'in', column: field.name, values }) : NOTHING;
}

/** `columns` are the operator's input, which a bound reference indexes. */
export function impliedByExpr(expr: PlanExpr, columns: readonly (Field | undefined)[]): Implied {
  const field = (operand?: PlanExpr) => (operand?.type === 'BOUND_REF' ? columns[operand.index] : undefined);
  const constant = (operand?: PlanExpr) => (operand?.type === 'VALUE_CONSTANT' ? operand.value : undefined);
  const [operand, ...list] = expr.children ?? [];
  const subject = field(operand);
  const is = (flag: Field | undefined, text: string): Implied =>
    flag?.type.kind === 'boolean'
      ? exactly({ kind: 'compare', column: flag.name, operator: '=', value: { type: BOOLEAN, text } })
      : NOTHING;
  switch (expr.type) {
    case 'CONJUNCTION_AND':
      return allOf(expr.children.map((child) => impliedByExpr(child, columns)));
    case 'CONJUNCTION_OR':
      return anyOf(expr.children.map((child) => impliedByExpr(child, columns)));
    case 'BOUND_REF':
      return is(field(expr), 'true');
    case 'OPERATOR_NOT':
      if (operand?.type === 'COMPARE_IN') return impliedByExpr({ ...operand, type: 'COMPARE_NOT_IN' }, columns);
      return is(subject, 'false');
    case 'OPERATOR_IS_NULL':
    case 'OPERATOR_IS_NOT_NULL':
      if (!subject) return NOTHING;
      return exactly({ kind: expr.type === 'OPERATOR_IS_NULL' ? 'isNull' : 'isNotNull', column: subject.name });
    case 'COMPARE_IN':
      return membership(subject, list.map(constant));
    case 'COMPARE_NOT_IN':
      return allOf(list.map((item) => comparison(subject, '<>', constant(item))));
    case 'COMPARE_BETWEEN':
      return allOf([
        comparison(subject, expr.function_data?.lower_inclusive === false ? '>' : '>=', constant(list[0])),
        comparison(subject, expr.function_data?.upper_inclusive === false ? '<' : '<=', constant(list[1])),
      ]);
    default: {
      const operator = COMPARISONS[expr.type];
      if (!operator) return NOTHING;
      return subject
        ? comparison(subject, operator, constant(list[0]))
        : comparison(field(list[0]), MIRRORED[operator as Comparison], constant(operand));
    }
  }
}

export function impliedByScanFilter(filter: PlanFilter, field: Field): Implied {
  switch (filter.filter_type.replace('LEGACY_', '')) {
    case 'CONSTANT_COMPARISON':
      return comparison(field, COMPARISONS[filter.comparison_type], filter.constant);
    case 'IN_FILTER':
      return membership(field, filter.values);
    case 'IS_NULL':
      return exactly({ kind: 'isNull', column: field.name });
    case 'IS_NOT_NULL':
      return exactly({ kind: 'isNotNull', column: field.name });
    case 'CONJUNCTION_AND':
      return allOf(filter.child_filters.map((child) => impliedByScanFilter(child, field)));
    case 'CONJUNCTION_OR':
      return anyOf(filter.child_filters.map((child) => impliedByScanFilter(child, field)));
    case 'EXPRESSION_FILTER':
      return impliedByExpr(filter.expr, [field]);
    case 'OPTIONAL_FILTER': {
      // A hint that follows from a condition further up the plan, so leaving it out loses nothing.
      const hint = filter.child_filter ? impliedByScanFilter(filter.child_filter, field) : NOTHING;
      return { filters: hint.filters, exact: true };
    }
    default:
      return NOTHING;
  }
}
