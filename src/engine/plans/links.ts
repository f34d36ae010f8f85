import type { Field, Schema } from '../../contracts/types.ts';
import type { PlanExpr } from './filters.ts';
import { outputFields, type PlanNode, scannedTable } from './scans.ts';

export interface ScanColumn<Table> {
  readonly table: Table;
  readonly field: Field;
}

/** A row of `to` matters to the query only if its value also occurs in `from`. */
export interface KeyLink<Table> {
  readonly from: ScanColumn<Table>;
  readonly to: ScanColumn<Table>;
}

/** For each output of an operator, the scan column that it passes on unchanged. Undefined when even their number is unknown. */
type Lineage = readonly (ScanColumn<string> | undefined)[] | undefined;

/** For each kind of join: whether it drops the rows that find no match, and whether it passes columns on, by side. */
const JOINS: Readonly<Record<string, { drops: 'left' | 'right' | 'both' | 'none'; gives: 'left' | 'right' | 'both' }>> =
  {
    INNER: { drops: 'both', gives: 'both' },
    LEFT: { drops: 'right', gives: 'both' },
    RIGHT: { drops: 'left', gives: 'both' },
    OUTER: { drops: 'none', gives: 'both' },
    SEMI: { drops: 'both', gives: 'left' },
    RIGHT_SEMI: { drops: 'both', gives: 'right' },
    ANTI: { drops: 'right', gives: 'left' },
    RIGHT_ANTI: { drops: 'left', gives: 'right' },
  };

const INTEGER_TYPE = /^U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)$/;

function origin(expr: PlanExpr, input: Lineage): ScanColumn<string> | undefined {
  if (expr.type === 'BOUND_REF') return input?.[expr.index];
  const cast =
    expr.type === 'OPERATOR_CAST' && !expr.function_data?.try_cast && INTEGER_TYPE.test(expr.return_type.id)
      ? origin(expr.children[0] as PlanExpr, input)
      : undefined;
  return cast?.field.type.kind === 'int' ? cast : undefined;
}

/** The equalities between scans that the plan's joins impose. */
export function linksOf(plan: PlanNode, schemas: ReadonlyMap<string, Schema>): KeyLink<string>[] {
  const links: KeyLink<string>[] = [];
  const scans = new Map<string, number>();

  function join(node: PlanNode, left: Lineage, right: Lineage): Lineage {
    const kind = JOINS[node.join_type];
    if (!kind) return undefined;
    for (const condition of node.conditions) {
      if (condition.comparison !== 'COMPARE_EQUAL') continue;
      const a = origin(condition.left, left);
      const b = origin(condition.right, right);
      if (!a || !b) continue;
      if (kind.drops === 'left' || kind.drops === 'both') links.push({ from: b, to: a });
      if (kind.drops === 'right' || kind.drops === 'both') links.push({ from: a, to: b });
    }
    if (node.left_projection_map.length + node.right_projection_map.length > 0) return undefined;
    return kind.gives === 'both' ? left && right && [...left, ...right] : kind.gives === 'left' ? left : right;
  }

  function visit(node: PlanNode): Lineage {
    const [first, second] = node.children.map(visit);
    const table = scannedTable(node);
    const schema = schemas.get(table);
    if (schema) {
      scans.set(table, (scans.get(table) ?? 0) + 1);
      return outputFields(node, schema).map((field) => field && { table, field });
    }
    switch (node.type) {
      case 'LOGICAL_PROJECTION':
        return node.expressions.map((expr) => origin(expr, first));
      case 'LOGICAL_FILTER':
        return node.projection_map.length === 0 ? first : undefined;
      case 'LOGICAL_AGGREGATE_AND_GROUP_BY':
        if (node.grouping_sets.length > 1 || node.grouping_functions.length > 0) return undefined;
        return [...node.groups.map((group) => origin(group, first)), ...node.expressions.map(() => undefined)];
      case 'LOGICAL_CROSS_PRODUCT':
        return first && second && [...first, ...second];
      case 'LOGICAL_COMPARISON_JOIN':
        return join(node, first, second);
      default:
        return undefined;
    }
  }

  visit(plan);
  // A scan that the optimiser copied also serves parts of the plan that this join does not constrain.
  return links.filter(({ from, to }) => scans.get(to.table) === 1 && from.table !== to.table);
}
