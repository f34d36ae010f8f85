// Which packages the build copies into dist/, and the licence notices that must then go with them.
import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';

/** Every start reads these. Finding and loading their hundreds of files would take longer than running them. */
const BUNDLED = new Set([
  '@exodus/bytes',
  'birpc',
  'commander',
  'croner',
  'fast-string-width',
  'fastest-levenshtein',
  'fastify',
  'flatbuffers',
  'lru-cache',
  'p-map',
  'p-retry',
  'picomatch',
  'yaml',
  'zod',
]);

/** Fastify requires these only for schemas, its own logger and `inject()`, none of which the runtime uses. */
const UNUSED_BY_FASTIFY = new Set([
  '@fastify/ajv-compiler',
  '@fastify/fast-json-stringify-compiler',
  'light-my-request',
  'pino',
]);

const packageOf = (specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0];

/** An esbuild plug-in that leaves every other package to be loaded from node_modules. */
export const bundleChosenPackages = {
  name: 'bundle-chosen-packages',
  setup(build) {
    build.onResolve({ filter: /^[^./]/ }, ({ path, kind, importer }) => {
      if (kind === 'entry-point') return undefined;
      const fromPackage = relative(build.initialOptions.absWorkingDir, importer).includes('node_modules');
      const bundled = fromPackage ? !UNUSED_BY_FASTIFY.has(packageOf(path)) : BUNDLED.has(packageOf(path));
      return bundled ? undefined : { external: true };
    });
  },
};

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  const texts = files.map((file) => readFileSync(join(folder, file), 'utf8').trim());
  return [`${name} ${version} (${license})`, ...texts].join('\n\n');
}

/** The notices of the packages that `inputs`, paths relative to `root`, belong to. */
export function licenceNotices(root, inputs) {
  const folders = inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
  const notices = [...new Set(folders)].sort().map((folder) => noticeOf(join(root, folder)));
  return `${notices.join(`\n\n${'-'.repeat(80)}\n\n`)}\n`;
}
