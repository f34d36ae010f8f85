/* Checks a server's key as OpenSSH does, by the files that sshd(8) describes under SSH_KNOWN_HOSTS. */
import { createHash, createHmac } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import picomatch from 'picomatch';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';

const DEFAULT_PORT = 22;
const LINE = /^[ \t]*(?:(@\S+)[ \t]+)?([^#\s]\S*)[ \t]+(\S+)[ \t]+(\S+)/gm;

export interface KnownKey {
  readonly type: string;
  readonly fingerprint: string;
  readonly isRevoked: boolean;
}

/** As `ssh-keygen -l` prints it. */
export const fingerprintOf = (key: Buffer): string =>
  `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=+$/, '')}`;

function names(patterns: string, host: string): boolean {
  const [, salt, hash] = /^\|1\|([^|]+)\|(.+)$/.exec(patterns) ?? [];
  if (salt) return createHmac('sha1', Buffer.from(salt, 'base64')).update(host).digest('base64') === hash;
  const matching = patterns
    .toLowerCase()
    .split(',')
    .filter(
      (pattern) =>
        /[^!]/.test(pattern) && picomatch.isMatch(host, pattern.replace(/^!/, '').replace(/[^\w*?]/g, '\\$&')),
    );
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith('!'));
}

/** The keys that a file lists for a server. Without a file, the user's and the machine's are read. */
export async function knownKeys(file: string | undefined, host: string, port = DEFAULT_PORT): Promise<KnownKey[]> {
  const paths = file ? [file] : [join(homedir(), '.ssh', 'known_hosts'), '/etc/ssh/ssh_known_hosts'];
  const read = (path: string) =>
    readFile(path, 'utf8').catch((error) => {
      if (file) throw new SpiceError('configuration', `sftp_known_hosts cannot be read: ${messageOf(error)}`);
      return '';
    });
  const bare = host.replace(/^\[|\]$/g, '').toLowerCase();
  const name = port === DEFAULT_PORT ? bare : `[${bare}]:${port}`;
  return [...(await Promise.all(paths.map(read))).join('\n').matchAll(LINE)]
    .filter(([, marker, patterns = '']) => marker !== '@cert-authority' && names(patterns, name))
    .map(([, marker, , type = '', key = '']) => ({
      type,
      fingerprint: fingerprintOf(Buffer.from(key, 'base64')),
      isRevoked: marker === '@revoked',
    }));
}
