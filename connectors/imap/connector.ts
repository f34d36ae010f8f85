import type * as Imap from 'imapflow';
import type * as Mime from 'postal-mime';
import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import type { ScanRequest } from '../../src/contracts/table.ts';
import { type DataType, type Schema, UTF8 } from '../../src/contracts/types.ts';
import { boundsOf, millisecondsOf } from '../../src/drivers/sources/filters.ts';
import { abortable, failedAt } from '../../src/drivers/sources/kit.ts';
import { rowTable } from '../../src/drivers/sources/row-table.ts';
import { importOptional } from '../../src/util/optional.ts';

const PURPOSE = 'The imap connector';
const DAY = 86_400_000;
const PAGE_MESSAGES = 200;
const TEXTS: DataType = { kind: 'list', item: UTF8 };
const ADDRESSES = { from: 'from', to: 'to', cc: 'cc', bcc: 'bcc', reply_to: 'replyTo' } as const;

const SCHEMA: Schema = [
  { name: 'date', type: { kind: 'timestamp', unit: 'millisecond', zoned: false } },
  { name: 'subject', type: UTF8 },
  ...Object.keys(ADDRESSES).map((name) => ({ name, type: TEXTS })),
  ...['message_id', 'in_reply_to', 'content'].map((name) => ({ name, type: UTF8 })),
];

const params = {
  imap_username: { description: "The user. By default the address in 'from'.", type: 'string' },
  imap_password: { description: 'The password.', type: 'string', secret: true },
  imap_access_token: { description: 'An OAuth token, in place of the password.', type: 'string', secret: true },
  imap_host: { description: "The server. By default the domain in 'from'.", type: 'string' },
  imap_port: { description: 'Its port.', type: 'integer', default: '993' },
  imap_mailbox: { description: 'The mailbox.', type: 'string', default: 'INBOX' },
  imap_ssl_mode: {
    description: 'auto is tls on port 993, and starttls on any other.',
    type: ['auto', 'tls', 'starttls', 'disabled'],
    default: 'auto',
    keepsCopy: true,
  },
} as const satisfies ParamSpecs;

function optionsOf(given: ParamValues<typeof params>, path: string): Imap.ImapFlowOptions {
  const { imap_port: port, imap_ssl_mode: mode, imap_password: pass, imap_access_token: accessToken } = given;
  const user = given.imap_username ?? path;
  const host = given.imap_host ?? path.split('@').at(-1);
  if (!host || !(pass ?? accessToken))
    throw new SpiceError('configuration', "Write 'from: imap:user@host', and set imap_password.");
  const secure = mode === 'tls' || (mode === 'auto' && port === 993);
  return {
    host,
    port,
    secure,
    ...(!secure && { doSTARTTLS: mode !== 'disabled' }),
    auth: { user, pass, accessToken },
    logger: false,
    disableAutoIdle: true,
  };
}

/** The server goes by the day in a message's own zone, so the bounds are two days wider. It may not know a date that is malformed. */
function searchOf({ filters }: ScanRequest): Imap.SearchObject {
  const { low, high } = boundsOf(filters, 'date');
  const since = low ? millisecondsOf(low) - 2 * DAY : Number.NaN;
  const before = high ? millisecondsOf(high) + 2 * DAY : Number.NaN;
  return {
    all: true,
    ...(since > 0 && { sentSince: new Date(since) }),
    ...(before > 0 && before < 2 ** 47 && { sentBefore: new Date(before) }),
  };
}

function cellOf(name: string, envelope: Imap.MessageEnvelopeObject, content: string | null): string | null {
  if (name in ADDRESSES) {
    const addresses = envelope[ADDRESSES[name as keyof typeof ADDRESSES]];
    return addresses ? JSON.stringify(addresses.flatMap(({ address }) => address || [])) : null;
  }
  const date = new Date(envelope.date ?? Number.NaN);
  if (name === 'date') return Number.isNaN(date.getTime()) ? null : date.toISOString().slice(0, -1);
  return (
    { subject: envelope.subject, message_id: envelope.messageId, in_reply_to: envelope.inReplyTo, content }[name] ??
    null
  );
}

export const imapConnector = defineConnector({
  appendsByTime: true,
  params,
  async open({ params: given, path }, { engine, projectDirectory }, signal) {
    const options = optionsOf(given, path);
    const { ImapFlow } = await importOptional<typeof Imap>('imapflow', projectDirectory, PURPOSE);
    const { default: parser } = await importOptional<typeof Mime>('postal-mime', projectDirectory, PURPOSE);
    const textOf = (source: Buffer) =>
      parser.parse(source).then(
        ({ text, html }) => text ?? html ?? null,
        () => source.toString(),
      );

    /** The mailbox is opened read-only, so no message is marked as seen. */
    async function* pages(fields: Schema, request: ScanRequest, until: AbortSignal) {
      const client = new ImapFlow(options).on('error', () => {});
      const source = fields.some(({ name }) => name === 'content');
      try {
        await abortable(
          client.connect().then(() => client.mailboxOpen(given.imap_mailbox, { readOnly: true })),
          until,
        );
        const uids = request.limit === 0 ? [] : await abortable(client.search(searchOf(request), { uid: true }), until);
        if (!uids) throw new Error('its search failed');
        const size = Math.min(request.limit || PAGE_MESSAGES, PAGE_MESSAGES);
        for (let first = 0; first < uids.length; first += size) {
          const messages = await abortable(
            client.fetchAll(uids.slice(first, first + size), { envelope: true, source }, { uid: true }),
            until,
          );
          if (!client.usable) throw new Error('the connection closed');
          const contents = await Promise.all(
            messages.map((message) => (message.source ? textOf(message.source) : null)),
          );
          yield messages.flatMap(({ envelope }, at) =>
            envelope ? [fields.map(({ name }) => cellOf(name, envelope, contents[at] ?? null))] : [],
          );
        }
      } catch (error) {
        throwIfAborted(until);
        const { authenticationFailed, responseText } = Object(error);
        const reason = authenticationFailed
          ? 'it refused the login. Check imap_username and imap_password.'
          : responseText;
        failedAt(`The IMAP server ${options.host}`)(reason ?? error);
      } finally {
        client.close();
      }
    }

    await pages([], { columns: [], filters: [], limit: 0 }, signal).next();
    const explain = async (request: ScanRequest) => `imap: ${given.imap_mailbox} ${JSON.stringify(searchOf(request))}`;
    return { ...rowTable(engine, { schema: SCHEMA, pages, explain }), refresh: { schemaIsFixed: true } };
  },
});
