import type { ObjectInfo } from '../../contracts/object-store.ts';
import { lacking } from '../model.ts';
import type { HudiConfig } from './properties.ts';

const BASE_FILE = /^([^.].*)_\d+-\d+-\d+_(\d+)\.(parquet|orc|hfile|lance)$/;
const LOG_FILE = /^\.(.+)_(\d+)\.log\.(\d+)(?:_(\d+)-(\d+)-(\d+))?$/;

export interface SliceFile {
  readonly object: ObjectInfo;
  /** The instant in its name. */
  readonly time: string;
}

/** What a file group holds at one moment. */
export interface Slice {
  readonly folder: string;
  readonly fileId: string;
  base: SliceFile | undefined;
  logs: (SliceFile & { readonly order: string })[];
}

export interface Visibility {
  /** When the write of this instant completed, if it belongs to the snapshot. */
  completionOf(time: string): string | undefined;
  /** `folder/fileId` of each group that an overwrite or a clustering has replaced. */
  readonly replaced: ReadonlySet<string>;
}

export function slicesOf(
  objects: readonly ObjectInfo[],
  { root, version }: HudiConfig,
  { completionOf, replaced }: Visibility,
): Slice[] {
  const slices = new Map<string, Slice>();
  for (const object of objects) {
    const segments = object.key.slice(root.length + 1).split('/');
    const name = segments.pop() as string;
    const folder = segments.join('/');
    const base = BASE_FILE.exec(name);
    const log = LOG_FILE.exec(name);
    const [, fileId = '', time = '', ...rest] = base ?? log ?? [];
    const key = `${folder}/${fileId}`;
    if (!fileId || segments[0] === '.hoodie' || replaced.has(key)) continue;
    const slice = slices.get(key) ?? { folder, fileId, base: undefined, logs: [] };
    slices.set(key, slice);
    // From version 8 a log is named after the write that made it. Before, it was named after its base file.
    const completed = log && version < 8 ? time : completionOf(time);
    if (completed === undefined) continue;
    if (log)
      slice.logs.push({
        object,
        time,
        order: [completed, ...rest.map((part = '') => part.padStart(10, '0'))].join(' '),
      });
    else if (rest[0] !== 'parquet') throw lacking(root, `${rest[0]} base files`);
    else if (!slice.base || time >= slice.base.time) slice.base = { object, time };
  }
  for (const slice of slices.values()) {
    // A base file holds what had completed before it was requested.
    const logs = slice.logs.filter(({ order }) => order >= (slice.base?.time ?? ''));
    slice.logs = logs.sort((a, b) => (a.order < b.order ? -1 : 1));
  }
  return [...slices.values()].filter(({ base, logs }) => base || logs.length > 0);
}
