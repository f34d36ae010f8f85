import type { ScanRequest } from '../../contracts/table.ts';
import type { Field, Schema } from '../../contracts/types.ts';
import {
  allOf,
  anyOf,
  type Implied,
  impliedByExpr,
  impliedByScanFilter,
  type PlanExpr,
  type PlanFilter,
} from './filters.ts';

interface LimitValue {
  type: string;
  constant_integer: number;
}

/** An operator of the engine's optimised plan. */
export interface PlanNode {
  type: string;
  children: PlanNode[];
  expressions: PlanExpr[];
  function_data?: { table?: string };
  column_indexes: { index: number }[];
  projection_ids: number[];
  /** Each number is a position in `column_indexes`. */
  table_filters: {
    filters: { key: number; value: PlanFilter }[];
    multi_column_filters?: { expr: PlanExpr; column_indexes: number[] }[];
  };
  limit_val: LimitValue;
  offset_val: LimitValue;
  join_type: string;
  conditions: { left: PlanExpr; right: PlanExpr; comparison: string }[];
  projection_map: number[];
  left_projection_map: number[];
  right_projection_map: number[];
  groups: PlanExpr[];
  grouping_sets: number[][];
  grouping_functions: number[][];
}

export const scannedTable = (node: PlanNode): string =>
  (node.type === 'LOGICAL_GET' && node.function_data?.table) || '';

/** The columns that a scan hands on. One that is not in the schema is the engine's row id. */
export function outputFields(scan: PlanNode, schema: Schema): (Field | undefined)[] {
  const read = scan.column_indexes.map(({ index }) => schema[index]);
  return scan.projection_ids.length > 0 ? scan.projection_ids.map((id) => read[id]) : read;
}

/** What the operators directly above a scan ask of it. */
interface Demand {
  readonly conditions: readonly PlanExpr[];
  readonly limit: number | undefined;
}

const NO_DEMAND: Demand = { conditions: [], limit: undefined };

function rowsWanted({ limit_val: limit, offset_val: offset }: PlanNode): number | undefined {
  if (limit.type !== 'CONSTANT_VALUE' || !['CONSTANT_VALUE', 'UNSET'].includes(offset.type)) return undefined;
  const rows = limit.constant_integer + offset.constant_integer;
  return Number.isSafeInteger(rows) ? rows : undefined;
}

function demandBelow(node: PlanNode, above: Demand): Demand {
  switch (node.type) {
    case 'LOGICAL_LIMIT':
      return { conditions: [], limit: rowsWanted(node) };
    case 'LOGICAL_PROJECTION':
      return { conditions: [], limit: above.conditions.length === 0 ? above.limit : undefined };
    case 'LOGICAL_FILTER':
      return node.children[0]?.type === 'LOGICAL_GET' && above.conditions.length === 0
        ? { conditions: node.expressions, limit: above.limit }
        : NO_DEMAND;
    default:
      return NO_DEMAND;
  }
}

function requestOf(scan: PlanNode, schema: Schema, demand: Demand): ScanRequest {
  const read = scan.column_indexes.map(({ index }) => schema[index]);
  const output = outputFields(scan, schema);
  const implied = allOf([
    ...scan.table_filters.filters.map(({ key, value }): Implied => {
      const field = read[key];
      return field ? impliedByScanFilter(value, field) : { filters: [], exact: false };
    }),
    ...(scan.table_filters.multi_column_filters ?? []).map(({ expr, column_indexes: keys }) =>
      impliedByExpr(
        expr,
        keys.map((key) => read[key]),
      ),
    ),
    ...demand.conditions.map((condition) => impliedByExpr(condition, output)),
  ]);
  const distinct = new Map(implied.filters.map((filter) => [JSON.stringify(filter), filter]));
  return {
    columns: schema.filter((field) => read.includes(field)).map((field) => field.name),
    filters: [...distinct.values()],
    // A row that passes our filters but not the query's would use up the limit.
    limit: implied.exact ? demand.limit : undefined,
  };
}

/** The optimiser may copy a scan, as when it inlines a CTE. One request then has to serve every copy. */
function merged(a: ScanRequest, b: ScanRequest, schema: Schema): ScanRequest {
  const columns = new Set([...a.columns, ...b.columns]);
  return {
    columns: schema.map((field) => field.name).filter((name) => columns.has(name)),
    filters: anyOf([a, b].map(({ filters }) => ({ filters, exact: false }))).filters,
  };
}

/** What the plan needs from each of the named tables. A table that it never reads is absent. */
export function scansOf(plan: PlanNode, schemas: ReadonlyMap<string, Schema>): Map<string, ScanRequest> {
  const requests = new Map<string, ScanRequest>();
  const visit = (node: PlanNode, demand: Demand): void => {
    const table = scannedTable(node);
    const schema = schemas.get(table);
    if (schema) {
      const request = requestOf(node, schema, demand);
      const earlier = requests.get(table);
      requests.set(table, earlier ? merged(earlier, request, schema) : request);
    }
    for (const child of node.children) visit(child, demandBelow(node, demand));
  };
  visit(plan, NO_DEMAND);
  return requests;
}
