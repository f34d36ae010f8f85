import type { Batch } from '../../contracts/batch.ts';
import type { ObjectInfo } from '../../contracts/object-store.ts';
import { type Schema, UTF8 } from '../../contracts/types.ts';
import { batchFromRows } from '../../encoding/cells.ts';
import type { FileContext, FileScan, OpenReader } from '../file-format.ts';
import { constantCell, requestedFields } from './batch-files.ts';
import { Converter, checkDocumentSize } from './office.ts';
import { readStart, textOf } from './text-file.ts';

const SCHEMA: Schema = ['location', 'content'].map((name) => ({ name, type: UTF8 }));
const FILES_PER_BATCH = 32;
const BYTES_PER_BATCH = 16 * 2 ** 20;

type ReadTexts = (objects: readonly ObjectInfo[], context: FileContext) => Promise<string[]>;

async function plainText(object: ObjectInfo, context: FileContext): Promise<string> {
  checkDocumentSize(object);
  let text = '';
  for await (const piece of textOf(object, await readStart(object, 64, context), context)) text += piece;
  return text;
}

function batchLength(files: FileScan<null>['files']): number {
  let count = 0;
  let bytes = 0;
  while (count < Math.min(files.length, FILES_PER_BATCH) && bytes < BYTES_PER_BATCH)
    bytes += files[count++]?.object.size ?? 0;
  return count;
}

async function* rowsOf(scan: FileScan<null>, read: ReadTexts, context: FileContext): AsyncGenerator<Batch> {
  const { request, constantFields } = scan;
  const fields = requestedFields(scan, SCHEMA);
  const waiting = scan.files.slice(0, request.filters.length === 0 ? request.limit : undefined);
  while (waiting.length > 0) {
    const files = waiting.splice(0, batchLength(waiting));
    const filled = request.columns.includes('content')
      ? files.map(({ object }) => object).filter(({ size }) => size > 0)
      : [];
    const texts = await read(filled, context);
    const rows = files.map((file) =>
      fields.map((field) => {
        if (field.name === 'content') return texts[filled.indexOf(file.object)] ?? '';
        // As in Spice: the path within the store, without a first slash.
        return field.name === 'location'
          ? file.object.key.replace(/^\//, '')
          : constantCell(field, file, constantFields);
      }),
    );
    yield batchFromRows(fields, rows);
  }
}

/** A row for each file. */
export const documentOpener =
  (kind: 'text' | 'pdf' | 'docx'): OpenReader<null> =>
  async () => {
    const converter = kind === 'text' ? undefined : new Converter({ kind });
    const read: ReadTexts = async (objects, context) =>
      (await converter?.convert(objects, context))?.map(({ text }) => text) ??
      Promise.all(objects.map((object) => plainText(object, context)));
    return {
      schema: SCHEMA,
      checked: new Map(),
      takesEmptyFiles: true,
      check: async () => null,
      scan: (scan, context) =>
        context.engine.stage(requestedFields(scan, SCHEMA), rowsOf(scan, read, context), context.signal),
    };
  };
