import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { installedProgram } from '../../scripts/debian.js';

const program = await installedProgram('pgbench');

/** A contestant that runs a pgbench script against `url`. `mode` is `prepared`, `extended` or `simple`. Its figure is `perSecond`. */
export function pgbench(url, script, { mode = 'prepared', clients = 8, seconds = 3 } = {}) {
  return async () => {
    const running = promisify(execFile)(program, ['-n', '-f', '-', '-M', mode, `-c${clients}`, `-T${seconds}`, url]);
    running.child.stdin.end(`${script};\n`);
    const { stdout } = await running;
    assert.match(stdout, /failed transactions: 0/);
    return { perSecond: Number(/tps = ([\d.]+)/.exec(stdout)[1]) };
  };
}
