import { SpiceError } from '../../contracts/errors.ts';

/*
 * The tree that the engine's `json_serialize_sql` gives. Each node type sets only some of its
 * interface's members; the readers beside this file know which.
 */

export interface RawType {
  id: string;
  type_info: { width: number; scale: number } | null;
}

export interface RawValue {
  type: RawType;
  is_null: boolean;
  /** Numbers arrive as text: see `readEngineJson`. */
  value: string | boolean | { upper: string; lower: string };
}

export interface RawOrder {
  type: string;
  null_order: string;
  expression: RawExpr;
}

export interface RawColumnName {
  table: string;
  column: string;
}

export interface RawArgument {
  name: string;
  expression: RawExpr;
}

export interface RawExpr {
  class: string;
  query_location: number;
  type: string;
  alias: string;
  literal: { kind: string; text: string };
  column_names: string[];
  index: number;
  identifier: string;
  children: RawExpr[];
  child: RawExpr;
  left: RawExpr;
  right: RawExpr;
  lhs: RawExpr;
  expr: RawExpr | null;
  input: RawExpr;
  lower: RawExpr;
  upper: RawExpr;
  case_checks: { when_expr: RawExpr; then_expr: RawExpr }[];
  else_expr: RawExpr;
  type_expr: RawExpr;
  type_name: string;
  try_cast: boolean;
  collation: string;
  subquery: { node: RawQuery };
  subquery_type: string;
  comparison_type: string;
  function_name: string;
  qualified_name: { path: string[] };
  arguments: RawArgument[];
  is_operator?: boolean;
  distinct: boolean;
  export_state?: boolean;
  filter: RawExpr | null;
  order_bys: { orders: RawOrder[] };
  partitions: RawExpr[];
  orders: RawOrder[];
  arg_orders: RawOrder[];
  start: string;
  end: string;
  start_expr: RawExpr | null;
  end_expr: RawExpr | null;
  filter_expr: RawExpr | null;
  ignore_nulls: boolean;
  exclude_clause: string;
  relation_name: string;
  exclude_list: string[];
  qualified_exclude_list: RawColumnName[];
  replace_list: { key: string; value: RawExpr }[];
  rename_list: { key: RawColumnName; value: string }[];
  columns: boolean;
}

export interface RawSample {
  sample_size: RawValue;
  is_percentage: boolean;
  method: string;
  seed: number;
}

export interface RawPivotColumn {
  pivot_expressions: RawExpr[];
  unpivot_names: string[];
  entries: { star_expr: RawExpr; alias: string }[];
}

export interface RawFrom {
  type: string;
  alias: string;
  sample: RawSample | null;
  column_name_alias?: string[];
  qualified_name: { path: string[] };
  at_clause: object | null;
  subquery: { node: RawQuery };
  function: RawExpr;
  with_ordinality: string;
  values: RawExpr[][];
  left: RawFrom;
  right: RawFrom;
  condition: RawExpr | null;
  join_type: string;
  ref_type: string;
  using_columns: string[];
  source: RawFrom;
  aggregates: RawExpr[];
  unpivot_names: string[];
  pivots: RawPivotColumn[];
  groups: string[];
  include_nulls: boolean;
}

export interface RawModifier {
  type: string;
  distinct_on_targets: RawExpr[];
  orders: RawOrder[];
  limit: RawExpr | null;
  offset: RawExpr | null;
  limit_type: string;
}

export interface RawQuery {
  type: string;
  modifiers: RawModifier[];
  cte_map: {
    map: { key: string; value: { aliases: string[]; payload_aggregates: RawExpr[]; query_node: RawQuery } }[];
  };
  select_list: RawExpr[];
  from_table: RawFrom;
  where_clause: RawExpr | null;
  group_expressions: RawExpr[];
  group_sets: number[][];
  aggregate_handling: string;
  having: RawExpr | null;
  qualify: RawExpr | null;
  sample: RawSample | null;
  setop_type: string;
  setop_all: boolean;
  union_all: boolean;
  key_targets?: RawExpr[];
  children: RawQuery[];
  left: RawQuery;
  right: RawQuery;
}

export type RawParse =
  | { error: false; statements: { node: RawQuery }[] }
  | { error: true; error_type: string; error_message: string; position?: string };

/** Reads the engine's JSON with each constant's number as text, which keeps all its digits. */
export const readEngineJson = <Shape>(json: string): Shape =>
  JSON.parse(json.replace(/"(value|upper|lower)":(-?(?:\d[\d.eE+-]*|Infinity|NaN))/g, '"$1":"$2"'));

export const unsupported = (what: string): SpiceError => new SpiceError('invalid_query', `${what} is not supported.`);

/** Narrows text from the engine to the choices that we handle, so anything newer is refused. */
export function oneOf<const Choice extends string>(text: string, choices: readonly Choice[]): Choice {
  const choice = choices.find((candidate) => candidate === text);
  if (choice === undefined) throw unsupported(`The SQL construct ${text}`);
  return choice;
}
