// Installs the optional packages that tests and benchmarks use. They are too heavy for the project's own install.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { withLock } from './python-env.js';

/** From source, against the headers that came with this Node. It needs unixODBC's too. */
function buildOdbc(cwd) {
  const env = { npm_config_nodedir: join(process.execPath, '../..'), ...process.env };
  execFileSync('npm', ['run', 'build'], { cwd, env, stdio: ['ignore', 2, 2] });
}

/** The node_modules of one of the folders in packages/, installed on first use. */
export function optionalPackages(name) {
  const folder = fileURLToPath(new URL(`packages/${name}`, import.meta.url));
  const modules = join(folder, 'node_modules');
  const lock = readFileSync(join(folder, 'package-lock.json'), 'utf8');
  const installed = join(modules, 'installed.txt');
  withLock(join(folder, '.venv.lock'), () => {
    if (existsSync(installed) && readFileSync(installed, 'utf8') === lock) return;
    // Their scripts would download builds for GPUs. `npm ci` would refuse a lock file that lacks other systems' binaries.
    execFileSync('npm', ['install', '--no-save', '--ignore-scripts', '--no-audit', '--no-fund'], {
      cwd: folder,
      stdio: ['ignore', 2, 2],
    });
    if (existsSync(join(modules, 'odbc'))) buildOdbc(join(modules, 'odbc'));
    writeFileSync(installed, lock);
  });
  return modules;
}

/** As if they had been installed in the project folder. */
export const installInto = (project, name) => symlinkSync(optionalPackages(name), join(project, 'node_modules'));
