import type { TypedRelation } from '../../contracts/engine.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Table } from '../../contracts/table.ts';
import { columnList, reshaped } from '../../sql/relations.ts';
import { resolveKeys, upserts } from '../copy/keys.ts';
import type { Position } from '../copy/position.ts';
import { nanoseconds, TimeColumn } from '../copy/time-column.ts';
import { narrowed, windowCondition } from '../copy/time-window.ts';
import type { HeldRows, Workspace } from '../copy/workspace.ts';
import { MATCHED, markMatched, newRows } from './new-rows.ts';
import { surveyParts } from './parts.ts';
import type { Refresh } from './refresh.ts';

/** Loads everything. `append` starts this way, and so has its files noted. */
export async function loadAll(refresh: Refresh, work: Workspace, notesParts: boolean): Promise<void> {
  const { source, copy } = refresh;
  const stamp = refresh.stamp({});
  const survey =
    notesParts && source.refresh?.parts ? await surveyParts(source.refresh?.parts, undefined, work.signal) : undefined;
  const rows = await refresh.read(work, survey?.all ?? source);
  await copy.replace(work, rows, { ...stamp, position: { ...stamp.position, parts: survey?.parts } });
}

/** The time column of the copy, which `append` needs unless it can go by files. */
export function appendTime({ dataset, source, schema }: Refresh): TimeColumn | undefined {
  if (dataset.time) return new TimeColumn(dataset.time, schema);
  if (source.refresh?.parts) return undefined;
  const fix = "Set 'time_column' to the column that holds each row's time, or use refresh_mode full.";
  throw new SpiceError('configuration', `refresh_mode append cannot tell which rows of this source are new. ${fix}`);
}

/**
 * A row from the future must not raise the mark, or all rows up to its time would be skipped. Such rows are
 * compared again by each refresh.
 */
async function highWaterOf({ copy }: Refresh, work: Workspace, time: TimeColumn): Promise<bigint | undefined> {
  if (copy.position.highWater === null) return undefined;
  if (copy.position.highWater !== undefined) return BigInt(copy.position.highWater);
  const { table, refreshedAt } = copy.stored;
  return time.newest(work, await work.scan(table, [time.field]), nanoseconds(refreshedAt.getTime()));
}

/** The copy's position with its mark written down, so that a row which no refresh has loaded cannot raise it. */
export async function pinnedPosition(refresh: Refresh, work: Workspace): Promise<Position> {
  const { position } = refresh.copy;
  const time = refresh.mode === 'append' ? appendTime(refresh) : undefined;
  return time ? { ...position, highWater: (await highWaterOf(refresh, work, time))?.toString() ?? null } : position;
}

const later = (a: bigint | undefined, b: bigint | undefined): bigint | undefined =>
  a === undefined || (b !== undefined && b > a) ? b : a;

const union = (parts: readonly string[], { schema }: Refresh): TypedRelation => ({
  sql: `(${parts.map((sql) => `SELECT ${columnList(schema)} FROM ${sql}`).join(' UNION ALL ')})`,
  schema,
});

/** Gives the copy its new columns. Rows that will be compared again take the source's values, or they would look new. */
async function migrate(refresh: Refresh, work: Workspace, source: Table, since: bigint | undefined): Promise<void> {
  const { copy, schema } = refresh;
  const old = await work.scan(copy.stored.table);
  const shared = schema.filter(({ name }) => old.schema.some((field) => field.name === name));
  const all = reshaped(old, schema);
  const window = refresh.windowOver(schema, since);
  const inWindow = window ? windowCondition(window) : 'true';
  const stored = await work.hold({ sql: `(SELECT * FROM ${all.sql} WHERE ${inWindow})`, schema });
  const fresh = await work.hold(await refresh.read(work, source, since));
  const parts = [
    `${all.sql} WHERE NOT ${inWindow}`,
    `${markMatched(stored, fresh, shared)} WHERE NOT ${MATCHED}`,
    `${markMatched(fresh, stored, shared)} WHERE ${MATCHED}`,
  ];
  await copy.rebuild(work, union(parts, refresh), {
    ...refresh.stamp(copy.position),
    refreshedAt: copy.stored.refreshedAt,
  });
}

/**
 * Adds what is new, and returns the number of rows. The source is read again from the newest time on, and
 * compared with the copy row by row: that finds late rows with the same time, and keeps true duplicates.
 */
export async function appendNew(refresh: Refresh, work: Workspace): Promise<number> {
  const { source, copy, schema, acceleration } = refresh;
  const stamp = refresh.stamp({});
  const time = appendTime(refresh);
  const loaded = copy.position.parts;
  const survey = source.refresh?.parts && (await surveyParts(source.refresh?.parts, loaded, work.signal));
  // A copy that was not loaded by files has no record of them, so all are compared.
  const compared = survey ? (loaded ? survey.revisited : survey.all) : source;
  const added = loaded && survey?.added;
  let highWater = time && (await highWaterOf(refresh, work, time));
  const since = highWater === undefined ? undefined : highWater - nanoseconds(acceleration.refresh.appendOverlap);
  if (refresh.migrates) await migrate(refresh, work, survey?.known ?? source, since);

  const found: HeldRows[] = [];
  if (compared) {
    // The copy's window is fixed first. One that starts no later holds every row that the source's does.
    const window = refresh.windowOver(schema, since);
    const stored = await work.scan(narrowed(work.engine, copy.stored.table, window));
    const rows = await work.hold(await refresh.read(work, compared, since));
    const upsertKey = resolveKeys(acceleration.keys, schema).find(upserts);
    found.push(await newRows(work, rows, stored, { upsertKey, time: time?.value }));
  }
  if (added) found.push(await work.hold(await refresh.read(work, added)));
  for (const rows of found.filter(({ rowCount }) => rowCount > 0)) {
    highWater = later(highWater, await time?.newest(work, rows, nanoseconds(stamp.refreshedAt.getTime())));
  }

  const position = { ...stamp.position, highWater: highWater?.toString(), parts: survey?.parts };
  const [only, another] = found;
  if (!only) return copy.edit(work, {}, { ...stamp, position });
  return copy.append(work, another ? union([only.sql, another.sql], refresh) : only, { ...stamp, position });
}
