import type { RankedRows, Table } from '../../../contracts/table.ts';
import { type Schema, sameColumnTypes } from '../../../contracts/types.ts';
import { pickColumns } from '../../../encoding/batch-ops.ts';
import type { Query } from '../../../sql/ast.ts';
import { sameName } from '../../../sql/scope.ts';
import type { Values } from '../../../sql/slots.ts';
import { traced } from '../../../telemetry/tasks.ts';
import { type CompiledQuery, datasetsOf } from '../../plan/compile.ts';
import { plainSelect } from '../../plan/plain-select.ts';
import type { QueryPlan } from '../../plan/plan.ts';
import { streamOf } from '../../streams.ts';
import { FEW_ROWS } from '../engine/few-rows.ts';
import { labelOf } from '../engine/run-tables.ts';
import { sourceError } from '../federated/staging.ts';
import { takeTables } from '../tables.ts';

/** What a query takes of a ranking, when the engine would only hand those rows on. */
interface FirstRows {
  readonly ranked: RankedRows;
  readonly columns: Schema;
  readonly limit: number;
}

/** `SELECT columns FROM ranking [ORDER BY score DESC] [LIMIT n]`, for a few rows. */
function firstRowsOf(guarded: Query, { schema, index }: Table): FirstRows | undefined {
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

/** A Ranked plan, if the query only lists a search's first rows. */
export async function rankedPlan(
  compiled: CompiledQuery,
  values: Values,
  engine: QueryPlan,
): Promise<QueryPlan | undefined> {
  // The datasets that a search reads are mentioned before it.
  const dataset = datasetsOf(compiled).at(-1);
  const [table] = takeTables(dataset ? [dataset] : []);
  const first = table && !compiled.callsModels && firstRowsOf(compiled.guarded, table);
  if (!dataset || !first) return undefined;
  const { ranked, columns, limit } = first;
  const schema = await engine.schema(values);
  if (!sameColumnTypes(columns, schema)) return undefined;
  const label = labelOf(dataset);
  const fields = [...new Set(columns)];
  const names = columns.map(({ name }) => name);
  return {
    ...engine,
    kind: 'ranked',
    async open(_, signal) {
      const batches = await traced(signal, 'source_scan', label, { datasets: label }, () =>
        ranked.first(fields, limit, signal),
      ).catch((error) => Promise.reject(sourceError(label, error)));
      return streamOf(
        schema,
        batches.map((batch) => pickColumns(fields, batch, names)),
      );
    },
  };
}
