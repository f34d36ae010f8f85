import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import manifest from '../../package.json' with { type: 'json' };
import { messageOf, SpiceError } from '../contracts/errors.ts';

type OptionalPackage = keyof typeof manifest.peerDependencies;

/** Where an optional package is: beside the runtime, or else in the project. Throws the command that installs it. */
export function locateOptional(name: OptionalPackage, projectDirectory: string, purpose: string): string {
  for (const from of [import.meta.url, join(projectDirectory, 'spicepod.yaml')]) {
    try {
      return pathToFileURL(createRequire(from).resolve(name)).href;
    } catch {
      // The next place.
    }
  }
  const command = `npm install "${name}@${manifest.peerDependencies[name]}"`;
  throw new SpiceError('configuration', `${purpose} needs the package ${name}. In the project folder, run: ${command}`);
}

export async function importOptional<Exports>(
  name: OptionalPackage,
  projectDirectory: string,
  purpose: string,
): Promise<Exports> {
  const loaded = await import(locateOptional(name, projectDirectory, purpose)).catch((cause) => {
    throw new SpiceError('configuration', `The package ${name} does not load: ${messageOf(cause)}`, { cause });
  });
  // Node does not find every name that a CommonJS package exports.
  return { ...loaded.default, ...loaded, default: loaded.default };
}
