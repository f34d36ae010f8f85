import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { SpiceError } from '../../contracts/errors.ts';
import { type Json, type JsonObject, parseJson, printJson } from '../../encoding/exact-json.ts';
import { type ClientOptions, RuntimeClient } from '../client.ts';
import { boxed, type Item, listed, type OutputOptions } from '../table.ts';
import { print, writeOutput } from '../terminal.ts';

type Options = ClientOptions & OutputOptions;

interface Status {
  readonly status: string;
  readonly error?: { readonly message: string };
}

const POLL_MS = 100;

const pathOf = (id: string): string => `/v1/queries/${encodeURIComponent(id)}`;

export async function submit(sql: string, options: Options & { readonly wait: boolean }): Promise<void> {
  const client = new RuntimeClient(options);
  const { query_id: id } = await client.json<{ query_id: string }>('/v1/queries', { body: JSON.stringify({ sql }) });
  if (!options.wait) return print(options.output === 'json' ? JSON.stringify({ query_id: id }) : id);
  while (/^(PENDING|RUNNING)$/.test((await client.json<Status>(`${pathOf(id)}/status`)).status)) await sleep(POLL_MS);
  await results(id, options);
}

export async function list(options: Options & { readonly status?: string }): Promise<void> {
  const filter = options.status ? `?status=${encodeURIComponent(options.status)}` : '';
  const { queries } = await new RuntimeClient(options).json<{ queries: Item[] }>(`/v1/queries${filter}`);
  print(listed(queries, { id: 'query_id', status: 'status', created: 'created_at', sql: 'sql_preview' }, options));
}

function printStatus({ status, error }: Status, { output }: OutputOptions): void {
  print(output === 'json' ? JSON.stringify({ status, error }) : [status, error?.message].filter(Boolean).join(': '));
}

export async function status(id: string, options: Options): Promise<void> {
  printStatus(await new RuntimeClient(options).json(`${pathOf(id)}/status`), options);
}

export async function cancel(id: string, options: Options): Promise<void> {
  printStatus(await new RuntimeClient(options).json(`${pathOf(id)}/cancel`, { body: '' }), options);
}

function cellText(value: Json | undefined): string {
  const json = printJson(value ?? null);
  return json === 'null' ? '' : json.startsWith('"') ? JSON.parse(json) : json;
}

/** Prints a chunk at a time. As a table, each has a box of its own. */
export async function results(id: string, options: Options): Promise<void> {
  const client = new RuntimeClient(options);
  const { status, error } = await client.json<Status>(`${pathOf(id)}/status`);
  if (error) throw new SpiceError('invalid_query', error.message);
  if (status !== 'SUCCEEDED')
    throw new SpiceError('invalid_query', `The query has no result. Its status is ${status}.`);
  for (let index = 0, isLast = false; !isLast; index++) {
    const chunk = parseJson(await text(await client.send(`${pathOf(id)}/results/chunks/${index}`))) as JsonObject;
    const rows = chunk.data_array as JsonObject[];
    const names = Object.keys(rows[0] ?? {});
    isLast = chunk.next_chunk_index === undefined;
    const output =
      options.output === 'json'
        ? `${index === 0 ? '[' : ','}${printJson(rows).slice(1, -1)}${isLast ? ']\n' : ''}`
        : `${
            rows.length > 0
              ? boxed(
                  names,
                  rows.map((row) => names.map((name) => cellText(row[name]))),
                )
              : 'No rows.'
          }\n`;
    if (!(await writeOutput(output))) return;
  }
}
