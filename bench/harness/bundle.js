import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { CACHE } from './data.js';

/** Imports a TypeScript file of floors/, with the runtime's sources that it uses. */
export async function importBundled(name) {
  const entry = fileURLToPath(new URL(`../floors/${name}.ts`, import.meta.url));
  const outfile = join(CACHE, `${name}.js`);
  await build({ entryPoints: [entry], outfile, bundle: true, packages: 'external', platform: 'node', format: 'esm' });
  return import(pathToFileURL(outfile));
}
