import type { Engine } from '../../../contracts/engine.ts';
import type { ScanRequest } from '../../../contracts/table.ts';
import { engineWhere } from '../../../sql/print/engine-filter.ts';
import type { ScanPlan } from './scan-planner.ts';
import type { ScanRecord } from './scans.ts';
import { sourceError } from './staging.ts';
import type { TableSource } from './table-source.ts';

/** Key filters can make a request very long. */
const MAX_CHARACTERS = 8000;

function requestText({ columns, filters, limit }: ScanRequest): string {
  return `columns [${columns.join(', ')}]${engineWhere(filters)}${limit === undefined ? '' : ` LIMIT ${limit}`}`;
}

async function scanText({ table, label }: TableSource, request: ScanRequest, signal: AbortSignal): Promise<string> {
  const text = await table.explain?.(request, signal).catch((error) => Promise.reject(sourceError(label, error)));
  const full = text ?? requestText(request);
  return `'${label}' from ${full.length > MAX_CHARACTERS ? `${full.slice(0, MAX_CHARACTERS)} ...` : full}`;
}

/** What each source would be asked for. */
export function explainScans({ requests, links }: ScanPlan, signal: AbortSignal): Promise<string[]> {
  const scanned = [...requests].filter(([{ table }]) => !table.relation);
  return Promise.all(
    scanned.map(async ([source, request]) => {
      const keys = links
        .filter(({ to }) => to.table === source)
        .map(({ from }) => `\n  and by the join keys of '${from.table.label}', if they are few`);
      return (await scanText(source, request, signal)) + keys.join('');
    }),
  );
}

/** What each source was asked for, and what that cost. */
export function analyseScans(engine: Engine, scans: readonly ScanRecord[], signal: AbortSignal): Promise<string[]> {
  return Promise.all(
    scans.map(async ({ source, request, relation, bytes, milliseconds }) => {
      const [counted] = await engine.rows(`SELECT count(*) AS n FROM ${relation}`, { signal });
      const metrics = [
        `rows=${counted?.n}`,
        ...(bytes === undefined ? [] : [`bytes=${bytes}`]),
        `time=${milliseconds.toFixed(2)}ms`,
      ];
      return `${await scanText(source, request, signal)}\n  ${metrics.join(', ')}`;
    }),
  );
}
