import type { TypedRelation } from '../../contracts/engine.ts';
import { OPERATION, type Operation, UNCHANGED } from '../../contracts/feed.ts';
import { scanOf, type Table } from '../../contracts/table.ts';
import { type Field, INT64, type Schema } from '../../contracts/types.ts';
import { batchFromRows } from '../../encoding/cells.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList, reshaped, sameValues } from '../../sql/relations.ts';
import { ROW, type Workspace } from '../copy/workspace.ts';

/* A source may leave a large value out of an update that did not touch it. This finds each such value again. */

interface Event {
  readonly row: bigint;
  readonly key: bigint;
  readonly operation: Operation;
  readonly unchanged: string | null;
}

/** For each column, the event that holds its value. A negated number means the stored row with that event's key. */
type Origins = readonly bigint[];

/** The last event of each key that lacks values, followed by its origins. */
function trace(events: readonly Event[], columns: readonly number[], followMoves: boolean): bigint[][] {
  const latest = new Map<bigint, { row: bigint; origins: Origins; lacking: boolean }>();
  let deleted: Origins = [];
  for (const { row, key, operation, unchanged } of events) {
    const held = latest.get(key)?.origins ?? columns.map(() => -row);
    if (operation === 'delete') {
      deleted = held;
      latest.delete(key);
      continue;
    }
    const before = operation === 'move' ? deleted : held;
    const origins = columns.map((column, at) => {
      const origin = unchanged?.[column] === '1' ? (before[at] ?? -row) : row;
      return origin < 0n && !followMoves ? -row : origin;
    });
    latest.set(key, { row, origins, lacking: unchanged !== null });
  }
  return [...latest.values()].filter(({ lacking }) => lacking).map(({ row, origins }) => [row, ...origins]);
}

export interface PreviousRows {
  readonly table: Table;
  /** The table is the copy from before these events. Otherwise it is the source, which already has the new keys. */
  readonly isCopy: boolean;
}

/** `final` with its left-out values filled in. Both it and `events` are numbered change rows. */
export async function withUnchangedValues(
  work: Workspace,
  { events, final, schema, key }: { events: string; final: string; schema: Schema; key: Schema },
  previous: PreviousRows,
): Promise<TypedRelation> {
  const listed = (await work.rows(
    `SELECT ${ROW} AS row, dense_rank() OVER (ORDER BY ${columnList(key, 'e')}) AS key,
      ${quoteIdentifier(OPERATION)} AS operation, ${quoteIdentifier(UNCHANGED)} AS unchanged
    FROM ${events} AS e ORDER BY ${ROW}`,
  )) as unknown as Event[];
  const masks = [...new Set(listed.map(({ unchanged }) => unchanged))];
  const columns = [...schema.keys()].filter((column) => masks.some((mask) => mask?.[column] === '1'));
  if (columns.length === 0) return { sql: final, schema };
  const fields = columns.map((column) => schema[column] as Field);

  const planSchema = ['event', ...columns.map((column) => `origin${column}`)].map((name) => ({ name, type: INT64 }));
  const plan = await work.receive(
    scanOf([batchFromRows(planSchema, trace(listed, columns, previous.isCopy))]),
    planSchema,
  );

  const wanted = [...new Set([...key, ...fields])];
  const available = previous.table.schema.filter(({ name }) => wanted.some((field) => field.name === name));
  const stored = reshaped(await work.lookUp(previous.table, available, key[0] as Field, { sql: events }), wanted);
  const values = await work.select(
    `SELECT ${ROW}, ${columnList(fields)} FROM ${events} UNION ALL
    SELECT -e.${ROW}, ${columnList(fields, 's')} FROM ${events} AS e JOIN ${stored.sql} AS s ON ${sameValues('e', 's', key)}
    WHERE ${columns.map((column) => `-e.${ROW} IN (SELECT origin${column} FROM ${plan.sql})`).join(' OR ')}`,
    fields,
  );
  const list = schema.map(({ name }, column) => {
    const quoted = quoteIdentifier(name);
    const value = columns.includes(column) ? `if(p.event IS NULL, f.${quoted}, v${column}.${quoted})` : `f.${quoted}`;
    return `${value} AS ${quoted}`;
  });
  const joins = columns.map(
    (column) => `LEFT JOIN ${values.sql} AS v${column} ON v${column}.${ROW} = p.origin${column}`,
  );
  const from = `${final} AS f LEFT JOIN ${plan.sql} AS p ON p.event = f.${ROW} ${joins.join(' ')}`;
  return { sql: `(SELECT ${list.join(', ')} FROM ${from})`, schema };
}
