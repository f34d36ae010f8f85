import type { TypedRelation } from '../../contracts/engine.ts';
import type { Schema } from '../../contracts/types.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList, joinableColumns, sameValues } from '../../sql/relations.ts';
import type { Key } from '../copy/keys.ts';
import type { TimeColumn } from '../copy/time-column.ts';
import { type HeldRows, numbered, ROW, type Workspace } from '../copy/workspace.ts';

export const MATCHED = quoteIdentifier('spice:matched');
const [NTH, COPIES, AGE] = ['spice:nth', 'spice:copies', 'spice:age'].map(quoteIdentifier);

/**
 * Numbers `rows`, and marks each that has a twin of its own in `others`. So of three equal rows, two are
 * marked if `others` holds two.
 */
export function markMatched(rows: HeldRows, others: TypedRelation, fields: Schema): string {
  const columns = columnList(fields);
  const counted = `(SELECT *, row_number() OVER (PARTITION BY ${columns} ORDER BY ${ROW}) AS ${NTH} FROM ${numbered(rows)})`;
  const twins = `(SELECT ${joinableColumns(fields)}, count(*) AS ${COPIES} FROM ${others.sql} GROUP BY ALL)`;
  return `(SELECT ${columnList(rows.schema, 'r')}, ${ROW}, ${NTH} <= coalesce(${COPIES}, 0) AS ${MATCHED}
    FROM ${counted} AS r LEFT JOIN ${twins} AS o ON ${sameValues('r', 'o', fields, true)})`;
}

/**
 * The rows of a source that `stored` lacks, in the source's order. Under an upsert key, a row that the source
 * lists before the stored one is an earlier version of it, and is not new.
 */
export async function newRows(
  work: Workspace,
  source: HeldRows,
  stored: TypedRelation,
  { fields, upsertKey, time }: { fields: Schema; upsertKey: Key | undefined; time: string | undefined },
): Promise<HeldRows> {
  if (source.rowCount === 0) return source;
  const marked = markMatched(source, stored, fields);
  const select = `SELECT ${columnList(source.schema)}`;
  if (!upsertKey) return work.select(`${select} FROM ${marked} WHERE NOT ${MATCHED} ORDER BY ${ROW}`, source.schema);
  const aged = `SELECT *, row_number() OVER (ORDER BY ${time ? `${time} NULLS FIRST, ` : ''}${ROW}) AS ${AGE} FROM ${marked}`;
  const superseded = `${sameValues('n', 'kept', upsertKey.fields)} AND kept.${AGE} > n.${AGE}`;
  return work.select(
    `WITH aged AS MATERIALIZED (${aged})
    ${select} FROM aged AS n ANTI JOIN (SELECT * FROM aged WHERE ${MATCHED}) AS kept ON ${superseded}
    WHERE NOT ${MATCHED} ORDER BY ${ROW}`,
    source.schema,
  );
}

interface Compared {
  readonly source: HeldRows;
  readonly stored: TypedRelation;
  readonly time: TimeColumn;
  readonly below: bigint;
  readonly key: Key | undefined;
}

/**
 * Leaves out of new `rows` those before the time `below` that are only updates of stored ones. With a key, an update has a
 * stored row's. Without one, the source has no more rows of its time than the copy has.
 */
export async function withoutUpdates(
  work: Workspace,
  rows: HeldRows,
  { source, stored, time, below, key }: Compared,
): Promise<HeldRows> {
  if (rows.rowCount === 0) return rows;
  const fields = key?.fields ?? [time.field];
  const columns = columnList(fields);
  const counts = `SELECT ${columns}, 1 AS ${COPIES} FROM ${source.sql} UNION ALL SELECT ${columns}, -1 FROM ${stored.sql}`;
  const noMore = `(SELECT ${columns} FROM (${counts}) GROUP BY ALL HAVING sum(${COPIES}) <= 0)`;
  const older = `(FROM ${numbered(rows)} WHERE ${time.compare('<', below)})`;
  const updates = `SELECT ${ROW} FROM ${older} AS r SEMI JOIN ${noMore} AS o ON ${sameValues('r', 'o', fields)}`;
  const kept = `SELECT ${columnList(rows.schema)} FROM ${numbered(rows)} WHERE ${ROW} NOT IN (${updates}) ORDER BY ${ROW}`;
  return work.select(kept, rows.schema);
}
