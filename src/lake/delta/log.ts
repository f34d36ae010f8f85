import pMap from 'p-map';
import { SpiceError } from '../../contracts/errors.ts';
import type { ObjectInfo } from '../../contracts/object-store.ts';
import { percentDecoded } from '../../files/file-columns.ts';
import type { LakeContext } from '../model.ts';
import { isAbsolute, lastName, normalUri } from '../warehouse.ts';
import { type Action, type FileAction, type Metadata, type Protocol, readActions } from './actions.ts';

const COMMIT = /^(\d{20})\.json$/;
const CHECKPOINT = /^(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10})\.parquet|\.parquet|\.([\da-f-]{36})\.(?:json|parquet))$/;

export interface TimeTravel {
  readonly version?: number | undefined;
  /** In Unix milliseconds. */
  readonly time?: number | undefined;
}

/** The table at one version. */
export interface LogState {
  readonly version: number;
  /** The last file that was read, which tells whether the table is still the same one. */
  readonly mark: ObjectInfo;
  readonly metadata: Metadata | undefined;
  readonly protocol: Protocol | undefined;
  readonly files: ReadonlyMap<string, FileAction>;
}

/** The log's paths are URIs, relative to `folder` or whole. */
export const resolvePath = (folder: string, path: string): string =>
  isAbsolute(path) ? normalUri(percentDecoded(path)) : `${folder}/${percentDecoded(path)}`;

export const vectorId = ({ deletionVector: vector }: FileAction): string =>
  vector ? `${vector.storageType}${vector.pathOrInlineDv}@${vector.offset ?? ''}` : '';

/** The files of each whole checkpoint, by version. */
function checkpointsIn(objects: readonly ObjectInfo[]): Map<number, ObjectInfo[]> {
  const sets = new Map<string, ObjectInfo[]>();
  const whole = new Map<number, ObjectInfo[]>();
  for (const object of objects.filter(({ size }) => size > 0)) {
    const [, version, parts, id] = CHECKPOINT.exec(lastName(object.key)) ?? [];
    if (!version) continue;
    const set = [...(sets.get(`${version} ${parts} ${id}`) ?? []), object];
    sets.set(`${version} ${parts} ${id}`, set);
    if (set.length === Number(parts ?? 1)) whole.set(Number(version), set);
  }
  return whole;
}

export class DeltaLog {
  readonly #root: string;
  readonly #folder: string;

  constructor(root: string) {
    this.#root = root;
    this.#folder = `${root}/_delta_log`;
  }

  async load(travel: TimeTravel, context: LakeContext): Promise<LogState> {
    const objects = await context.store.listAll(this.#folder, context.signal, { shallow: true });
    const commits = new Map<number, ObjectInfo>();
    for (const object of objects) {
      const version = COMMIT.exec(lastName(object.key))?.[1];
      if (version) commits.set(Number(version), object);
    }
    const checkpoints = checkpointsIn(objects);
    const latest = [...commits.keys(), ...checkpoints.keys()].reduce((a, b) => Math.max(a, b), -1);
    if (latest < 0) throw this.#error('it has no _delta_log folder with commits. Check the path.');
    const version =
      travel.version ?? (travel.time === undefined ? latest : await this.#versionAt(travel.time, commits, context));
    if (version > latest) throw this.#error(`it has no version ${version}. Its latest is ${latest}.`);

    const start = [...checkpoints.keys()].findLast((each) => each <= version) ?? -1;
    const later: ObjectInfo[] = [];
    for (let next = start + 1; next <= version; next++) {
      const commit = commits.get(next);
      if (!commit) throw this.#error(`version ${version} needs the commit ${next}, which is no longer in its log.`);
      later.push(commit);
    }
    const parts = checkpoints.get(start) ?? [];
    const read = await this.#readAll(parts, context);
    const sidecars = read.flat().flatMap(({ sidecar }) => sidecar ?? []);
    const objectOf = ({ path, sizeInBytes: size }: (typeof sidecars)[number]) =>
      context.store.objectAt({ uri: resolvePath(`${this.#folder}/_sidecars`, path), size });
    const rest = await this.#readAll([...sidecars.map(objectOf), ...later], context);
    const mark = commits.get(version) ?? (parts[0] as ObjectInfo);
    return this.#replay({ version, mark, metadata: undefined, protocol: undefined, files: new Map() }, [
      ...read,
      ...rest,
    ]);
  }

  /** The same state if nothing has been committed since. A table that has been replaced is loaded anew. */
  async update(state: LogState, context: LakeContext): Promise<LogState> {
    const { store, signal } = context;
    const commitAt = (version: number) =>
      store.head(`${this.#folder}/${String(version).padStart(20, '0')}.json`, signal);
    const [mark, first] = await Promise.all([store.head(state.mark.key, signal), commitAt(state.version + 1)]);
    if (mark?.version !== state.mark.version) return this.load({}, context);
    const later: ObjectInfo[] = [];
    for (let next = first; next; next = await commitAt(state.version + later.length + 1)) later.push(next);
    const last = later.at(-1);
    if (!last) return state;
    return this.#replay(
      { ...state, version: state.version + later.length, mark: last },
      await this.#readAll(later, context),
    );
  }

  #readAll(objects: readonly ObjectInfo[], context: LakeContext): Promise<Action[][]> {
    return pMap(objects, (object) => readActions(object, context), { concurrency: context.concurrency });
  }

  #replay(state: LogState, commits: readonly Action[][]): LogState {
    let { metadata, protocol } = state;
    const files = new Map(state.files);
    const keyOf = (file: FileAction): string => `${resolvePath(this.#root, file.path)}\0${vectorId(file)}`;
    for (const actions of commits) {
      for (const { remove } of actions) if (remove) files.delete(keyOf(remove));
      for (const action of actions) {
        if (action.add) files.set(keyOf(action.add), action.add);
        metadata = action.metaData ?? metadata;
        protocol = action.protocol ?? protocol;
      }
    }
    return { ...state, metadata, protocol, files };
  }

  /** A commit's time is its file's, unless the table writes it into the commit. */
  async #versionAt(time: number, commits: ReadonlyMap<number, ObjectInfo>, context: LakeContext): Promise<number> {
    const all = [...commits];
    let newest = 0;
    const fileTimes = all.map(([, { lastModified }]) => {
      newest = Math.max(newest, lastModified.getTime());
      return newest;
    });
    let low = 0;
    let high = all.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      const [first] = await readActions((all[middle] as [number, ObjectInfo])[1], context);
      if ((first?.commitInfo?.inCommitTimestamp ?? (fileTimes[middle] as number)) <= time) low = middle + 1;
      else high = middle;
    }
    const found = all[low - 1];
    if (!found) throw this.#error(`its log has no commit as old as ${new Date(time).toISOString()}.`);
    return found[0];
  }

  #error(problem: string): SpiceError {
    return new SpiceError('source', `Cannot read the Delta table '${this.#root}': ${problem}`);
  }
}
