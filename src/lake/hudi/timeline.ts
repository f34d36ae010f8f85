import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { type ObjectInfo, StoreError } from '../../contracts/object-store.ts';
import { readRecords } from '../../files/avro-container.ts';
import type { LakeContext } from '../model.ts';
import { parseMoment } from '../values.ts';
import { lastName } from '../warehouse.ts';

const INSTANT_FILE = /^(\d+)(?:_(\d+))?\.(\w+)(\.requested|\.inflight)?$/;
const WRITES = new Set(['commit', 'deltacommit', 'replacecommit']);
const PENDING_WRITES = new Set([...WRITES, 'inflight', 'compaction', 'logcompaction', 'clustering']);

/** A completed action. */
export interface Instant {
  /** When it was requested, as `yyyyMMddHHmmssSSS`. Its files carry this. */
  readonly time: string;
  /** Before table version 8, the same as `time`. */
  readonly completed: string;
  readonly action: string;
  readonly object: ObjectInfo;
}

export interface InstantDetails {
  readonly extraMetadata?: Readonly<Record<string, string>> | null;
  readonly partitionToReplaceFileIds?: Readonly<Record<string, readonly string[]>> | null;
  readonly earliestCommitToRetain?: string | null;
}

/** The active timeline. Older instants have been archived, and only ones that completed are. */
export class Timeline {
  readonly writes: readonly Instant[];
  readonly lastClean: Instant | undefined;
  /** Changes whenever an action completes. */
  readonly id: string;
  readonly #byTime: ReadonlyMap<string, Instant>;
  readonly #pending: ReadonlySet<string>;
  /** Archiving passes over a savepoint, so the timeline is whole only from here on. */
  readonly start: string | undefined;

  constructor(objects: readonly ObjectInfo[]) {
    const completed: Instant[] = [];
    const pending: Set<string> = new Set();
    for (const object of objects) {
      const [, time, end, action = '', state] = INSTANT_FILE.exec(lastName(object.key)) ?? [];
      if (!time) continue;
      if (!state && action !== 'inflight') completed.push({ time, completed: end ?? time, action, object });
      else if (PENDING_WRITES.has(action)) pending.add(time);
    }
    this.writes = completed.filter(({ action }) => WRITES.has(action));
    this.lastClean = completed.findLast(({ action }) => action === 'clean');
    this.id = completed.map(({ object }) => `${lastName(object.key)} ${object.version}`).join();
    this.#byTime = new Map(this.writes.map((instant) => [instant.time, instant]));
    this.#pending = pending;
    const saved = new Set(completed.filter(({ action }) => action === 'savepoint').map(({ time }) => time));
    this.start = (this.writes.find(({ time }) => !saved.has(time)) ?? this.writes[0])?.time;
  }

  /** When the write that was requested at `time` completed. Undefined if it has not, or was rolled back. */
  completionOf(time: string): string | undefined {
    const isArchived = this.start !== undefined && time < this.start && !this.#pending.has(time);
    return this.#byTime.get(time)?.completed ?? (isArchived ? time : undefined);
  }
}

/** JSON before table version 8, and for the most part Avro since. */
export async function detailsOf({ object }: Instant, { store, signal }: LakeContext): Promise<InstantDetails> {
  const bytes = await store.bytes(object, signal);
  try {
    if (bytes.toString('latin1', 0, 3) === 'Obj') return (await readRecords<InstantDetails>([bytes]))[0] ?? {};
    return bytes.length > 0 ? Object(JSON.parse(bytes.toString())) : {};
  } catch (error) {
    throw new StoreError(object.key, `it is damaged (${messageOf(error).slice(0, 80)})`, error);
  }
}

/** A parameter's time as the timeline writes one. */
export function instantParam(name: string, text: string | undefined): string | undefined {
  if (text === undefined || /^\d{17}$/.test(text)) return text;
  if (/^\d{14}$/.test(text)) return `${text}000`;
  const epoch = { 10: 1e-3, 13: 1, 16: 1e3, 19: 1e6 }[/^\d+$/.test(text) ? text.length : 0];
  const moment = epoch ? Number(text) / epoch : /T.*(Z|[+-]\d\d:\d\d)$/.test(text) ? parseMoment(text) : Number.NaN;
  if (!Number.isNaN(moment)) return new Date(moment).toISOString().replace(/\D/g, '');
  const forms = 'an instant such as 20250131120000000, or a time with its offset such as 2025-01-31T12:00:00Z';
  throw new SpiceError('configuration', `${name} must be ${forms}.`);
}
