import { request } from './api.ts';

export const MAX_ROWS = 1000;

export interface Result {
  readonly columns: readonly string[];
  /** As the runtime printed them, so that no digit is lost. */
  readonly rows: readonly (readonly (string | null)[])[];
  readonly isCut: boolean;
  readonly cacheStatus: string | null;
}

const PIECE = /"(?:[^"\\]|\\.)*("|\\?$)|[[\]{},:]|[^"[\]{},:]+/g;

/** The whole objects in the start of a JSON array, as keys and the text of their values. Keys may repeat. */
function rowsIn(json: string): [key: string, value: string][][] {
  const rows: [string, string][][] = [];
  let row: [string, string][] = [];
  let depth: number = 0;
  let key: string = '';
  let start: number = 0;
  for (const { 0: piece, index } of json.matchAll(PIECE)) {
    if (depth === 2 && piece === ':') {
      key = JSON.parse(json.slice(start, index));
      start = index + 1;
    } else if (depth === 2 && (piece === ',' || piece === '}')) {
      row.push([key, json.slice(start, index)]);
      start = index + 1;
      if (piece === '}' && rows.push(row) > MAX_ROWS) break;
    }
    if (piece === '[' || piece === '{') depth++;
    else if (piece === ']' || piece === '}') depth--;
    if (depth === 2 && piece === '{') {
      row = [];
      start = index + 1;
    }
  }
  return rows;
}

const shown = (json: string): string | null =>
  json === 'null' ? null : json.startsWith('"') ? JSON.parse(json) : json;

/** Reads only as much as is shown. Leaving the rest unread cancels the query. */
export async function runQuery(sql: string, signal: AbortSignal): Promise<Result> {
  const response = await request('v1/sql', { method: 'POST', body: sql, signal });
  const reader = (response.body as NonNullable<Response['body']>).pipeThrough(new TextDecoderStream()).getReader();
  let json = '';
  for (let checked = 0, part = await reader.read(); !part.done; part = await reader.read()) {
    json += part.value;
    if (json.length < 2 * checked) continue;
    checked = json.length;
    if (rowsIn(json).length > MAX_ROWS) await reader.cancel();
  }
  const rows = rowsIn(json);
  return {
    columns: rows[0]?.map(([key]) => key) ?? [],
    rows: rows.slice(0, MAX_ROWS).map((row) => row.map(([, value]) => shown(value))),
    isCut: rows.length > MAX_ROWS,
    cacheStatus: response.headers.get('results-cache-status'),
  };
}

export const isNumeric = ({ rows }: Result, column: number): boolean =>
  rows.some((row) => row[column] !== null) &&
  rows.every((row) => /^-?\d+(\.\d+)?(e[+-]?\d+)?$/.test(row[column] ?? '0'));
