import { execFile } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

/** The folder of a conda-forge package such as `mysql-server=8.4`, after installing it if it is missing. */
export async function condaPackage(spec) {
  const folder = fileURLToPath(new URL(`../.cache/conda/${spec.replace('=', '-')}`, import.meta.url));
  const done = join(folder, '.installed');
  if (existsSync(done)) return folder;
  mkdirSync(dirname(folder), { recursive: true });
  // Another process may be installing it too.
  const install =
    'test -e "$0/.installed" || (micromamba create -q -y -p "$0" -c conda-forge "$1" && touch "$0/.installed")';
  await promisify(execFile)('flock', [`${folder}.lock`, 'sh', '-c', install, folder, spec]).catch((cause) => {
    throw new Error(`Cannot install ${spec} from conda-forge. This test needs micromamba.`, { cause });
  });
  return folder;
}
