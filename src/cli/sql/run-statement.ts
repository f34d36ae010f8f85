import type { IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { RuntimeClient } from '../client.ts';
import { counted, writeOutput } from '../terminal.ts';
import { expandedRow, readRows } from './expanded.ts';

export interface StatementOptions {
  readonly output: 'table' | 'json';
  readonly expanded?: boolean;
  readonly cacheControl: 'cache' | 'no-cache';
}

async function* body(response: IncomingMessage): AsyncGenerator<string> {
  try {
    yield* response.setEncoding('utf8');
  } catch (cause) {
    const message = 'The result is incomplete: the query failed part way, or the runtime stopped. See its log.';
    throw new SpiceError('source', message, { cause });
  }
}

/** Yields the text to print. `footer` makes the closing line from a row count. */
type Layout = (parts: AsyncIterable<string>, footer: (rows: number) => string) => AsyncIterable<string>;

const jsonLayout: Layout = async function* (parts) {
  yield* parts;
  yield '\n';
};

const tableLayout: Layout = async function* (parts, footer) {
  let boxedLines = 0;
  let last = '';
  for await (const part of parts) {
    boxedLines += (last + part).split('\n|').length - 1;
    last = part.slice(-1);
    yield part;
  }
  if (last !== '\n') yield '\n';
  // The first is the header.
  yield footer(Math.max(0, boxedLines - 1));
};

const expandedLayout: Layout = async function* (parts, footer) {
  let rows = 0;
  for (const row of readRows(await text(parts))) yield expandedRow(row, ++rows);
  yield footer(rows);
};

/** Runs one statement and prints its result as it arrives. Returns false if nobody reads the output any more. */
export async function runStatement(
  client: RuntimeClient,
  sql: string,
  { output, expanded, cacheControl }: StatementOptions,
  signal?: AbortSignal,
): Promise<boolean> {
  const layout = output === 'json' ? jsonLayout : expanded ? expandedLayout : tableLayout;
  const headers = {
    accept: layout === tableLayout ? 'text/plain' : 'application/json',
    'content-type': 'text/plain',
    ...(cacheControl === 'no-cache' && { 'cache-control': 'no-cache' }),
  };
  const start = performance.now();
  const response = await client.send('/v1/sql', { body: sql, headers, signal });
  const cached = /^(HIT|STALE)$/.test(String(response.headers['results-cache-status'])) ? ' (cached)' : '';
  const footer = (rows: number): string =>
    `${counted(rows, 'row')} in ${((performance.now() - start) / 1000).toFixed(3)} s${cached}\n`;
  for await (const part of layout(body(response), footer)) {
    throwIfAborted(signal);
    if (!(await writeOutput(part))) return false;
  }
  return true;
}
