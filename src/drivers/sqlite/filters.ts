import type { Filter } from '../../contracts/table.ts';
import { type DataType, sameType } from '../../contracts/types.ts';
import { storedLiteral } from './literals.ts';
import type { SqliteValue } from './protocol.ts';

/** SQLite refuses expressions over 1,000 deep and statements with over 32,766 parameters. */
export const MAX_TERMS = 400;
const MAX_PARAMS = 30_000;

/** The SQL and the type of a column, by its name in the schema. */
export type ColumnLookup = (name: string) => { readonly sql: string; readonly type: DataType };

interface Condition {
  readonly sql: string;
  readonly params: readonly SqliteValue[];
  readonly terms: number;
}

export interface Conditions {
  readonly sql: readonly string[];
  readonly params: readonly SqliteValue[];
  /** True when no filter was left out. */
  readonly exact: boolean;
}

/** Those of the filters that mean exactly the same over stored values. */
export function translateFilters(filters: readonly Filter[], columnOf: ColumnLookup): Conditions {
  const kept: Condition[] = [];
  let terms = 0;
  let params = 0;
  const required = conjuncts(filters);
  for (const filter of required) {
    const condition = translate(filter, columnOf);
    if (!condition || terms + condition.terms > MAX_TERMS || params + condition.params.length > MAX_PARAMS) continue;
    kept.push(condition);
    terms += condition.terms;
    params += condition.params.length;
  }
  return {
    sql: kept.map((condition) => condition.sql),
    params: kept.flatMap((condition) => condition.params),
    exact: kept.length === required.length,
  };
}

export const conjuncts = (filters: readonly Filter[]): Filter[] =>
  filters.flatMap((filter) => (filter.kind === 'and' ? conjuncts(filter.filters) : [filter]));

function translate(filter: Filter, columnOf: ColumnLookup): Condition | undefined {
  switch (filter.kind) {
    case 'and':
    case 'or': {
      const parts = filter.filters.map((part) => translate(part, columnOf));
      if (parts.length === 0 || !parts.every((part) => part !== undefined)) return undefined;
      return {
        sql: `(${parts.map((part) => part.sql).join(` ${filter.kind.toUpperCase()} `)})`,
        params: parts.flatMap((part) => part.params),
        terms: parts.reduce((sum, part) => sum + part.terms, 1),
      };
    }
    case 'isNull':
    case 'isNotNull': {
      const { sql, type } = columnOf(filter.column);
      // A union has no NULL of its own, only a NULL member.
      if (type.kind === 'union') return undefined;
      return { sql: `${sql} IS ${filter.kind === 'isNull' ? '' : 'NOT '}NULL`, params: [], terms: 1 };
    }
    case 'compare':
    case 'in': {
      const { sql, type } = columnOf(filter.column);
      const literals = filter.kind === 'in' ? filter.values : [filter.value];
      const params = literals.map((literal) => (sameType(literal.type, type) ? storedLiteral(literal) : undefined));
      if (!params.every((param) => param !== undefined)) return undefined;
      const test = filter.kind === 'in' ? `IN (${params.map(() => '?').join(',')})` : `${filter.operator} ?`;
      return { sql: `${sql} ${test}`, params, terms: 1 };
    }
  }
}
