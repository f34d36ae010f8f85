import { randomUUID } from 'node:crypto';
import type { Dataset } from '../../catalog/catalog.ts';
import type { Inputs } from '../../contracts/derived.ts';
import type { Part, PartList } from '../../contracts/table.ts';
import { displayName, nameKey } from '../../contracts/table-name.ts';
import { shortDigest } from '../../util/digest.ts';

/** A dataset's version means something only to the process that counted it, and for that very dataset. */
const identities = new WeakMap<Dataset, string>();

/** What one of a view's datasets is at one moment: its files, or else its version. */
export type Input = PartList | string;

export type Recorded = Inputs['datasets'][string];

/** Throws `Untracked` for a dataset that may change unseen. */
export class Untracked extends Error {}

export function inputOf(dataset: Dataset, signal: AbortSignal): Promise<PartList> | string {
  const parts = dataset.table().refresh?.parts;
  if (parts) return parts.list(signal);
  if (!dataset.showsChanges)
    throw new Untracked(`${displayName(dataset.name)} is neither files nor accelerated, so it may change unseen`);
  if (!identities.has(dataset)) identities.set(dataset, randomUUID());
  return `${identities.get(dataset)} ${dataset.version}`;
}

export async function inputsOf(datasets: readonly Dataset[], signal: AbortSignal): Promise<Map<Dataset, Input>> {
  return new Map(
    await Promise.all([...new Set(datasets)].map(async (each) => [each, await inputOf(each, signal)] as const)),
  );
}

export const partId = ({ key }: Part): string => shortDigest(key);

/** `columns` are the partition columns whose values are kept, since a file that is removed no longer has any. */
export function recordOf(input: Input, columns: readonly string[]): Recorded {
  if (typeof input === 'string') return input;
  const entryOf = (part: Part) => [
    shortDigest(part.version),
    ...columns.map((name) => part.constants.get(name) ?? null),
  ];
  return Object.fromEntries(input.parts.map((part) => [partId(part), entryOf(part)]));
}

export function isUnchanged(input: Input, recorded: Recorded | undefined): boolean {
  if (typeof input === 'string' || typeof recorded !== 'object') return input === recorded;
  const isKnown = (part: Part): boolean => recorded[partId(part)]?.[0] === shortDigest(part.version);
  return input.parts.length === Object.keys(recorded).length && input.parts.every(isKnown);
}

export const areUnchanged = (now: ReadonlyMap<Dataset, Input>, known: Inputs): boolean =>
  [...now].every(([dataset, input]) => isUnchanged(input, known.datasets[nameKey(dataset.name)]));
