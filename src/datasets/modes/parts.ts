import type { Parts, Table } from '../../contracts/table.ts';
import { shortDigest } from '../../util/digest.ts';
import type { Position } from '../copy/position.ts';

/** A source's files, set against those that the copy has loaded. */
export interface PartsSurvey {
  /** What to record once they are loaded. */
  readonly parts: NonNullable<Position['parts']>;
  readonly all: Table;
  readonly added: Table | undefined;
  /** The files that were loaded before, if any of them has changed. */
  readonly revisited: Table | undefined;
  readonly known: Table;
}

export async function surveyParts(source: Parts, loaded: Position['parts'], signal: AbortSignal): Promise<PartsSurvey> {
  const list = await source.list(signal);
  const files = list.parts.map(({ key, version }) => ({
    key,
    id: shortDigest(key),
    version: shortDigest(version),
  }));
  const only = (chosen: typeof files): Table => list.only(new Set(chosen.map(({ key }) => key)));
  const current = Object.fromEntries(files.map(({ id, version }) => [id, version]));
  // A new file may then hold rows that are loaded already.
  if (source.isTransactional && Object.entries(loaded ?? {}).some(([id, version]) => current[id] !== version))
    return { parts: current, all: only(files), added: undefined, revisited: only(files), known: only(files) };
  const added = files.filter(({ id }) => loaded?.[id] === undefined);
  const known = files.filter(({ id }) => loaded?.[id] !== undefined);
  return {
    // A file that is gone is remembered, or it would load twice if it came back.
    parts: { ...loaded, ...current },
    all: only(files),
    added: added.length > 0 ? only(added) : undefined,
    revisited: known.some(({ id, version }) => loaded?.[id] !== version) ? only(known) : undefined,
    known: only(known),
  };
}
