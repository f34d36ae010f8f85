import { chownSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ImapFlow } from 'imapflow';
import { expect, test } from 'vitest';
import { installedProgram } from '../../../scripts/debian.js';
import { useHost } from '../../files/support.ts';
import { start } from '../../refresh/support.ts';
import { failureOf, useServer } from './support.ts';

const NOBODY = 65_534;
const COUNT = 450;

async function asOwner(work) {
  const client = new ImapFlow({
    host: '127.0.0.1',
    port: server.port,
    secure: false,
    auth: { user: 'me', pass: 'throwaway' },
    logger: false,
  });
  await client.connect();
  return work(client).finally(() => client.logout());
}

const message = (
  day,
) => `From: A <a@example.test>\r\nTo: b@example.test, c@example.test\r\nSubject: =?UTF-8?Q?Caf=C3=A9?= ${day}\r
Date: ${new Date(Date.UTC(2024, 0, day, 23, 30)).toUTCString().replace('GMT', '-1100')}\r\nMessage-ID: <${day}@example.test>\r
Content-Type: text/plain; charset=iso-8859-1\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\nd=EDa ${day}`;

const server = useServer(async ({ launch, port, folder }) => {
  const dovecot = await installedProgram('dovecot');
  mkdirSync(join(folder, 'mail'));
  chownSync(join(folder, 'mail'), NOBODY, NOBODY);
  const settings = [
    ...[
      `base_dir = ${folder}/run`,
      `state_dir = ${folder}/state`,
      'log_path = /dev/stderr',
      'protocols = imap',
      'listen = 127.0.0.1',
    ],
    ...['ssl = no', 'auth_failure_delay = 0', 'mail_fsync = never', `mail_location = maildir:${folder}/mail`],
    'passdb {\ndriver = static\nargs = password=throwaway\n}',
    `userdb {\ndriver = static\nargs = uid=${NOBODY} gid=${NOBODY}\n}`,
    `service imap-login {\ninet_listener imap {\nport = ${port}\n}\n}\n`,
  ];
  writeFileSync(join(folder, 'conf'), settings.join('\n'));
  await launch(dovecot, ['-F', '-c', join(folder, 'conf')]);
  await asOwner(async (client) => {
    for (let day = 1; day <= COUNT; day++) await client.append('INBOX', message(day));
  });
});
const dataset = (params) => ({
  from: 'imap:me@127.0.0.1',
  params: { imap_password: 'throwaway', imap_port: server.port, imap_ssl_mode: 'disabled', ...params },
});
const host = useHost();

test('reads every message, decoded, and marks none as seen', async () => {
  const runtime = await start({ datasets: [{ name: 'mail', ...dataset({ imap_username: 'me' }) }] });
  expect(await runtime.rows('SELECT count(DISTINCT content) AS n FROM mail')).toEqual([{ n: COUNT }]);
  const sql = `SELECT date, subject, "from", "to", trim(content, '\n') AS content FROM mail WHERE date BETWEEN '2024-01-03' AND '2024-01-04'`;
  expect(await runtime.rows(sql)).toEqual([
    {
      date: '2024-01-03T10:30:00',
      subject: 'Café 2',
      from: ['a@example.test'],
      to: ['b@example.test', 'c@example.test'],
      content: 'día 2',
    },
  ]);
  expect(JSON.stringify(await runtime.rows(`EXPLAIN ${sql}`))).toContain('sentSince');
  expect(await asOwner((client) => client.status('INBOX', { unseen: true }))).toMatchObject({ unseen: COUNT });
});

test.each([
  [{ imap_mailbox: 'Nothing' }, /Mailbox doesn't exist/],
  [{ imap_ssl_mode: 'auto' }, /STARTTLS/],
  [{ imap_password: 'wrong' }, /Check imap_username/],
])('says why %j fails', async (params, reason) => {
  expect(await failureOf(host.open(dataset({ imap_username: 'me', ...params })))).toMatch(reason);
});
