import { existsSync } from 'node:fs';
import { mkdir, readdir, rename, rm, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { defineAccelerator } from '../../src/contracts/accelerator.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Logger } from '../../src/contracts/logger.ts';
import { fingerprint } from '../../src/files/durable.ts';
import { asideName, DATA_DIRECTORY, DatabaseFiles, VERIFIED_BYTES } from '../common/database-file.ts';
import { noEffect } from '../common/params.ts';
import { Catalog, type Commit } from './catalog.ts';
import { CayenneDataset } from './dataset.ts';
import { filesOf } from './version.ts';

const OUR_FILE = /^(tmp_)?[\da-f]{16}-\d+-\w+\.parquet$/;

const catalogs = new DatabaseFiles('Cayenne', Catalog.open);

/** What is wrong with a dataset's files, if anything. */
async function damageIn(folder: string, commit: Commit): Promise<string | undefined> {
  const files = filesOf(commit);
  const worthVerifying = files.reduce((sum, { bytes }) => sum + bytes, 0) <= VERIFIED_BYTES;
  for (const { name, bytes, sha256 } of files) {
    const path = join(folder, name);
    if (!existsSync(path)) return `${name} is missing`;
    const altered =
      (await stat(path)).size !== bytes || (worthVerifying && (await fingerprint(path)).sha256 !== sha256);
    if (altered) return `${name} does not match its checksum`;
  }
  return undefined;
}

/** The dataset's folder and what it holds. A damaged one is set aside, and the files that a crash left are removed. */
async function restore(
  catalog: Catalog,
  dataset: string,
  root: string,
  log: Logger,
): Promise<{ folder: string; commit: Commit | undefined }> {
  const folder = join(root, await catalog.folderOf(dataset));
  const commit = await catalog.read(dataset);
  await mkdir(folder, { recursive: true });
  const damage = commit && (await damageIn(folder, commit));
  if (damage) {
    const aside = asideName(folder);
    await rename(folder, aside);
    await catalog.forget(dataset);
    log.warn(
      `The acceleration folder ${folder} is damaged (${damage}). It was kept as ${aside}, and its dataset will load from its source.`,
    );
    return restore(catalog, dataset, root, log);
  }
  const listed = new Set(commit && filesOf(commit).map(({ name }) => name));
  const strays = (await readdir(folder)).filter((name) => OUR_FILE.test(name) && !listed.has(name));
  await Promise.all(strays.map((name) => rm(join(folder, name))));
  return { folder, commit };
}

function fileBytesOf(megabytes: number): number {
  if (megabytes <= 0) throw new SpiceError('configuration', 'cayenne_target_file_size_mb must be at least 1.');
  return megabytes * 2 ** 20;
}

/** Many immutable column files with statistics, deletion lists and a catalog, for data larger than memory. */
export const cayenneAccelerator = defineAccelerator({
  modes: ['file', 'memory'],
  params: {
    cayenne_file_path: {
      description: `The folder that the dataset's own folder goes in. By default ${DATA_DIRECTORY}.`,
      type: 'string',
    },
    cayenne_metadata_dir: {
      description: 'The folder of the catalog. Datasets may share one. By default metadata in cayenne_file_path.',
      type: 'string',
    },
    cayenne_target_file_size_mb: {
      description: 'The size at which a new file is begun.',
      type: 'integer',
      default: '128',
    },
    cayenne_compression_strategy: {
      description: 'zstd makes smaller files, and btrblocks stands for the faster Snappy.',
      type: ['btrblocks', 'zstd'],
      default: 'btrblocks',
    },
    cayenne_footer_cache_mb: noEffect("Each file's statistics are always in memory."),
    cayenne_segment_cache_mb: noEffect('The operating system caches the files.'),
    sort_columns: noEffect('Use partition_by, which sorts the rows.'),
  },
  fileParams: ['cayenne_file_path', 'cayenne_metadata_dir'],
  check: ({ params }) => void fileBytesOf(params.cayenne_target_file_size_mb),
  async open(target, context) {
    const { name, mode, params } = target;
    const { engine, log } = context;
    // Without `mode: file` the files are scratch, and go when the runtime does.
    const root =
      mode === 'file'
        ? resolve(context.projectDirectory, params.cayenne_file_path ?? DATA_DIRECTORY)
        : engine.scratchPath('.cayenne');
    const fileBytes = fileBytesOf(params.cayenne_target_file_size_mb);
    const lease = await catalogs.lease(
      join(params.cayenne_metadata_dir ?? join(root, 'metadata'), 'cayenne.db'),
      context,
    );
    try {
      const { folder, commit } = await restore(lease.resource, name, root, log);
      const compression = params.cayenne_compression_strategy === 'zstd' ? 'zstd' : 'snappy';
      return new CayenneDataset(name, commit, { engine, folder, fileBytes, compression }, lease);
    } catch (error) {
      await lease.release();
      throw error;
    }
  },
});
