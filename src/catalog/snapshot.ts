import { once, setMaxListeners } from 'node:events';
import type { Engine, EngineSnapshot } from '../contracts/engine.ts';
import { abortError, SpiceError } from '../contracts/errors.ts';
import { displayName } from '../contracts/table-name.ts';
import { readingAll } from '../util/read-write-lock.ts';
import type { Dataset } from './catalog.ts';
import { Replica } from './replica.ts';

/** How long a query waits for its tables to reach a position, or one another. */
const WAIT_SECONDS = 10;

/** A query's tables at one commit. */
export interface Snapshot<Taken> {
  readonly taken: Taken;
  /** Set if some of them are read in place. Only this connection still sees those as they were. */
  readonly engine: EngineSnapshot | undefined;
  release(): void;
}

const followed = (datasets: readonly Dataset[]): Replica[] =>
  datasets.map(({ replica }) => replica).filter((replica): replica is Replica => replica?.stream !== undefined);

const withNeighbours = (replicas: readonly Replica[]): Replica[] =>
  replicas.filter((a) => replicas.some((b) => a !== b && a.stream === b.stream));

/** Whether one commit can change several of the datasets. */
export const sharesCommits = (datasets: readonly Dataset[]): boolean => withNeighbours(followed(datasets)).length > 0;

const isInStep = ({ replica }: Dataset): boolean => !replica?.stream || replica.followsStream;

/** Whether the datasets' present rows are all of one commit. It is enough for a run that never pauses. */
export const isAligned = (datasets: readonly Dataset[]): boolean =>
  datasets.length < 2 || datasets.every(isInStep) || Replica.areAligned(followed(datasets));

/** Runs a task whose signal also fires, with the error that `explain` gives, once a query has waited long enough. */
async function inTime(
  signal: AbortSignal,
  explain: () => SpiceError,
  task: (signal: AbortSignal) => Promise<unknown>,
): Promise<void> {
  const waiting = new AbortController();
  // Each of a query's tables listens.
  setMaxListeners(0, waiting.signal);
  const cancel = (): void => waiting.abort(abortError(signal));
  const timer = setTimeout(() => waiting.abort(explain()), WAIT_SECONDS * 1000);
  if (signal.aborted) cancel();
  signal.addEventListener('abort', cancel, { signal: waiting.signal });
  try {
    await task(waiting.signal);
  } catch (error) {
    throw waiting.signal.aborted ? abortError(waiting.signal) : error;
  } finally {
    clearTimeout(timer);
    waiting.abort();
  }
}

const because = ({ failure }: Dataset): string => (failure ? ` It has stopped: ${failure.message}` : '');

function misaligned(datasets: readonly Dataset[]): SpiceError {
  const behind = datasets.find((dataset) => !isInStep(dataset)) ?? (datasets[0] as Dataset);
  const cause = `Dataset '${displayName(behind.name)}' is loading or catching up, so it is not at the same commit as the query's other tables.`;
  return new SpiceError('not_ready', `${cause}${because(behind) || ' Try again shortly.'}`);
}

/** Waits until the datasets' rows are all of one commit. */
export function whenAligned(datasets: readonly Dataset[], signal: AbortSignal): Promise<void> {
  return inTime(
    signal,
    () => misaligned(datasets),
    async (signal) => {
      while (!isAligned(datasets)) {
        await Promise.race(followed(datasets).map(({ events }) => once(events, 'aligned', { signal })));
      }
    },
  );
}

/**
 * Calls `take` while the datasets stand at one commit, and keeps that commit readable. Undefined if any moment would do,
 * which is so unless the datasets follow a stream.
 */
export function openSnapshot<Taken>(
  datasets: readonly Dataset[],
  engine: Engine,
  signal: AbortSignal,
  take: () => Taken,
): Promise<Snapshot<Taken>> | undefined {
  const replicas = followed(datasets);
  // Even one table waits for a commit that is under way, or it could be seen to go back after its neighbour.
  if (withNeighbours(replicas).length === 0 && !replicas.some(({ lock }) => lock.isWritten)) return undefined;

  async function pin(): Promise<Snapshot<Taken> | undefined> {
    if (!isAligned(datasets)) return undefined;
    const taken = take();
    // A reload may have put other copies in service meanwhile.
    const copies = withNeighbours(followed(datasets)).flatMap(({ copy }) => copy ?? []);
    const releases = copies.flatMap((copy) => copy.hold?.(signal) ?? []);
    const release = (): void => {
      for (const each of releases.splice(0)) each();
    };
    const inPlace = copies.flatMap(({ table }) => table.relation ?? []);
    try {
      const pinned = inPlace.length > 0 ? await engine.snapshot(inPlace) : undefined;
      if (pinned) releases.push(() => pinned.release());
      return { taken, engine: pinned, release };
    } catch (error) {
      release();
      throw error;
    }
  }

  async function open(): Promise<Snapshot<Taken>> {
    if (!isAligned(datasets)) await whenAligned(datasets, signal);
    const locks = followed(datasets).map(({ lock }) => lock);
    const snapshot = await readingAll(locks, pin);
    return snapshot ?? open();
  }
  return open();
}

/** `Spice-After`: waits until the datasets hold what their source had committed at a position. */
export function reach(datasets: readonly Dataset[], position: string, signal: AbortSignal): Promise<void> {
  // A position means nothing in another database's log, so each of several must give all that it has by now.
  const wanted = new Set(followed(datasets).map(({ stream }) => stream)).size > 1 ? undefined : position;
  const behind = new Set(datasets);
  const explain = (): SpiceError => {
    const [dataset] = [...behind] as [Dataset];
    const cause = `Dataset '${displayName(dataset.name)}' did not reach the position '${position}' within ${WAIT_SECONDS} s.`;
    return new SpiceError('timeout', `${cause}${because(dataset) || ' Check that the position is from its source.'}`);
  };
  return inTime(signal, explain, (signal) =>
    Promise.all(
      datasets.map(async (dataset) => {
        await dataset.reach?.(wanted, signal);
        behind.delete(dataset);
      }),
    ),
  );
}
