import { createHash, randomBytes } from 'node:crypto';
import { SpiceError } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';

const FORMAT_VERSION = 1;
export const MAX_MANIFEST_BYTES = 64 * 2 ** 20;
export const MANIFEST_SUFFIX = '.json';
export const DATA_SUFFIX = '.duckdb';

/** Describes one snapshot. It is written after the data, so a snapshot without one never finished. */
export interface Manifest {
  readonly dataset: string;
  readonly schema: Schema;
  readonly rowCount: number;
  readonly definition: string;
  /** Unix milliseconds. */
  readonly refreshedAt: number;
  readonly position: string;
  /** Of the data file. */
  readonly bytes: number;
  readonly sha256: string;
}

export interface SnapshotListing extends Manifest {
  /** Its name, without the folders or a suffix. */
  readonly id: string;
}

/** Only characters that mean the same in a file name and in an object key. */
const folderName = (dataset: string): string =>
  `dataset=${encodeURIComponent(dataset).replace(/[!'()*~]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`)}`;

/** A new snapshot's key without its suffix. Keys sort by time. */
export function newStem(dataset: string, time: Date): string {
  const iso = time.toISOString();
  const name = `${iso.replace(/[-:.]/g, '')}-${randomBytes(4).toString('hex')}`;
  return `month=${iso.slice(0, 7)}/day=${iso.slice(0, 10)}/${folderName(dataset)}/${name}`;
}

export function isManifestOf(dataset: string, relativeKey: string): boolean {
  const [, folder] = /^month=[\d-]+\/day=[\d-]+\/([^/]+)\/\d{8}T\d{9}Z-\w+\.json$/.exec(relativeKey) ?? [];
  return folder === folderName(dataset);
}

/** The manifest has a checksum of its own: a wrong digit in a position would skip rows unnoticed. */
const checksum = (manifest: Manifest): string => createHash('sha256').update(JSON.stringify(manifest)).digest('hex');

export const writeManifest = (manifest: Manifest): string =>
  JSON.stringify({ version: FORMAT_VERSION, checksum: checksum(manifest), snapshot: manifest }, null, 2);

export function readManifest(text: string): Manifest {
  let stored: { version?: number; checksum?: string; snapshot?: Manifest } | null = null;
  try {
    stored = JSON.parse(text);
  } catch {
    // Reported below, with every other kind of damage.
  }
  if (Number(stored?.version) > FORMAT_VERSION) {
    throw new SpiceError(
      'source',
      `it was written by a newer release (format ${stored?.version}; this one reads ${FORMAT_VERSION})`,
    );
  }
  if (stored?.snapshot && stored.checksum === checksum(stored.snapshot)) return stored.snapshot;
  throw new SpiceError('source', 'its manifest is damaged');
}
