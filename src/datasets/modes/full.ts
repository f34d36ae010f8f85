/* A full refresh leaves the copy equal to its source. Where the source can tell what has changed, only that is read. */
import type { Derived } from '../../contracts/derived.ts';
import type { Parts } from '../../contracts/table.ts';
import { sameSchema } from '../../sql/relations.ts';
import { shortDigest } from '../../util/digest.ts';
import type { Position } from '../copy/position.ts';
import type { Workspace } from '../copy/workspace.ts';
import { loadAll } from './append.ts';
import type { Refresh } from './refresh.ts';

/** What a refresh did, for the log. */
export interface Outcome {
  readonly isUnchanged?: boolean;
  readonly note?: string | undefined;
}

/** What the copy records, if its rows can be built on. */
const positionOf = ({ copy, unrelated, schema }: Refresh): Position =>
  !unrelated && copy.complete && sameSchema(schema, copy.sourceColumns ?? []) ? copy.position : {};

async function mirrorParts(refresh: Refresh, work: Workspace, source: Parts): Promise<Outcome> {
  const { copy, reader, dataset, sql, acceleration } = refresh;
  const list = await source.list(work.signal);
  const parts = list.parts.map(({ key, version }) => ({ key, id: shortDigest(`${key} ${version}`) }));
  const stamp = refresh.stamp({ mirrors: parts.map(({ id }) => id) });
  const { mirrors } = positionOf(refresh);
  const loaded = new Set(mirrors);
  const added = parts.filter(({ id }) => !loaded.has(id));
  const keepsAll = mirrors !== undefined && parts.length - added.length === loaded.size;
  if (keepsAll && added.length === 0) {
    await copy.edit(work, {}, stamp);
    return { isUnchanged: true };
  }
  // Keys settle a conflict within one load differently from one with stored rows.
  const appends =
    keepsAll && acceleration.keys.length === 0 && (sql === undefined || (await reader.isRowByRow(dataset.name, sql)));
  const rows = await refresh.read(work, list.only(new Set((appends ? added : parts).map(({ key }) => key))));
  await (appends ? copy.append(work, rows, stamp) : copy.replace(work, rows, stamp));
  return { note: appends ? `Only its new files were read: ${added.length} of ${parts.length}.` : undefined };
}

async function updateView(refresh: Refresh, work: Workspace, view: Derived): Promise<Outcome> {
  const { copy, acceleration } = refresh;
  const hasKeys = acceleration.keys.length > 0;
  let update = await view.update(positionOf(refresh).inputs, work.signal);
  if (hasKeys && update.kind === 'some') update = await view.update(undefined, work.signal);
  const stamp = refresh.stamp({ inputs: update.inputs });
  if (update.kind === 'nothing') {
    await copy.edit(work, {}, stamp);
    return { isUnchanged: true };
  }
  const rows = await refresh.read(work, update.rows);
  if (update.kind === 'some') {
    await copy.edit(work, { remove: update.stale, removesNulls: true, insert: rows }, stamp);
    return { note: `Partitions recomputed: ${update.count}.` };
  }
  await copy.replace(work, rows, stamp);
  const reason = update.reason ?? (hasKeys ? 'its keys must hold across partitions' : undefined);
  return { note: reason && `It is refreshed in full: ${reason}.` };
}

export async function loadFully(refresh: Refresh, work: Workspace): Promise<Outcome> {
  const { source, sql, reader, dataset, acceleration, mode } = refresh;
  // With a data window or a clock in refresh_sql, the same files give other rows later.
  const isSteady = mode === 'full' && acceleration.refresh.dataWindow === undefined;
  if (isSteady && source.refresh?.derived && sql === undefined)
    return updateView(refresh, work, source.refresh?.derived);
  if (isSteady && source.refresh?.parts?.isTransactional && !(await reader.isVolatile(dataset.name, source, sql)))
    return mirrorParts(refresh, work, source.refresh?.parts);
  await loadAll(refresh, work, mode === 'append');
  return { note: source.refresh?.derived && 'It is refreshed in full: it has refresh_sql or a data window.' };
}
