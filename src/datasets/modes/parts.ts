/*
 * Sets a source's files against those that a copy has loaded. A name does not identify a file's rows: a log is renamed,
 * copied or compressed when it is rotated, and another takes its name. So the position also records how each loaded file
 * began, and a new file that begins like one of those counts as changed, which has its rows compared and not added.
 */
import pMap from 'p-map';
import type { PartList, Parts, Table } from '../../contracts/table.ts';
import { shortDigest } from '../../util/digest.ts';
import type { Position } from '../copy/position.ts';

/** Each listens to the signal, and Node warns of more than ten. */
const HEADS_AT_ONCE = 8;

export interface SurveyedFile {
  readonly key: string;
  /** Stands for the key in the position. */
  readonly id: string;
  /** A `changed` file may hold rows that are loaded already, and an `added` one holds none. */
  readonly state: 'unchanged' | 'changed' | 'added';
  readonly modified: number;
  /** Its first bytes, if they were read. */
  readonly head: Buffer | undefined;
}

export interface Survey {
  /** In the source's order. */
  readonly files: readonly SurveyedFile[];
  readonly endsInMidLine: PartList['endsInMidLine'];
  /** What to record once the files are loaded. */
  readonly parts: NonNullable<Position['parts']>;
  only(files: readonly SurveyedFile[]): Table;
}

/** Records a head as its length and its digest. */
export const headId = (head: Buffer): string => `${head.length} ${shortDigest(head.toString('latin1'))}`;

/** A test of whether a file begins with one of these heads. */
export function beginsWithAny(ids: readonly string[]): (head: Buffer | undefined) => boolean {
  const known = new Set(ids);
  const lengths = [...new Set(ids.map((id) => Number.parseInt(id, 10)))];
  return (head) =>
    head !== undefined &&
    lengths.some((length) => length <= head.length && known.has(headId(head.subarray(0, length))));
}

export async function surveyParts(source: Parts, position: Position, signal: AbortSignal): Promise<Survey> {
  const { parts: loaded = {}, heads } = position;
  const list = await source.list(signal);
  const listed = list.parts.map((part) => ({ part, id: shortDigest(part.key), version: shortDigest(part.version) }));
  const current = Object.fromEntries(listed.map(({ id, version }) => [id, version]));
  // Without heads, any new file may hold the rows of one that has changed or gone.
  const suspectsAll =
    (source.isTransactional || !heads) && Object.entries(loaded).some(([id, version]) => current[id] !== version);
  const wasLoaded = beginsWithAny(heads ?? []);

  async function survey({ part, id, version }: (typeof listed)[number]): Promise<SurveyedFile> {
    const isUnchanged = loaded[id] === version;
    const head = isUnchanged && heads ? undefined : await list.head?.(part.key, signal);
    const isChanged = loaded[id] !== undefined || suspectsAll || wasLoaded(head);
    const state = isUnchanged ? 'unchanged' : isChanged ? 'changed' : 'added';
    return { key: part.key, id, state, modified: part.lastModified?.getTime() ?? 0, head };
  }
  return {
    files: await pMap(listed, survey, { concurrency: HEADS_AT_ONCE }),
    endsInMidLine: list.endsInMidLine,
    // A file that is gone is remembered, or it would load twice if it came back.
    parts: source.isTransactional ? current : { ...loaded, ...current },
    only: (files) => list.only(new Set(files.map(({ key }) => key))),
  };
}
