import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startServer } from './mysql.ts';

const CACHE = fileURLToPath(new URL('../../.cache/', import.meta.url));

const run = (command, args, options) => execFileSync(command, args, { stdio: 'pipe', encoding: 'utf8', ...options });

/** Unpacks Debian's server, and the libraries that this machine lacks, into a folder. Nothing is installed. */
function unpackedServer() {
  const root = join(CACHE, 'mariadb');
  if (existsSync(root)) return root;
  mkdirSync(CACHE, { recursive: true });
  const work = mkdtempSync(join(CACHE, 'mariadb-'));
  try {
    // Private package lists, so that this needs no root and works on a machine that has none yet.
    mkdirSync(join(work, 'lists/partial'), { recursive: true });
    const apt = (...args) =>
      run('apt-get', ['-o', `Dir::State::Lists=${work}/lists`, '-o', `Dir::Cache=${work}`, ...args], { cwd: work });
    apt('update');
    const plan = apt('install', '--simulate', '--no-install-recommends', 'mariadb-server-core');
    const missing = [...plan.matchAll(/^Inst (\S+)/gm)].map(([, name]) => name);
    apt('download', ...new Set(['mariadb-server-core', ...missing]));
    for (const file of readdirSync(work).filter((name) => name.endsWith('.deb'))) {
      run('dpkg-deb', ['--extract', file, 'root'], { cwd: work });
    }
    renameSync(join(work, 'root'), root);
  } catch (cause) {
    // Another test file may have got there first.
    if (!existsSync(root)) throw new Error('Cannot fetch MariaDB. This test needs Debian or Ubuntu.', { cause });
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
  return root;
}

function environmentFor(root) {
  const libraries = [join(root, 'usr/lib'), join(root, 'lib')]
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)));
  return { ...process.env, LD_LIBRARY_PATH: libraries.join(':') };
}

function bootstrapSql(root) {
  const share = ['mysql', 'mariadb'].map((name) => join(root, 'usr/share', name)).find((path) => existsSync(path));
  const script = readdirSync(share).find((name) => name.endsWith('_system_tables.sql'));
  return { share, sql: `CREATE DATABASE mysql;\nUSE mysql;\n${readFileSync(join(share, script), 'utf8')}\n` };
}

/** MariaDB from Debian. */
export function startMariaDb({ serverArguments } = {}) {
  const root = unpackedServer();
  const program = join(root, 'usr/sbin/mariadbd');
  const env = environmentFor(root);
  const { share, sql } = bootstrapSql(root);
  return startServer({
    program,
    env,
    ownArguments: [`--basedir=${root}/usr`, `--lc-messages-dir=${share}`, '--innodb-log-file-size=16M'],
    initialize: (common) => run(program, [...common, '--bootstrap'], { env, input: sql }),
    serverArguments,
  });
}
