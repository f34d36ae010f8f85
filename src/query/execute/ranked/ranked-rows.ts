import type { BatchStream } from '../../../contracts/batch.ts';
import type { RankedRows, Table } from '../../../contracts/table.ts';
import { type Schema, sameColumnTypes } from '../../../contracts/types.ts';
import { pickColumns } from '../../../encoding/batch-ops.ts';
import type { Query } from '../../../sql/ast.ts';
import { sameName } from '../../../sql/scope.ts';
import { traced } from '../../../telemetry/tasks.ts';
import { sourceError } from '../../federation/staging.ts';
import { plainSelect } from '../../plan/plain-select.ts';
import { streamOf } from '../../streams.ts';
import { FEW_ROWS } from '../engine/few-rows.ts';

/** What a query takes of a ranking, when the engine would only hand those rows on. */
export interface FirstRows {
  readonly ranked: RankedRows;
  readonly columns: Schema;
  readonly limit: number;
}

/** `SELECT columns FROM ranking [ORDER BY score DESC] [LIMIT n]`, for a few rows. */
export function firstRowsOf(guarded: Query, { schema, index }: Table): FirstRows | undefined {
  const ranked = index?.ranked;
  const select = ranked && plainSelect({ ...guarded, orderBy: [] }, schema);
  const { body, orderBy, limit: cut } = guarded;
  if (!ranked || select?.from.kind !== 'source' || select.where || body.kind !== 'select') return undefined;
  const isOwnOrder = orderBy.every(({ expr, descending }) => {
    const name = select.fieldOf(expr)?.name ?? '';
    return descending && ranked.scores.includes(name) && !body.items.some(({ alias }) => sameName(alias, name));
  });
  const asked = !cut ? Infinity : cut.kind === 'constant' && cut.type === 'integer' ? Number(cut.text) : Number.NaN;
  const limit = Math.min(asked, ranked.mostRows);
  return isOwnOrder && limit > 0 && limit <= FEW_ROWS ? { ranked, columns: select.columns, limit } : undefined;
}

/** `result` is the query's schema, and `label` names the table. */
export async function firstRowsStream(
  { ranked, columns, limit }: FirstRows,
  result: Schema,
  label: string,
  signal: AbortSignal,
): Promise<BatchStream | undefined> {
  if (!sameColumnTypes(columns, result)) return undefined;
  const [fields, names] = [[...new Set(columns)], columns.map(({ name }) => name)];
  const batches = await traced(signal, 'source_scan', label, { datasets: label }, () =>
    ranked.first(fields, limit, signal),
  ).catch((error) => Promise.reject(sourceError(label, error)));
  return streamOf(
    result,
    batches.map((batch) => pickColumns(fields, batch, names)),
  );
}
