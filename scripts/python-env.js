// Makes the Python environments that the interop tests and the benchmarks run their clients in.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

const windows = process.platform === 'win32';

/** Output goes to stderr, because a caller's stdout may be a report. */
const run = (command, ...args) => execFileSync(command, args, { stdio: ['ignore', 2, 2] });

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Runs `task` while no other process holds the lock file. One left by a process that has died is taken over. */
export function withLock(file, task) {
  for (;;) {
    try {
      writeFileSync(file, String(process.pid), { flag: 'wx' });
      break;
    } catch (error) {
      if (error.code !== 'EEXIST') throw error;
    }
    const holder = Number(readFileSync(file, { encoding: 'utf8', flag: 'a+' }));
    if (holder && isRunning(holder)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
    else rmSync(file, { force: true });
  }
  try {
    task();
  } finally {
    rmSync(file, { force: true });
  }
}

function install(folder, python, requirementsFile) {
  const base = process.env.PYTHON ?? (windows ? 'python' : 'python3');
  try {
    run(base, '-m', 'venv', '--clear', folder);
  } catch (cause) {
    throw new Error(`Cannot make a virtual environment with '${base}'. Install Python 3.11+ or set PYTHON.`, { cause });
  }
  // Compiling every module ahead takes longer than the rest of the install, and few are ever imported.
  run(python, '-m', 'pip', 'install', '--quiet', '--no-compile', '--disable-pip-version-check', '-r', requirementsFile);
}

/**
 * The interpreter of a `.venv` beside `requirementsFile` that holds its packages. The environment is
 * made on first use, and again when the file changes. `PYTHON` names the interpreter to make it with.
 */
export function pythonEnvironment(requirementsFile) {
  const requirements = readFileSync(requirementsFile, 'utf8');
  const folder = join(dirname(resolve(requirementsFile)), '.venv');
  const python = join(folder, windows ? 'Scripts/python.exe' : 'bin/python');
  // Written last, so it also shows that an install finished.
  const installed = join(folder, 'installed.txt');
  // Test files run side by side, and may ask for the same environment.
  withLock(`${folder}.lock`, () => {
    if (existsSync(python) && existsSync(installed) && readFileSync(installed, 'utf8') === requirements) return;
    install(folder, python, requirementsFile);
    writeFileSync(installed, requirements);
  });
  return python;
}
