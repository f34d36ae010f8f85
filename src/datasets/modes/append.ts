/*
 * `append` adds what is new at the source. Rows that may be loaded already are read again and compared with the copy one
 * by one, which finds late rows and keeps true duplicates. A table is compared from a time on, and files once they change.
 */

import type { TypedRelation } from '../../contracts/engine.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Parts, Table } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import { reshaped, unionOf } from '../../sql/relations.ts';
import { resolveKeys, upserts } from '../copy/keys.ts';
import type { Position } from '../copy/position.ts';
import { nanoseconds, TimeColumn } from '../copy/time-column.ts';
import { narrowed, windowCondition } from '../copy/time-window.ts';
import type { HeldRows, Workspace } from '../copy/workspace.ts';
import { FileReader } from './file-reader.ts';
import { removeLastRow, wasCutShort } from './last-rows.ts';
import { openBeforeLoad, reachBack } from './late-commits.ts';
import { MATCHED, markMatched, newRows, withoutUpdates } from './new-rows.ts';
import { surveyParts } from './parts.ts';
import type { Refresh } from './refresh.ts';
import { NO_TIME_COLUMN } from './refusals.ts';

/** The new rows, and what to record with them. */
interface Found {
  readonly rows: readonly HeldRows[];
  readonly position: Position;
}

interface Progress {
  readonly time: TimeColumn | undefined;
  /** The newest time that is loaded. */
  readonly mark: bigint | undefined;
}

/** Loads everything. `append` starts this way, and so has noted what its next refresh needs. */
export async function loadAll(refresh: Refresh, work: Workspace, startsAppend: boolean): Promise<void> {
  const { source, copy } = refresh;
  const stamp = refresh.stamp({});
  const replace = (rows: TypedRelation, noted: Position): Promise<void> =>
    copy.replace(work, rows, { ...stamp, position: { ...stamp.position, ...noted } });
  if (startsAppend && source.refresh?.parts) {
    const survey = await surveyParts(source.refresh.parts, {}, work.signal);
    const reader = await FileReader.open(refresh, work, survey);
    return replace(await reader.read(survey.files), await reader.position({}));
  }
  const openTransactions = startsAppend ? await openBeforeLoad(refresh, work) : undefined;
  return replace(await refresh.read(work, source), { openTransactions });
}

/** The time column of the copy, which `append` needs unless it can go by files. */
export function appendTime({ dataset, source, schema }: Refresh): TimeColumn | undefined {
  if (dataset.time) return new TimeColumn(dataset.time, schema);
  if (source.refresh?.parts) return undefined;
  throw new SpiceError('configuration', NO_TIME_COLUMN);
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

/** A file's name, size and time change while its rows stay the same. */
function withoutMetadata({ dataset }: Refresh, schema: Schema): Schema {
  const own = schema.filter(({ name }) => dataset.metadata[name] !== 'enabled');
  return own.length > 0 ? own : schema;
}

/** Gives the copy its new columns. Rows that will be compared again take the source's values, or they would look new. */
async function migrate(refresh: Refresh, work: Workspace, source: Table, since: bigint | undefined): Promise<void> {
  const { copy, schema } = refresh;
  const old = await work.scan(copy.stored.table);
  const shared = withoutMetadata(refresh, schema).filter(({ name }) => old.schema.some((field) => field.name === name));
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
  await copy.rebuild(work, unionOf(parts, schema), {
    ...refresh.stamp(copy.position),
    refreshedAt: copy.stored.refreshedAt,
  });
}

interface Comparison extends Progress {
  readonly since: bigint | undefined;
  read(): Promise<TypedRelation>;
}

/** The rows from `since` on that the copy lacks. Below the mark, less the overlap that was asked for, an update is not one. */
async function compare(refresh: Refresh, work: Workspace, { time, mark, since, read }: Comparison): Promise<HeldRows> {
  const { copy, schema, acceleration } = refresh;
  // The copy's window is fixed first. One that starts no later holds every row that the source's does.
  const stored = await work.scan(narrowed(work.engine, copy.stored.table, refresh.windowOver(schema, since)));
  const source = await work.hold(await read());
  const keys = resolveKeys(acceleration.keys, schema);
  const upsertKey = keys.find(upserts);
  const fields = withoutMetadata(refresh, schema);
  const rows = await newRows(work, source, stored, { fields, upsertKey, time: time?.value });
  if (!time || mark === undefined || upsertKey) return rows;
  const below = mark - nanoseconds(acceleration.refresh.appendOverlap ?? 0);
  return withoutUpdates(work, rows, { source, stored, time, below, key: keys.find(({ primary }) => primary) });
}

async function findByTime(refresh: Refresh, work: Workspace, time: TimeColumn, { mark }: Progress): Promise<Found> {
  const { source } = refresh;
  const { since, openTransactions } = await reachBack(refresh, work, time, mark);
  if (refresh.migrates) await migrate(refresh, work, source, since);
  const rows = await compare(refresh, work, { time, mark, since, read: () => refresh.read(work, source, since) });
  return { rows: [rows], position: { openTransactions } };
}

async function findByFile(refresh: Refresh, work: Workspace, parts: Parts, { time, mark }: Progress): Promise<Found> {
  const { copy, source } = refresh;
  const survey = await surveyParts(parts, copy.position, work.signal);
  // A copy that was not loaded by files has no record of them, so all are compared.
  const stateOf = ({ state }: (typeof survey.files)[number]) => (copy.position.parts ? state : 'changed');
  const added = survey.files.filter((file) => stateOf(file) === 'added');
  const changed = survey.files.filter((file) => stateOf(file) === 'changed');
  const known = survey.files.filter((file) => stateOf(file) !== 'added');
  if (refresh.migrates) await migrate(refresh, work, survey.only(known), undefined);
  const reader = await FileReader.open(refresh, work, survey);

  const rows: HeldRows[] = [];
  if (changed.length > 0) {
    let since = await time?.oldest(work, await reader.read(changed));
    for (const [id, last] of Object.entries(copy.position.lastRows ?? {})) {
      if (survey.files.some((file) => file.id === id && file.state === 'unchanged')) continue;
      if (!(await wasCutShort(work, last, reader.held, withoutMetadata(refresh, source.schema)))) continue;
      await removeLastRow(refresh, work, id);
      // Under a key, the row may have taken the place of one of any age.
      since = undefined;
    }
    // The unchanged files are read too, or their rows would cancel equal ones of the changed files.
    const read = () => reader.read(known, since);
    rows.push(await compare(refresh, work, { time, mark: parts.isTransactional ? mark : undefined, since, read }));
  }
  if (added.length > 0) rows.push(await work.hold(await reader.read(added)));
  return { rows, position: await reader.position(copy.position) };
}

/** Adds what is new, and returns the number of rows. */
export async function appendNew(refresh: Refresh, work: Workspace): Promise<number> {
  const { source, copy, schema } = refresh;
  const stamp = refresh.stamp({});
  const time = appendTime(refresh);
  let mark = time && (await highWaterOf(refresh, work, time));
  const parts = source.refresh?.parts;
  const found = await (parts
    ? findByFile(refresh, work, parts, { time, mark })
    : findByTime(refresh, work, time as TimeColumn, { time, mark }));
  const pieces = found.rows.filter(({ rowCount }) => rowCount > 0);
  for (const rows of pieces)
    mark = later(mark, await time?.newest(work, rows, nanoseconds(stamp.refreshedAt.getTime())));

  const next = { ...stamp, position: { ...stamp.position, ...found.position, highWater: mark?.toString() } };
  const [only, another] = pieces;
  if (!only) return copy.edit(work, {}, next);
  return copy.append(work, another ? unionOf([only.sql, another.sql], schema) : only, next);
}
