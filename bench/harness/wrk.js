import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { installedProgram } from '../../scripts/debian.js';

const POST_SCRIPT = fileURLToPath(new URL('post.lua', import.meta.url));

const program = await installedProgram('wrk');

/**
 * A contestant that loads `url` over 32 connections, with POST if there is a body. With `keys`, each request has a
 * random number below that in place of the body's `%d`, and 100 more in place of a second.
 * Its figures are `perSecond` and `p99Ms`.
 */
export function wrk(url, { body, keys, headers = {}, seconds = 3, connections = 32 } = {}) {
  const headerFlags = Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
  const args = [
    '-t1',
    `-c${connections}`,
    '--latency',
    `-d${seconds}s`,
    ...headerFlags,
    ...(body ? ['-s', POST_SCRIPT, url, '--', body, ...(keys ? [`${keys}`] : [])] : [url]),
  ];
  return async () => {
    const { stdout } = await promisify(execFile)(program, args);
    assert.doesNotMatch(stdout, /Non-2xx|Socket errors/);
    const [, p99, unit] = /99%\s+([\d.]+)(\w+)/.exec(stdout);
    return {
      perSecond: Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)[1]),
      p99Ms: p99 * { us: 1e-3, ms: 1, s: 1e3 }[unit],
    };
  };
}
