// What it takes to get the product into a clean folder with the real npm, and to see it serve.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { checkout, start, whenReady } from '../cli/launch.ts';
import { createProject } from '../support/runtime.ts';

export const SLOW = { timeout: 900_000 };

/** For the tests of one file. They share npm's cache with the install of this checkout. */
export function useInstalls() {
  const scratch = mkdtempSync(join(tmpdir(), 'spice-package-'));
  const source = join(scratch, 'source');
  const prebuilds = join(scratch, 'prebuilds');

  /** Stops the servers of tests that failed. */
  const cleanUps = [];

  const env = {
    // npm's own variables and PATH entries would lead back to this checkout.
    ...Object.fromEntries(
      Object.keys(process.env)
        .filter((name) => /^npm_(config_local_prefix|package|lifecycle)/.test(name))
        .map((name) => [name, undefined]),
    ),
    PATH: process.env.PATH.split(':')
      .filter((folder) => !folder.startsWith(checkout))
      .join(':'),
    npm_config_better_sqlite3_local_prebuilds: prebuilds,
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
  };

  // Every engine, since one needs a native module and others a worker or a lazily loaded chunk.
  const ENGINES = ['arrow', 'duckdb', 'sqlite'];
  const project = createProject(
    {
      datasets: ENGINES.map((engine) => ({
        from: 'file:n.csv',
        name: `on_${engine}`,
        acceleration: { enabled: true, engine },
      })),
    },
    { 'n.csv': 'n\n1\n2\n' },
  );

  async function sh(command, cwd) {
    const { code, stdout, stderr } = await start('sh', ['-c', command], { cwd, env }).ended;
    expect(code, `${command}\n${stdout}\n${stderr}`).toBe(0);
    return stdout;
  }

  function folder(...path) {
    mkdirSync(join(scratch, ...path), { recursive: true });
    return join(scratch, ...path);
  }

  /** Hands better-sqlite3's installer this checkout's binary as its prebuilt one, to save compiling it for each install. */
  async function offerPrebuiltSqlite() {
    const installed = join(checkout, 'node_modules/better-sqlite3');
    const { version } = JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8'));
    const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`;
    await sh(`tar -czf '${join(folder('prebuilds'), name)}' build/Release/better_sqlite3.node`, installed);
  }

  async function cleanClone(name) {
    await sh(`git clone -q source ${name}`, scratch);
    return join(scratch, name);
  }

  beforeAll(async () => {
    const files = execFileSync('git', ['ls-files', '-coz', '--exclude-standard'], { cwd: checkout, encoding: 'utf8' });
    for (const file of files.split('\0').filter((path) => path && existsSync(join(checkout, path)))) {
      cpSync(join(checkout, file), join(source, file));
    }
    await sh(
      'git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm test',
      source,
    );
    await offerPrebuiltSqlite();
  });

  afterAll(async () => {
    await Promise.all(cleanUps.map((cleanUp) => cleanUp()));
    project.remove();
    rmSync(scratch, { recursive: true, force: true });
  });

  /** Starts the project with `startServer`, and queries it with the `spice` in `bin`. */
  async function expectToServe(bin, startServer) {
    const server = await whenReady(startServer);
    cleanUps.push(() => server.stop('SIGKILL'));
    const sql = `SELECT sum(n) AS total FROM (${ENGINES.map((engine) => `SELECT n FROM on_${engine}`).join(' UNION ALL ')})`;
    expect(await sh(`'${bin}/spice' sql --endpoint ${server.http} -o json --query '${sql}'`, scratch)).toBe(
      '[{"total":9}]\n',
    );
    return server;
  }

  async function expectToInstall(name, specifier) {
    const consumer = folder(name);
    await sh(`npm init -y && npm install '${specifier}'`, consumer);
    expect(readdirSync(join(consumer, 'node_modules/spice-ts'))).not.toContain('src');
    expect(readFileSync(join(consumer, 'node_modules/spice-ts/dist/THIRD_PARTY_NOTICES.txt'), 'utf8')).toMatch(
      /^fastify /m,
    );
    const { peerDependencies } = JSON.parse(readFileSync(join(source, 'package.json'), 'utf8'));
    expect(Object.keys(peerDependencies).filter((name) => existsSync(join(consumer, 'node_modules', name)))).toEqual(
      [],
    );
    const bin = join(consumer, 'node_modules/.bin');
    const server = await expectToServe(bin, (http, flight) =>
      start(join(bin, 'spiced'), ['--http', http, '--flight', flight], { cwd: project.directory, env }),
    );
    expect((await server.stop()).code).toBe(0);
  }

  /** A clone with only what .dockerignore lets through. */
  async function imageContext() {
    const context = await cleanClone('context');
    const allowed = readFileSync(join(context, '.dockerignore'), 'utf8').match(/(?<=^!).+/gm);
    for (const name of readdirSync(context))
      if (!allowed.includes(name)) rmSync(join(context, name), { recursive: true });
    return context;
  }

  return { source, env, project, sh, folder, cleanClone, imageContext, expectToServe, expectToInstall };
}
