import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { installedProgram } from '../../scripts/debian.js';
import { DO_GET } from './grpc.js';

const program = await installedProgram('h2load');

/**
 * A contestant that calls DoGet with the request in `file`, over 8 connections with `streams` calls on each. Every answer
 * must have `bytes` bytes. Its figure is `perSecond`.
 */
export function h2load(address, file, bytes, { streams = 4 } = {}) {
  const headers = ['-H', 'content-type: application/grpc', '-H', 'te: trailers'];
  return async () => {
    const args = ['-c8', `-m${streams}`, '-D3', '-d', file, ...headers, `http://${address}${DO_GET}`];
    const { stdout } = await promisify(execFile)(program, args);
    const [, answered] = /(\d+) succeeded, 0 failed/.exec(stdout);
    assert(/\((\d+)\) data/.exec(stdout)[1] >= answered * bytes, 'Some answers were short.');
    return { perSecond: Number(/([\d.]+) req\/s/.exec(stdout)[1]) };
  };
}
