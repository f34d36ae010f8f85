import { open } from 'node:fs/promises';
import type { ObjectInfo } from '../../contracts/object-store.ts';
import { quoteString } from '../../sql/quote.ts';
import type { Compression } from '../compression.ts';
import { EmptyFile, type FileContext, fileError } from '../file-format.ts';
import type { FileParams } from '../params.ts';
import { findSyntaxError } from './json-lines.ts';
import { readStart, refuseWebPage, type TextStorage } from './text-file.ts';

export interface JsonLayout extends TextStorage {
  /** The engine's word for how top-level values follow one another. Only lines are read in parallel. */
  readonly format: 'array' | 'newline_delimited' | 'unstructured';
  /** The largest value to allow for. The engine sizes its buffers by it. */
  readonly maxValueBytes: number;
}

const START_LENGTH = 16 * 1024;
const RECORD_LIMIT = 16 * 2 ** 20;
const DOCUMENT_LIMIT = 2 ** 30;

export const pointerOf = ({ json_pointer }: FileParams): string | undefined =>
  json_pointer ? json_pointer.replace(/^\/?/, '/') : undefined;

/** Whether the text opens with whole objects, one a line. */
function startsWithLines(text: string): boolean {
  try {
    const lines = text.split('\n', 3).slice(0, -1);
    for (const line of lines) JSON.parse(line);
    return lines.length > 0;
  } catch {
    return false;
  }
}

export async function readLayout(object: ObjectInfo, context: FileContext): Promise<JsonLayout> {
  const start = await readStart(object, START_LENGTH, context);
  refuseWebPage(object, start);
  const text = start.text.trimStart();
  if (start.isWhole && text === '') throw new EmptyFile(object);
  const declared = context.params.json_format;
  const isArray = text.startsWith('[');
  const hasPointer = pointerOf(context.params) !== undefined;
  if (!hasPointer && declared !== 'auto' && declared !== 'json' && isArray !== (declared === 'array')) {
    const found = isArray ? 'is a JSON array' : 'is not a JSON array';
    throw fileError(object, `it ${found}, but json_format is ${declared}. Correct or remove that.`);
  }
  const hasLines = ['jsonl', 'ndjson', 'ldjson'].includes(declared) || startsWithLines(text);
  return {
    compression: start.compression,
    // The engine refuses a byte-order mark in JSON.
    recodeFrom: start.recodeFrom ?? (start.hasUtf8Mark ? 'utf-8' : undefined),
    format: isArray && !hasPointer ? 'array' : hasLines ? 'newline_delimited' : 'unstructured',
    maxValueBytes: RECORD_LIMIT,
  };
}

/** Completes a layout from the file as plain text. */
export async function measure(object: ObjectInfo, layout: JsonLayout, path: string): Promise<JsonLayout> {
  if (layout.format === 'newline_delimited') return layout;
  const file = await open(path);
  try {
    const { size } = await file.stat();
    if (layout.format === 'unstructured') {
      const bytes = Math.ceil((size + 1) / RECORD_LIMIT) * RECORD_LIMIT;
      return { ...layout, maxValueBytes: Math.min(bytes, DOCUMENT_LIMIT) };
    }
    // The engine takes an array that was cut off after a comma for a whole one.
    const tail = Buffer.alloc(Math.min(size, 4096));
    await file.read(tail, 0, tail.length, size - tail.length);
    if (tail.toString().trimEnd().endsWith(']')) return layout;
    const problem = (await findSyntaxError(path)) ?? 'text follows the array';
    throw fileError(object, `its JSON array does not end with ']': ${problem}.`);
  } finally {
    await file.close();
  }
}

export const jsonOptions = ({ format, maxValueBytes }: JsonLayout, compression: Compression): string =>
  `format = '${format}', maximum_object_size = ${maxValueBytes}, compression = '${compression}'`;

export const POINTER_MISS = 'json_pointer matches nothing';

/** A relation with each record in the column `json`. `readerArguments` ends with the `jsonOptions`. */
export function recordsSql(readerArguments: string, pointer: string | undefined): string {
  const documents = `read_json_objects(${readerArguments})`;
  if (pointer === undefined) return documents;
  return `(SELECT * REPLACE (unnest(CASE WHEN json IS NULL THEN error('${POINTER_MISS}')
      WHEN starts_with(json, '[') THEN json_extract(json, '$[*]') ELSE [json] END) AS json)
    FROM (SELECT * REPLACE (json_extract(json, ${quoteString(pointer)}) AS json) FROM ${documents}))`;
}
