import type { SqlDialect, Term } from '../../contracts/dialect.ts';
import type { Comparison, Literal } from '../../contracts/table.ts';

export function constantTerm(dialect: SqlDialect, literal: Literal): Term | undefined {
  const sql = dialect.literal(literal);
  return sql === undefined ? undefined : { sql, type: literal.type, literal };
}

export const allOf = (operator: 'AND' | 'OR', conditions: readonly string[]): string =>
  conditions.length === 1 ? (conditions[0] as string) : `(${conditions.join(` ${operator} `)})`;

function withIndexHint(exact: string | undefined, operand: Term, values: readonly Term[]): string | undefined {
  const literals = values.map((value) => value.literal);
  const hint = exact && literals.every((literal) => literal !== undefined) && operand.matches?.(literals);
  return hint ? `(${hint} AND ${exact})` : exact;
}

export function compared(dialect: SqlDialect, operator: Comparison, left: Term, right: Term): string | undefined {
  if (left.opaque || right.opaque) return undefined;
  const exact = dialect.compare(operator, left, right);
  if (operator !== '=') return exact;
  return left.literal ? withIndexHint(exact, right, [left]) : withIndexHint(exact, left, [right]);
}

export function contained(dialect: SqlDialect, operand: Term, list: readonly Term[]): string | undefined {
  if (operand.opaque || list.some((item) => item.opaque)) return undefined;
  return withIndexHint(dialect.within(operand, list), operand, list);
}

/** A composite value may count as NULL at the source when only its members are. */
export function nullTest(operand: Term, isNull: boolean): string | undefined {
  const composite = operand.type.kind === 'struct' || operand.type.kind === 'union';
  return operand.opaque || composite ? undefined : `(${operand.sql} IS ${isNull ? '' : 'NOT '}NULL)`;
}
