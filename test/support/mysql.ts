import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import mysql from 'mysql2/promise';
import { vi } from 'vitest';
import { condaPackage } from '../../scripts/conda.js';
import { freeAddresses } from '../../scripts/free-addresses.js';

const ACCOUNT = { user: 'spice', password: 'p@ss w/rd#1', database: 'shop' };

/**
 * A private MySQL or MariaDB on loopback, for test/interop only. `params` log in to the database `shop` with every
 * privilege, and `query(sql, values)` runs there in one session, which is opened again after a restart. `connect()`
 * opens another. `halt()` kills the server and keeps its data; `restart()` brings it back on the same port.
 */
export async function startServer({ program, env, ownArguments, initialize, serverArguments = [] }) {
  const directory = mkdtempSync(join(tmpdir(), 'spice-mysql-'));
  const port = Number((await freeAddresses(1))[0].split(':')[1]);
  const [log, initFile, socket, dataFolder] = ['error.log', 'init.sql', 'socket', 'data'].map((name) =>
    join(directory, name),
  );
  const common = [
    '--no-defaults',
    ...ownArguments,
    `--datadir=${dataFolder}`,
    `--tmpdir=${directory}`,
    `--log-error=${log}`,
    `--user=${userInfo().username}`,
    '--innodb-use-native-aio=0',
    '--character-set-server=utf8mb4',
  ];
  let server;
  let session;
  const kill = () => server?.kill('SIGKILL');

  async function connect() {
    const options = { host: '127.0.0.1', port, ...ACCOUNT, multipleStatements: true, dateStrings: true };
    const connection = await mysql.createConnection({
      ...options,
      charset: 'utf8mb4',
      supportBigNumbers: true,
      allowPublicKeyRetrieval: true,
    });
    // Taking the server down ends the session.
    connection.on('error', () => {});
    return connection;
  }

  async function start() {
    const listening = [`--port=${port}`, '--bind-address=127.0.0.1', `--socket=${socket}`, '--skip-name-resolve'];
    server = spawn(program, [...common, ...listening, `--init-file=${initFile}`, ...serverArguments], {
      env,
      stdio: 'ignore',
    });
    session = await vi.waitFor(connect, { timeout: 60_000, interval: 50 }).catch((cause) => {
      throw new Error(`${program} did not start:\n${readFileSync(log, 'utf8')}`, { cause });
    });
  }

  async function halt() {
    session?.destroy();
    if (server?.exitCode !== null || server.signalCode !== null) return;
    kill();
    await once(server, 'exit');
  }

  async function stop() {
    await halt();
    process.off('exit', kill);
    rmSync(directory, { recursive: true, force: true });
  }

  process.on('exit', kill);
  try {
    mkdirSync(dataFolder);
    await initialize(common);
    const statements = [
      `CREATE DATABASE IF NOT EXISTS ${ACCOUNT.database}`,
      `CREATE USER IF NOT EXISTS ${ACCOUNT.user}@'%' IDENTIFIED BY '${ACCOUNT.password}'`,
      `GRANT ALL ON *.* TO ${ACCOUNT.user}@'%' WITH GRANT OPTION`,
    ];
    writeFileSync(initFile, statements.map((statement) => `${statement};\n`).join(''));
    await start();
  } catch (error) {
    await stop();
    throw error;
  }

  return {
    port,
    socket,
    dataFolder,
    connect,
    params: {
      mysql_host: '127.0.0.1',
      mysql_tcp_port: String(port),
      mysql_db: ACCOUNT.database,
      mysql_user: ACCOUNT.user,
      mysql_pass: ACCOUNT.password,
      mysql_sslmode: 'disabled',
    },
    query: async (statement, values) => (await session.query(statement, values))[0],
    halt,
    restart: () => halt().then(start),
    stop,
  };
}

/** MySQL from conda-forge. Set `MYSQL_VERSION` to try another release. */
export async function startMySql({ serverArguments } = {}) {
  const root = await condaPackage(`mysql-server=${process.env.MYSQL_VERSION ?? '8.4'}`);
  const program = join(root, 'bin/mysqld');
  return startServer({
    program,
    ownArguments: [
      `--basedir=${root}`,
      '--loose-mysqlx=OFF',
      '--performance-schema=OFF',
      '--innodb-flush-method=nosync',
      '--innodb-flush-log-at-trx-commit=2',
      '--sync-binlog=0',
      '--loose-innodb-redo-log-capacity=16M',
    ],
    initialize: (common) => promisify(execFile)(program, [...common, '--initialize-insecure']),
    serverArguments,
  });
}
