import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import { bufferOf } from '../../encoding/layout.ts';
import { recycle } from '../../encoding/spare-pages.ts';
import type { Answer } from '../../query/request.ts';
import { type Coding, compressor } from './compression.ts';

export const JOINED_BYTES = 4096;

export function sendWhole(
  response: ServerResponse,
  headers: string[],
  parts: readonly Uint8Array[],
  bytes: number,
): void {
  headers.push('content-length', String(bytes));
  response.writeHead(200, headers);
  const [first] = parts;
  // Node joins a string to the headers, and writes the two as one.
  if (parts.length === 1 && first && bytes <= JOINED_BYTES) {
    response.end(bufferOf(first).toString('latin1'), 'latin1');
    return;
  }
  for (let index = 0; index < parts.length - 1; index++) response.write(parts[index]);
  response.end(parts[parts.length - 1]);
}

/** Sends the parts as fast as the client takes them. */
export async function sendStreamed(
  response: ServerResponse,
  headers: string[],
  { parts, rest }: Answer,
  coding: Coding | undefined,
  signal: AbortSignal,
): Promise<void> {
  if (coding) headers.push('content-encoding', coding);
  response.writeHead(200, headers);
  const compressing = coding && compressor(coding);
  compressing?.on('error', () => breakOff(response)).pipe(response);
  response.once('close', () => compressing?.destroy());
  const body: Writable = compressing ?? response;
  for (const part of parts) body.write(part);
  for await (const part of rest ?? []) {
    if (!body.write(part, (error) => error || recycle(part))) await once(body, 'drain', { signal });
  }
  body.end();
}

/** Drops the connection, so that the client cannot take what it has for the whole result. */
export function breakOff(response: ServerResponse): void {
  const { socket } = response;
  // HTTP/1.0 has no final chunk to withhold. There a plain close means success, so only a reset will do.
  if (!response.chunkedEncoding && socket && !('encrypted' in socket)) socket.resetAndDestroy();
  response.destroy();
}
