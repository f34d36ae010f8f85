import type { Engine } from '../../contracts/engine.ts';

/** An operator in the engine's JSON plan. A profiled plan names its members differently. */
interface Operator {
  name?: string;
  type?: string;
  intermediate_rows?: number;
  timing?: number;
  extra_info?: Record<string, string | string[]>;
  children?: Operator[];
}

/** Details that show storage and scratch names, or that only describe the engine's own bookkeeping. */
const HIDDEN_DETAILS = new Set(['Filename(s)', 'Function', 'CTE Name', 'CTE Index', 'Table Index', 'Delim Index']);

interface ExplainOptions {
  readonly signal: AbortSignal;
  /** Runs the query, to report each operator's rows and time. */
  readonly analyze?: boolean;
  /** False when the tables are empty stand-ins, whose estimates would mislead. */
  readonly estimates?: boolean;
  /** The name that users know a table of the engine by. */
  readonly tableName?: (engineName: string) => string | undefined;
}

function detailsOf(operator: Operator, { estimates = true, tableName }: ExplainOptions): string[] {
  const { extra_info: details = {}, intermediate_rows: rows, timing: seconds } = operator;
  const shown = Object.entries(details)
    .filter(
      ([key, value]) => !HIDDEN_DETAILS.has(key) && value.length > 0 && (estimates || !key.startsWith('Estimated')),
    )
    .map(([key, value]) => {
      const text = Array.isArray(value) ? `[${value.join(', ')}]` : value;
      const table = key === 'Table' && text.replace(/^[^.]*\.[^.]*\./, '');
      return `${key.toLowerCase().replaceAll(' ', '_')}=${table ? (tableName?.(table) ?? table) : text.replaceAll('\n', ' ')}`;
    });
  return rows === undefined ? shown : [...shown, `rows=${rows}`, `time=${((seconds ?? 0) * 1000).toFixed(2)}ms`];
}

function linesOf(operator: Operator, indent: string, options: ExplainOptions): string[] {
  const name = (operator.name ?? operator.type)?.trim();
  const hidden =
    !name ||
    name === 'EXPLAIN_ANALYZE' ||
    name === 'RESULT_COLLECTOR' ||
    /__internal_(de)?compress/.test(String(operator.extra_info?.Projections));
  const below = (operator.children ?? []).flatMap((child) => linesOf(child, hidden ? indent : `${indent}  `, options));
  const details = detailsOf(operator, options).join(', ');
  return hidden ? below : [`${indent}${name}${details && `: ${details}`}`, ...below];
}

/** The engine's part of a plan as an indented tree. */
export async function explainInEngine(engine: Engine, sql: string, options: ExplainOptions): Promise<string> {
  const [row] = await engine.rows(`EXPLAIN (${options.analyze ? 'ANALYZE, ' : ''}FORMAT JSON) ${sql}`, {
    signal: options.signal,
  });
  const plan = JSON.parse(String(row?.explain_value));
  const roots: Operator[] = options.analyze ? (plan.operator ?? []) : plan;
  return roots.flatMap((root) => linesOf(root, '', options)).join('\n');
}
