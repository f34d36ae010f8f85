import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { displayName } from '../../contracts/table-name.ts';
import type { Edit } from '../../contracts/writer.ts';
import { sameSchema } from '../../sql/relations.ts';
import type { Stamp } from '../copy/local-copy.ts';
import type { Workspace } from '../copy/workspace.ts';
import { pinnedPosition } from '../modes/append.ts';
import type { Refresh } from '../modes/refresh.ts';
import type { WriteAttempt } from './attempt.ts';
import { type CopyChange, changeFor, withSurvivors } from './copy-change.ts';
import { servedRows } from './served-rows.ts';

export interface Outcome {
  readonly count: number;
  /** Whether the copy shows the write. */
  readonly applied: boolean;
}

async function isRowByRow({ reader, dataset, sql }: Refresh): Promise<boolean> {
  return sql === undefined || reader.isRowByRow(dataset.name, sql);
}

async function overServedRows(refresh: Refresh, work: Workspace, edit: Edit): Promise<Edit> {
  if (edit.kind === 'insert') return edit;
  if (await isRowByRow(refresh))
    return { kind: edit.kind, choose: async (rows) => edit.choose(await servedRows(refresh, work, rows)) };
  const problem = `The refresh_sql of '${displayName(refresh.dataset.name)}' joins, groups or limits its source's rows`;
  const fix = 'Move that into a view.';
  throw new SpiceError(
    'invalid_query',
    `${problem}, so ${edit.kind.toUpperCase()} cannot tell which are meant. ${fix}`,
  );
}

/** Writes to the source alone. */
export async function writeToSource(refresh: Refresh, work: Workspace, attempt: WriteAttempt): Promise<Outcome> {
  const edit = await overServedRows(refresh, work, attempt.edit);
  const { count } = await attempt.run(work, { edit, returning: false });
  return { count, applied: count === 0 };
}

/** A write is no refresh: the next one stays due when it was, and reads on from the same place. */
async function unmovedStamp(refresh: Refresh, work: Workspace): Promise<Stamp> {
  const { definition, refreshedAt } = refresh.copy.stored;
  return { definition, refreshedAt, position: await pinnedPosition(refresh, work) };
}

/** Writes to the source, and gives the copy the rows that it returns. No refresh may run meanwhile. */
export async function writeThrough(refresh: Refresh, work: Workspace, attempt: WriteAttempt): Promise<Outcome> {
  const { copy, mode, dataset } = refresh;
  // A refresh finds a lakehouse table's new files, and would load their rows a second time.
  if (!copy.complete || refresh.source.refresh?.parts || !(await isRowByRow(refresh)))
    return writeToSource(refresh, work, attempt);
  if (refresh.unrelated || !sameSchema(refresh.schema, copy.sourceColumns ?? [])) {
    if (mode === 'full') return writeToSource(refresh, work, attempt);
    throw new SpiceError(
      'not_ready',
      `Dataset '${displayName(dataset.name)}' must be refreshed before it takes a write.`,
    );
  }
  const stamp = await unmovedStamp(refresh, work);
  let pending: CopyChange | undefined;
  const { count } = await attempt.run(work, {
    edit: await overServedRows(refresh, work, attempt.edit),
    returning: true,
    async check(written) {
      if (written.count === 0) return;
      pending = await changeFor(refresh, work, written).catch((cause) => {
        const isConflict = cause instanceof SpiceError && cause.kind === 'source';
        throw isConflict ? new SpiceError('invalid_query', messageOf(cause), { cause }) : cause;
      });
    },
  });
  if (!pending) return { count, applied: true };
  // An `append` copy is never reloaded for a write, since it may hold rows that the source no longer has.
  if (pending.behind && mode === 'full') return { count, applied: false };
  const change = attempt.edit.kind === 'insert' ? pending.change : await withSurvivors(refresh, work, pending.change);
  await copy.edit(work, change, stamp);
  return { count, applied: true };
}
