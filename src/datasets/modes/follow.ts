import { setTimeout as sleep } from 'node:timers/promises';
import { SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import { changeSchema, type Feed, type FeedStep } from '../../contracts/feed.ts';
import type { Schema } from '../../contracts/types.ts';
import { emptyRelation, reshaped } from '../../sql/relations.ts';
import { shortDigest } from '../../util/digest.ts';
import { fieldFor } from '../copy/columns.ts';
import { tableOver, type Workspace } from '../copy/workspace.ts';
import { applyChanges } from './changes.ts';
import type { Refresh } from './refresh.ts';
import { noChanges } from './refusals.ts';

/** A step costs some milliseconds whatever its size. A shared stream gathers rows by itself, and others get this long. */
const MIN_STEP_MILLISECONDS = 40;

/** The feed that the refresh follows, or undefined if it polls. */
export function feedOf({ mode, source, dataset, acceleration }: Refresh, streamsOnly: boolean): Feed | undefined {
  if (mode === 'changes') {
    if (source.refresh?.feeds?.changes) return source.refresh.feeds.changes;
    throw new SpiceError('configuration', noChanges(dataset.connector));
  }
  const { checkInterval, cron } = acceleration.refresh;
  const polls = !streamsOnly && dataset.time !== undefined && (checkInterval ?? cron) !== undefined;
  return mode === 'append' && !polls ? source.refresh?.feeds?.append : undefined;
}

function changeKey({ source, schema, copy }: Refresh, feed: Feed, primaryKey: readonly string[]): Schema {
  const stored = copy.position.feed;
  const columns = feed.key ?? (stored === undefined ? undefined : feed.keyAt?.(stored)) ?? primaryKey;
  if (columns.length === 0) {
    throw new SpiceError('configuration', "refresh_mode changes needs a key. Set the acceleration's 'primary_key'.");
  }
  for (const column of columns) fieldFor(schema, column, 'The key of the changes');
  return columns.map((column) => fieldFor(source.schema, column, 'primary_key'));
}

/** Stores a feed's steps, each with its position, until `signal` fires or something fails. */
export async function follow(
  refresh: Refresh,
  feed: Feed,
  signal: AbortSignal,
  onCaughtUp: () => void,
): Promise<never> {
  const { copy, source, schema, acceleration, mode } = refresh;
  const primaryKey = acceleration.keys.find(({ primary }) => primary)?.columns ?? [];
  const key = mode === 'changes' ? changeKey(refresh, feed, primaryKey) : [];
  copy.changeKey = key.map(({ name }) => name);
  const fillsFromSource = Boolean(feed.omitsColumns || (refresh.partial && feed.replayable));
  // Old rows have values in a new column too, which only a new snapshot brings.
  let resumes = refresh.continues && copy.position.feed !== undefined && !(refresh.migrates && feed.replayable);
  if (resumes && refresh.migrates) {
    await copy.exclusively(signal, async (work) =>
      copy.rebuild(work, reshaped(await work.scan(copy.stored.table), schema), refresh.stamp(copy.position)),
    );
  }

  const stream = feed.stream && shortDigest(feed.stream);

  async function store(step: FeedStep, work: Workspace): Promise<boolean> {
    const columns = step.kind === 'changes' ? changeSchema(source.schema) : source.schema;
    const rows = step.kind === 'idle' ? undefined : await work.receiveRows(step.rows, columns);
    const { position, caughtUp } = step.progress();
    const loading = step.kind !== 'snapshot' && !caughtUp && (!resumes || copy.position.loading === true);
    const stamp = { ...refresh.stamp({ feed: position, stream, loading: loading || undefined }), step };
    if (!resumes && step.kind !== 'snapshot') {
      await copy.rebuild(work, { sql: emptyRelation(schema), schema }, refresh.stamp({ loading: true }));
    }
    resumes = true;
    if (!rows) {
      const stored = copy.position;
      const hasMoved = position !== stored.feed || stream !== stored.stream || loading !== (stored.loading ?? false);
      if (hasMoved) await copy.edit(work, {}, stamp);
      else if (step.group) await copy.keepStep(step.group);
    } else if (step.kind === 'changes') {
      await applyChanges(refresh, work, rows, {
        key,
        keyIsDeferrable: feed.keyIsDeferrable ?? false,
        stamp,
        previous: { table: fillsFromSource ? source : copy.stored.table, isCopy: !fillsFromSource },
      });
    } else {
      const chosen = await refresh.read(work, tableOver(await work.relation(rows)));
      await (step.kind === 'snapshot'
        ? copy.replace(work, chosen, stamp, true)
        : copy.append(work, chosen, stamp, true));
    }
    return caughtUp || step.kind === 'snapshot';
  }

  const position = resumes ? copy.position.feed : undefined;
  // The disk of a pod without a volume goes with the pod. Only the postgres engine stores elsewhere.
  const isEphemeral = process.env.SPICE_EPHEMERAL_STORAGE === 'true' && acceleration.engine !== 'postgres';
  const durable = (acceleration.mode === 'file' || copy.durable) && !isEphemeral;
  const inherited = copy.position.snapshot !== undefined;
  // The other tables go on as soon as the stream hears that this one has stopped, so the copy must know first.
  const leave = (): void => copy.leaveStream();
  signal.addEventListener('abort', leave);
  try {
    for await (const step of feed.follow({ position, durable, inherited, primaryKey, fillsFromSource, signal })) {
      const start = performance.now();
      const hasCaughtUp = await copy
        .exclusively(signal, (work) => store(step, work))
        .catch((error) => {
          leave();
          step.group?.leave();
          throw error;
        });
      if (hasCaughtUp) onCaughtUp();
      const early = start + MIN_STEP_MILLISECONDS - performance.now();
      if (early > 0 && step.kind !== 'idle' && !stream) await sleep(early);
    }
  } finally {
    leave();
    signal.removeEventListener('abort', leave);
  }
  throwIfAborted(signal);
  throw new SpiceError('source', 'The source ended its stream.');
}
