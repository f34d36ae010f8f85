/* A local model's files, from a folder or from the Hugging Face hub. */
import { createHash, randomUUID } from 'node:crypto';
import { createWriteStream, existsSync, readdirSync, statSync } from 'node:fs';
import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { SpiceError } from '../../src/contracts/errors.ts';
import { type ModelSource, ProviderError } from '../../src/contracts/model.ts';
import type { ParamSpecs } from '../../src/contracts/params.ts';
import { asProviderError } from '../common/failure.ts';

export interface ModelFiles {
  /** Relative, with forward slashes. Those that the spicepod names come first. */
  readonly names: readonly string[];
  /** Those that the spicepod names. */
  readonly chosen: readonly string[];
  /** The file's path on this machine. */
  fetch(name: string): Promise<string>;
}

export const hubParams = {
  hf_token: {
    description: 'A token, for a private or gated model.',
    type: 'string',
    secret: true,
    aliases: ['huggingface_token'],
  },
  hf_endpoint: {
    description: 'A mirror of the hub. HF_ENDPOINT, or else the hub itself, when omitted.',
    type: 'string',
    keepsCopy: true,
  },
} as const satisfies ParamSpecs;

export function folderFiles({ id, files }: ModelSource): ModelFiles {
  const given = [id, ...files].filter((path) => path !== '');
  const missing = given.length === 0 ? 'its path' : given.find((path) => !existsSync(path));
  if (missing)
    throw new SpiceError(
      'configuration',
      `The model lacks ${missing}. Name a folder or a file, as in 'from: file:models/name'.`,
    );
  const named = given.filter((path) => statSync(path).isFile());
  const paths = new Map(named.map((path) => [basename(path), path]));
  const folder = given.find((path) => !named.includes(path)) ?? dirname(given[0] as string);
  // Beside a lone file may lie a whole project, which is not searched.
  for (const name of readdirSync(folder, { recursive: given.includes(folder), encoding: 'utf8' })) {
    if (!paths.has(name)) paths.set(name.replaceAll('\\', '/'), join(folder, name));
  }
  return {
    names: [...paths.keys()],
    chosen: named.map((path) => basename(path)),
    fetch: async (name) => paths.get(name) as string,
  };
}

interface Listing {
  readonly sha: string;
  readonly siblings: readonly { readonly rfilename: string; readonly lfs?: { readonly sha256: string } }[];
}

/** Puts a file in place whole, or not at all. */
async function placed(path: string, write: (draft: string) => Promise<void>): Promise<void> {
  const draft = `${path}.${randomUUID()}.part`;
  await mkdir(dirname(path), { recursive: true });
  try {
    await write(draft);
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}

/** The first use pins the revision. From then on the files are on disk, and the hub is not asked again. */
export async function hubFiles(source: ModelSource<typeof hubParams>, signal: AbortSignal): Promise<ModelFiles> {
  const { id, params, projectDirectory, log } = source;
  const [, repo, revision = 'main'] = /^(?:huggingface\.co\/)?(\w[\w.-]*\/\w[\w.-]*)(?::(\w[\w.-]*))?$/.exec(id) ?? [];
  if (!repo)
    throw new SpiceError('configuration', "Write 'from: huggingface:organization/model', with ':revision' if need be.");
  const hub = (params.hf_endpoint ?? process.env.HF_ENDPOINT ?? 'https://huggingface.co').replace(/\/+$/, '');
  const folder = join(projectDirectory, '.spice', 'models', repo, revision);

  async function get(path: string): Promise<Response> {
    const headers = params.hf_token ? { authorization: `Bearer ${params.hf_token}` } : undefined;
    const response = await fetch(`${hub}/${path}`, { headers, signal }).catch(asProviderError);
    if (response.ok) return response;
    await response.body?.cancel();
    const fix = response.status < 500 ? " Check the name, and set 'hf_token' for a gated model." : '';
    throw new ProviderError(`The hub answered ${response.status} for ${path}.${fix}`, response.status);
  }

  const listingPath = join(folder, '.listing.json');
  if (!existsSync(listingPath)) {
    const at = revision === 'main' ? '' : `/revision/${revision}`;
    const { sha, siblings } = (await (await get(`api/models/${repo}${at}?blobs=true`)).json()) as Listing;
    await placed(listingPath, (draft) => writeFile(draft, JSON.stringify({ version: 1, sha, siblings })));
  }
  const { sha, siblings }: Listing = JSON.parse(await readFile(listingPath, 'utf8'));
  const listed = siblings.map(({ rfilename }) => rfilename).filter((name) => !/(^|[\\/])\.\.([\\/]|$)/.test(name));
  const unknown = source.files.find((name) => !listed.includes(name));
  if (unknown) throw new SpiceError('configuration', `${repo} has no file ${unknown}.`);
  return {
    names: [...new Set([...source.files, ...listed])],
    chosen: source.files,
    async fetch(name) {
      const path = join(folder, name);
      if (existsSync(path)) return path;
      log.info(`Downloading ${name} of ${repo}`);
      await placed(path, async (draft) => {
        const { body } = await get(`${repo}/resolve/${sha}/${name.split('/').map(encodeURIComponent).join('/')}`);
        const hash = createHash('sha256');
        async function* hashed(): AsyncGenerator<Uint8Array> {
          for await (const part of body ?? []) {
            hash.update(part);
            yield part;
          }
        }
        await pipeline(hashed, createWriteStream(draft)).catch(asProviderError);
        const expected = siblings.find(({ rfilename }) => rfilename === name)?.lfs?.sha256;
        if (expected && expected !== hash.digest('hex')) throw new ProviderError(`The download of ${name} is damaged.`);
      });
      return path;
    },
  };
}
