import { isUtf8 } from 'node:buffer';
import type { IncomingMessage } from 'node:http';
import type * as z from 'zod/mini';
import { messageOf } from '../../contracts/errors.ts';
import { readMembers } from '../../util/members.ts';
import { budgetSpent, Upload } from '../upload-budget.ts';
import { badRequest, HttpRefusal } from './errors.ts';

const BODY_LIMIT = 128 * 1024 * 1024;
const EMPTY: Buffer = Buffer.alloc(0);

const tooLarge = (): Error =>
  new HttpRefusal(413, `The request body is larger than the limit of ${BODY_LIMIT / 2 ** 20} MiB.`);

const compressed = (encoding: string): Error =>
  new HttpRefusal(415, `Content-Encoding: ${encoding.slice(0, 100)} is not supported. Send the body uncompressed.`);

function uploadOf(request: IncomingMessage): Upload {
  const upload = new Upload(() => request.destroy());
  request.once('close', () => upload.release());
  return upload;
}

/**
 * Reads the body as text, whatever its Content-Type. It takes callbacks to keep promises off the path
 * of a cache hit. Neither is called if the client leaves first.
 */
export function readBody(
  request: IncomingMessage,
  onText: (text: string) => void,
  onError: (error: Error) => void,
): void {
  const { 'content-length': length, 'content-encoding': encoding = '' } = request.headers;
  const declared = Number(length);
  // Some clients put a character set in Content-Encoding, so only compressions are refused.
  if (declared > BODY_LIMIT || (encoding && /gzip|deflate|br|zstd|compress/i.test(encoding))) {
    onError(declared > BODY_LIMIT ? tooLarge() : compressed(encoding));
    return;
  }
  let bytes = EMPTY;
  let size = 0;
  let upload: Upload | undefined;
  const onEnd = (): void => {
    const text = bytes.toString('utf8', 0, size);
    if (text.includes('\ufffd') && !isUtf8(bytes.subarray(0, size))) onError(badRequest('The body is not UTF-8.'));
    else onText(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text);
  };
  const refuse = (error: Error): undefined => {
    request.off('data', onData).off('end', onEnd);
    upload?.release();
    bytes = EMPTY;
    onError(error);
  };
  const onData = (chunk: Buffer): undefined => {
    const needed = size + chunk.length;
    if (needed > BODY_LIMIT) return refuse(tooLarge());
    if (size === 0) bytes = chunk;
    else {
      // One growing buffer, because a list of one-byte chunks would take far more than the limit.
      const room = needed > bytes.length ? Math.min(2 * needed, declared || BODY_LIMIT) : bytes.length;
      upload ??= uploadOf(request);
      if (!upload.hold(room)) return refuse(budgetSpent());
      if (room > bytes.length) bytes = Buffer.concat([bytes], room);
      chunk.copy(bytes, size);
    }
    size = needed;
  };
  request.on('data', onData).on('end', onEnd);
}

export function parseJsonBody<Schema extends z.ZodMiniObject>(schema: Schema, text: string): z.output<Schema> {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw badRequest(`Invalid JSON: ${messageOf(error)}`);
  }
  return readMembers(schema, value);
}
