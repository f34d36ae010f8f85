// Bundles the source into dist/. Lazily imported code becomes chunks of its own, so start-up reads little.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { buildConsole } from './build-console.js';
import { bundleChosenPackages, licenceNotices } from './bundled-packages.js';
import { restoreConstants } from './restore-constants.js';

const root = fileURLToPath(new URL('..', import.meta.url));

// `x.worker.ts` is found at run time through the package import `#workers/x`.
const workers = ['src', 'connectors', 'accelerators', 'models']
  .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((file) => join(folder, file)))
  .filter((file) => file.endsWith('.worker.ts'))
  .map((file) => ({ in: file, out: `workers/${basename(file, '.worker.ts')}` }));

const { outputFiles, metafile } = await build({
  absWorkingDir: root,
  entryPoints: [{ in: 'src/cli/main.ts', out: 'cli' }, { in: 'src/library/index.ts', out: 'index' }, ...workers],
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  plugins: [bundleChosenPackages],
  // The CommonJS packages among those bundled call `require` for Node's own modules.
  banner: {
    js: "import { createRequire as requireFrom } from 'node:module';\nconst require = requireFrom(import.meta.url);",
  },
  platform: 'node',
  format: 'esm',
  target: 'node20',
  metafile: true,
  write: false,
});
const bundles = outputFiles.map(({ path, text }) => ({ path, contents: Buffer.from(restoreConstants(root, text)) }));
const notices = {
  path: join(root, 'dist', 'THIRD_PARTY_NOTICES.txt'),
  contents: Buffer.from(licenceNotices(root, Object.keys(metafile.inputs))),
};

const page = { path: join(root, 'dist', 'console.html'), contents: Buffer.from(await buildConsole(root)) };

if (process.argv.includes('--clean')) rmSync(join(root, 'dist'), { recursive: true, force: true });

// Files are renamed into place, because a runtime may be starting from dist/ at this moment.
for (const { path, contents } of [...bundles, notices, page]) {
  if (existsSync(path) && readFileSync(path).equals(contents)) continue;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${path}.${process.pid}`, contents);
  renameSync(`${path}.${process.pid}`, path);
}

// Only the entry point's own declarations: nothing else is public.
const tsc = join(dirname(createRequire(import.meta.url).resolve('typescript/package.json')), 'bin', 'tsc');
execFileSync(process.execPath, [tsc, '-p', join(root, 'src', 'library')], { stdio: 'inherit' });
