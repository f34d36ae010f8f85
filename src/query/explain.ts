import { type Schema, UTF8 } from '../contracts/types.ts';

export const EXPLAIN_SCHEMA: Schema = [
  { name: 'plan_type', type: UTF8 },
  { name: 'plan', type: UTF8 },
];

export interface Explanation {
  readonly engine: string;
  /** One text for each scan outside the engine. */
  readonly scans: readonly string[];
  /** The accelerated view that answers in place of the query's tables. */
  readonly view?: string | undefined;
}

export const explanationRows = ({ engine, scans, view }: Explanation, analyze: boolean): string[][] => [
  ...(view ? [['view_rewrite', `Answered from the view ${view}, which is current with its inputs.`]] : []),
  ...(engine ? [[analyze ? 'Plan with Metrics' : 'physical_plan', engine]] : []),
  ...scans.map((scan) => ['source_scan', scan]),
];
