import { execFile, spawnSync } from 'node:child_process';
import { promisify } from 'node:util';

/** The programs that the interop tests run, with their Debian packages. */
export const PROGRAMS = {
  chromium: 'chromium fonts-dejavu-core',
  psql: 'postgresql-client',
  'gnome-keyring-daemon': 'gnome-keyring dbus libsecret-tools',
};

/** For the benchmarks, and for the tests that CI leaves out. */
const OTHER_PROGRAMS = {
  wrk: 'wrk',
  pgbench: 'postgresql',
  h2load: 'nghttp2-client',
  vsftpd: 'vsftpd',
  sshd: 'openssh-server',
  dovecot: 'dovecot-imapd',
  odbcinst: 'odbcinst unixodbc-dev odbc-postgresql',
};

const pathOf = (command) => spawnSync('sh', ['-c', `command -v ${command}`], { encoding: 'utf8' }).stdout.trim();

/** The path of the first program, after installing those that are missing. */
export async function installedProgram(...commands) {
  const packages = commands
    .filter((command) => !pathOf(command))
    .map((command) => PROGRAMS[command] ?? OTHER_PROGRAMS[command]);
  const install = `apt-get -qq update && apt-get -qq install -y --no-install-recommends ${packages.join(' ')}`;
  // Another process may be installing too, and be part of the way through.
  const args = ['/tmp/spice-apt.lock', 'sh', '-c', packages.length > 0 ? install : 'true'];
  const options = { env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' }, maxBuffer: 2 ** 26 };
  await promisify(execFile)('flock', args, options).catch((cause) => {
    if (packages.length > 0)
      throw new Error(`This needs ${commands[0]}. Install it, or run as root on Debian.`, { cause });
  });
  return pathOf(commands[0]);
}
