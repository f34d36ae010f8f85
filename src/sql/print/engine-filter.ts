import type { Filter, Literal } from '../../contracts/table.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../quote.ts';

const literal = ({ type, text }: Literal): string => `CAST(${quoteString(text)} AS ${engineTypeName(type)})`;

function condition(filter: Filter): string {
  switch (filter.kind) {
    case 'compare':
      return `${quoteIdentifier(filter.column)} ${filter.operator} ${literal(filter.value)}`;
    case 'in':
      return filter.values.length > 0
        ? `${quoteIdentifier(filter.column)} IN (${filter.values.map(literal).join(', ')})`
        : 'FALSE';
    case 'isNull':
      return `${quoteIdentifier(filter.column)} IS NULL`;
    case 'isNotNull':
      return `${quoteIdentifier(filter.column)} IS NOT NULL`;
    case 'and':
    case 'or':
      return `(${filter.filters.map(condition).join(` ${filter.kind.toUpperCase()} `)})`;
  }
}

/** ` WHERE ...` in the engine's dialect, or nothing when there are no filters. */
export const engineWhere = (filters: readonly Filter[]): string =>
  filters.length > 0 ? ` WHERE ${filters.map(condition).join(' AND ')}` : '';
