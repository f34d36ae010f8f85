import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll } from 'vitest';
import { installedProgram } from '../../../scripts/debian.js';
import { freeAddresses } from '../../../scripts/free-addresses.js';
import { installInto } from '../../../scripts/optional-packages.js';
import { pythonEnvironment } from '../../../scripts/python-env.js';
import { INSTALL_TIME, run } from '../../support/clients.ts';

export const inRepository = (path) => join(import.meta.dirname, '../../..', path);

export const emulatorPython = () => pythonEnvironment(inRepository('scripts/emulators/requirements.txt'));

export const freePorts = async (count) => (await freeAddresses(count)).map((address) => Number(address.split(':')[1]));

/** Puts the drivers that are too heavy for the repository's own install into a project folder. */
export async function installDrivers(directory) {
  await installedProgram('odbcinst');
  if (!existsSync(join(directory, 'node_modules'))) installInto(directory, 'drivers');
}

/** A program under .cache, which `command` installs there if it is missing. */
export async function cachedProgram(path, [command, ...args], variables) {
  const program = inRepository(`.cache/${path}`);
  if (!existsSync(program)) await run(command, args, { env: { ...process.env, ...variables }, maxBuffer: 2 ** 26 });
  return program;
}

const isListening = (port) =>
  new Promise((done) => {
    const socket = connect(port, '127.0.0.1', () => done(socket.destroy())).on('error', () => done(false));
  });

/**
 * Servers for the tests around the call. `setUp` gets `{ folder, port, launch }`, which is also returned.
 * `launch(command, args)` starts a process in the folder and waits until the port listens.
 */
export function useServer(setUp) {
  const stops = [];
  const server = {
    async launch(command, args, { port = server.port, variables } = {}) {
      const env = { ...process.env, ...variables };
      const child = spawn(command, args.map(String), { cwd: server.folder, env, detached: true });
      const exited = once(child, 'exit');
      let log = '';
      for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log = (log + text).slice(-1e6)));
      async function kill() {
        if (child.exitCode === null && !child.signalCode) process.kill(-child.pid, 'SIGKILL');
        await exited;
      }
      stops.push(kill);
      while (!(await isListening(port))) {
        if (child.exitCode !== null || child.signalCode)
          throw new Error(`${command} did not start:\n${log.slice(-5000)}`);
        await sleep(100);
      }
      return { kill, log: () => log, clearLog: () => (log = '') };
    },
  };
  beforeAll(async () => {
    server.folder = mkdtempSync(join(tmpdir(), 'spice-server-'));
    // Some servers drop their privileges.
    chmodSync(server.folder, 0o755);
    [server.port] = await freePorts(1);
    await setUp(server);
  }, INSTALL_TIME);
  afterAll(async () => {
    await Promise.all(stops.map((stop) => stop()));
    rmSync(server.folder, { recursive: true, force: true, maxRetries: 5 });
  });
  return server;
}

export const failureOf = (work) =>
  work.then(
    () => 'It did not fail.',
    ({ message }) => message,
  );

/** The contract's rows as the list after VALUES. `quote` writes a text. */
export const valuesOf = (rows, quote) =>
  rows
    .map((row) => `(${Object.values(row).map((value) => (typeof value === 'string' ? quote(value) : String(value)))})`)
    .join();

export const withBackslashes = (text) => `'${text.replace(/['\\]/g, '\\$&')}'`;

/** The contract's `create` for a database that speaks SQL. */
export const sqlTables = ({
  sql,
  columns,
  quote,
  dataset,
  after = '',
  rename = (from, to) => `ALTER TABLE ${from} RENAME TO ${to}`,
}) => ({
  async create(name, rows, host) {
    await sql(`CREATE TABLE ${name} (${columns}) ${after}`);
    await sql(`INSERT INTO ${name} VALUES ${valuesOf(rows, quote)}`);
    return {
      ...(await dataset(name, host)),
      damage: () => sql(rename(name, `${name}_away`)),
      repair: () => sql(rename(`${name}_away`, name)),
    };
  },
  missing: (host) => dataset('nothing', host),
});
