import type { Engine } from '../../contracts/engine.ts';
import type { ScanRequest } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import { quoteString } from '../../sql/quote.ts';
import { readEngineJson } from '../syntax/json.ts';
import { type KeyLink, linksOf } from './links.ts';
import { type PlanNode, scansOf } from './scans.ts';

/**
 * The optimisers that bring filters and limits to a scan. The others would draw conclusions from the tables being empty,
 * or turn scans and their conditions into forms that say no more and are harder to read.
 */
export const PUSHDOWN_OPTIMIZERS = [
  'expression_rewriter',
  'cte_inlining',
  'filter_pullup',
  'filter_pushdown',
  'cte_filter_pusher',
  'regex_range',
  'deliminator',
  'empty_result_pullup',
  'outer_join_simplification',
  'join_order',
  'unnest_rewriter',
  'limit_pushdown',
];

/** It leaves stale types in some plans, which then have no JSON form. Without it, a scan has each column that the query names. */
export const PRUNES_COLUMNS = 'unused_columns';

/** The optimised plan as text, for `readPlan`. It is not `isLasting` if the query may only have failed for now. */
export async function serializePlan(engine: Engine, sql: string): Promise<{ text: string; isLasting: boolean }> {
  const [row] = await engine.rows(`SELECT json_serialize_plan(${quoteString(sql)}, optimize := true)::VARCHAR AS plan`);
  const text = String(row?.plan);
  return { text, isLasting: !text.startsWith('{"error":true') || text.includes('Failed to bind column reference') };
}

/** What the plan asks of the named tables. Undefined if it has no JSON form. */
export function readPlan(
  text: string,
  schemas: ReadonlyMap<string, Schema>,
): { scans: Map<string, ScanRequest>; links: KeyLink<string>[] } | undefined {
  const plan = readEngineJson<{ plans?: PlanNode[] }>(text).plans?.[0];
  return plan && { scans: scansOf(plan, schemas), links: linksOf(plan, schemas) };
}
