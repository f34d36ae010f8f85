/*
 * Remembers what followed datasets keep at their sources, and has it released: when a dataset is removed or edited, also
 * while the runtime is down, and when it has not followed for a long time.
 *
 * A dataset that has left the spicepod no longer says where its source is. So the record holds its parameters, as they
 * were written: a secret stays a reference. It is saved only while some claim is lasting.
 */
import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { connectors } from '../../connectors/index.ts';
import type { Claim, Claims } from '../contracts/claims.ts';
import type { PluginContext } from '../contracts/connector.ts';
import { messageOf, SpiceError } from '../contracts/errors.ts';
import { displayName, splitDottedName } from '../contracts/table-name.ts';
import type { CatalogConfig, DatasetConfig, Spicepod } from '../spicepod/config.ts';
import { resolveParams } from '../spicepod/params.ts';
import { Semaphore } from '../util/semaphore.ts';
import { connectorOf, load } from './plugins.ts';

const VERSION = 1;
/** A dataset that has not followed for this long is loaded again, so that its source need not keep its log. */
const MAX_IDLE = 10 * 60_000;
const SWEEP_INTERVAL = 30_000;
const RELEASE_TIMEOUT = 60_000;
const SHUTDOWN_TIMEOUT = 5000;
const NEVER = new AbortController().signal;

/** A connector, and its parameters as written. */
export interface Origin {
  readonly connector: string;
  readonly params: Readonly<Record<string, string>>;
}

export type StoredClaim = Claim & Origin;

interface Entry {
  readonly claim: StoredClaim;
  /** Undefined while it is in use. */
  idleSince: number | undefined;
  /** The dataset has made another claim. */
  isReplaced?: boolean;
  isLeaving?: boolean;
  hasWarned?: boolean;
}

const pathIn = (directory: string): string => join(directory, '.spice', 'data', 'claims.json');

export async function readClaims(directory: string): Promise<StoredClaim[]> {
  const text = await readFile(pathIn(directory), 'utf8').catch((error) =>
    ['ENOENT', 'ENOTDIR'].includes(error.code) ? undefined : Promise.reject(error),
  );
  const { version, claims } = text === undefined ? { version: VERSION, claims: [] } : JSON.parse(text);
  if (version === VERSION) return claims;
  throw new SpiceError('configuration', `It was written by a newer release (format ${version}).`);
}

export function originOf({ secrets }: Spicepod, config: DatasetConfig | CatalogConfig): Origin {
  const written = Object.entries(config.params.values).map(([key, value]) => [key, secrets.asWritten(value)]);
  return { connector: connectorOf(config), params: Object.fromEntries(written) };
}

export const makesClaims = async ({ connector }: Origin): Promise<boolean> =>
  Object.hasOwn(connectors, connector) && (await connectors[connector]?.())?.release !== undefined;

/** The connector, and the parameters with today's secrets. */
export async function resolveOrigin({ secrets }: Spicepod, origin: Origin) {
  const connector = await load(connectors, 'connector', origin.connector, 'claims.json');
  const fill = (text: string): string =>
    secrets.substitute(text, (reason) => {
      throw new SpiceError('configuration', reason);
    }) ?? text;
  const values = Object.fromEntries(Object.entries(origin.params).map(([key, text]) => [key, fill(text)]));
  const block = { values, locate: () => 'claims.json' };
  return { connector, params: resolveParams(connector.params, block, { owner: 'a former dataset', secrets }).values };
}

export class ClaimRecord implements Claims {
  readonly #context: () => PluginContext;
  readonly #releasing = new Semaphore(1);
  readonly #saving = new Semaphore(1);
  readonly #running = new AbortController();
  #entries: Entry[] = [];
  #pod: Spicepod | undefined;
  #saved = '';
  #timer: NodeJS.Timeout | undefined;

  constructor(context: () => PluginContext) {
    this.#context = context;
  }

  /** Called before a spicepod's datasets start. */
  async apply(pod: Spicepod): Promise<void> {
    if (!this.#pod) {
      const stored = await readClaims(pod.directory).catch((error) => {
        this.#warn(`${pathIn(pod.directory)} cannot be read`, error);
        return [];
      });
      this.#entries = stored.map((claim) => ({ claim, idleSince: performance.now() }));
      this.#saved = this.#text();
      this.#timer = setInterval(() => this.#sweep(), SWEEP_INTERVAL).unref();
    }
    this.#pod = pod;
    this.#sweep();
  }

  all(): Claim[] {
    return this.#entries.filter(({ isLeaving }) => !isLeaving).map(({ claim }) => claim);
  }

  async hold(claim: Claim): Promise<(wasUsed: boolean) => void> {
    const origin = this.#originOf(claim.dataset);
    if (!origin) throw new SpiceError('cancelled', `Dataset ${claim.dataset} has been removed.`);
    const entry: Entry = { claim: { ...claim, ...origin }, idleSince: undefined };
    const isOwn = (earlier: Entry): boolean => earlier.claim.dataset === claim.dataset;
    const isSame = ({ claim: { note, isLasting } }: Entry): boolean =>
      isLasting === claim.isLasting && isDeepStrictEqual(note, claim.note);
    const idleSince =
      this.#entries.find((earlier) => isOwn(earlier) && isSame(earlier))?.idleSince ?? performance.now();
    this.#entries = this.#entries.filter((earlier) => !isOwn(earlier) || !isSame(earlier));
    const replaced = this.#entries.filter(isOwn);
    for (const earlier of replaced) earlier.isReplaced = true;
    this.#entries.push(entry);
    if (replaced.length > 0) this.#sweep();
    await this.#save();
    return (wasUsed) => {
      entry.idleSince ??= wasUsed ? performance.now() : idleSince;
      if (!this.#originOf(claim.dataset)) this.#sweep();
    };
  }

  /** Called once the datasets have stopped. */
  async stop(): Promise<void> {
    clearInterval(this.#timer);
    const timer = setTimeout(() => this.#running.abort(), SHUTDOWN_TIMEOUT);
    // Beside a lasting claim the others stay too, since they share what the source keeps.
    const isAlone = ({ claim }: Entry): boolean =>
      !this.all().some((other) => other.isLasting && isDeepStrictEqual((other as StoredClaim).params, claim.params));
    await this.#release(this.#entries.filter((entry) => !entry.isLeaving && isAlone(entry)));
    clearTimeout(timer);
    this.#running.abort();
  }

  /** Undefined unless the spicepod has a dataset of this name, or its catalog, and that follows changes. */
  #originOf(dataset: string): Origin | undefined {
    const pod = this.#pod;
    const declared = pod?.datasets.find(({ name }) => displayName(name) === dataset);
    const config = declared ?? pod?.catalogs.find(({ name }) => splitDottedName(dataset)?.at(-3)?.text === name);
    return pod && config?.acceleration?.refresh.mode === 'changes' ? originOf(pod, config) : undefined;
  }

  #sweep(): void {
    const now = performance.now();
    const hasEnded = ({ claim, idleSince, isReplaced }: Entry): boolean =>
      idleSince !== undefined &&
      (isReplaced || now - idleSince > MAX_IDLE || this.#originOf(claim.dataset)?.connector !== claim.connector);
    void this.#release(this.#entries.filter((entry) => !entry.isLeaving && hasEnded(entry)));
  }

  /** What cannot be released now stays on record, and is tried again. */
  #release(entries: readonly Entry[]): Promise<void> {
    const groups = new Map<string, Entry[]>();
    for (const entry of entries) {
      entry.isLeaving = true;
      const key = JSON.stringify([entry.claim.connector, entry.claim.params]);
      groups.set(key, [...(groups.get(key) ?? []), entry]);
    }
    return this.#releasing.run(async () => {
      await Promise.all([...groups.values()].map((group) => this.#releaseGroup(group as [Entry, ...Entry[]])));
      await this.#save();
    }, NEVER);
  }

  async #releaseGroup(group: readonly [Entry, ...Entry[]]): Promise<void> {
    const claims = group.map(({ claim }) => claim);
    try {
      const { connector, params } = await resolveOrigin(this.#pod as Spicepod, group[0].claim);
      const signal = AbortSignal.any([this.#running.signal, AbortSignal.timeout(RELEASE_TIMEOUT)]);
      await connector.release?.(params, claims, this.#context(), signal);
      this.#entries = this.#entries.filter((entry) => !group.includes(entry));
    } catch (error) {
      const names = claims.map(({ dataset }) => dataset).join(', ');
      if (!group[0].hasWarned) this.#warn(`The source still keeps a slot or a publication for ${names}`, error);
      // Time in which the source is down does not count against a dataset that is waiting for it.
      for (const entry of group)
        Object.assign(entry, { isLeaving: false, hasWarned: true, idleSince: performance.now() });
    }
  }

  #text(): string {
    const claims = this.#entries.map(({ claim }) => claim).sort((a, b) => a.dataset.localeCompare(b.dataset));
    return claims.some(({ isLasting }) => isLasting) ? JSON.stringify({ version: VERSION, claims }) : '';
  }

  #save(): Promise<void> {
    const path = pathIn(this.#context().projectDirectory);
    const write = async (): Promise<void> => {
      const text = this.#text();
      if (text === this.#saved) return;
      this.#saved = text;
      if (!text) return rm(path, { force: true });
      await mkdir(dirname(path), { recursive: true });
      await writeFile(`${path}.new`, text, { mode: 0o600 });
      await rename(`${path}.new`, path);
    };
    return this.#saving.run(write, NEVER).catch((error) => this.#warn(`${path} cannot be written`, error));
  }

  #warn(problem: string, error: unknown): void {
    this.#context().log.warn(`${problem}: ${messageOf(error)} Use 'spice slots' to find and drop what is left.`);
  }
}
