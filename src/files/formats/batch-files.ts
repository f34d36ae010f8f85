// Formats that the engine has no reader for. A scan copies their rows into it.

import { type Batch, type BatchStream, batchesOf, type Column } from '../../contracts/batch.ts';
import { throwIfAborted } from '../../contracts/errors.ts';
import type { ObjectInfo } from '../../contracts/object-store.ts';
import type { Relation } from '../../contracts/table.ts';
import type { Field, Schema } from '../../contracts/types.ts';
import { type Cell, columnFromCells } from '../../encoding/cells.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { sameSchema } from '../../sql/relations.ts';
import { blameFile, type CheckedFile, type FileContext, type FileScan, type OpenReader } from '../file-format.ts';
import { namesOf } from '../schema-check.ts';
import { openTypedFiles } from '../typed-files.ts';
import { widenedSql } from '../widening.ts';

type OpenFile = (object: ObjectInfo, context: FileContext) => Promise<BatchStream>;

export const blame = (object: ObjectInfo) => blameFile(object, (message) => message);

export function requestedFields({ constantFields, request }: FileScan<unknown>, schema: Schema): Schema {
  const all = [...schema, ...constantFields];
  return request.columns.flatMap((name) => all.find((field) => field.name === name) ?? []);
}

/** A file's value of a partition or metadata column. NULL for any other. */
export function constantCell({ name, type }: Field, file: CheckedFile<unknown>, constantFields: Schema): Cell {
  const text = file.constants[namesOf(constantFields).indexOf(name)] ?? null;
  if (text === null || type.kind === 'utf8') return text;
  return type.kind === 'timestamp' ? BigInt(Date.parse(text)) * 1000n : BigInt(text);
}

/** Makes a requested column from one of a file's batches. */
function columnReader(field: Field, file: CheckedFile<Schema>, constantFields: Schema) {
  const stored = file.layout.findIndex(({ name, type }) => name === field.name && type.kind !== 'null');
  if (stored >= 0) return (batch: Batch) => batch.columns[stored] as Column;
  const cell = constantCell(field, file, constantFields);
  return ({ length }: Batch) => columnFromCells(field.type, new Array<Cell>(length).fill(cell));
}

async function* scanFiles(
  { files, constantFields, request }: FileScan<Schema>,
  fields: Schema,
  openFile: OpenFile,
  context: FileContext,
) {
  let wanted = (request.filters.length === 0 ? request.limit : undefined) ?? Number.POSITIVE_INFINITY;
  for (const file of files) {
    const readers = fields.map((field) => columnReader(field, file, constantFields));
    const stream = await openFile(file.object, context);
    try {
      for await (const batch of batchesOf(stream)) {
        throwIfAborted(context.signal);
        yield { length: batch.length, columns: readers.map((read) => read(batch)) };
        wanted -= batch.length;
        if (wanted <= 0) return;
      }
    } catch (error) {
      blame(file.object)(error);
    }
  }
}

/** Files that store the requested columns as the same types are copied together, and the engine widens them. */
async function stageFiles(
  scan: FileScan<Schema>,
  schema: Schema,
  openFile: OpenFile,
  context: FileContext,
): Promise<Relation> {
  const fields = requestedFields(scan, schema);
  const groups = new Map<string, { stored: Schema; files: CheckedFile<Schema>[] }>();
  for (const file of scan.files) {
    const stored = fields.map((field) => ({
      name: field.name,
      type: (file.layout.find(({ name, type }) => name === field.name && type.kind !== 'null') ?? field).type,
    }));
    const key = JSON.stringify(stored);
    const group = groups.get(key) ?? { stored, files: [] };
    groups.set(key, group);
    group.files.push(file);
  }
  const staged: Relation[] = [];
  const release = (): void => {
    for (const relation of staged) relation.release?.();
  };
  try {
    const selects: string[] = [];
    for (const { stored, files } of groups.values()) {
      const relation = await context.engine.stage(
        stored,
        scanFiles({ ...scan, files }, stored, openFile, context),
        context.signal,
      );
      staged.push(relation);
      if (groups.size === 1 && sameSchema(stored, fields)) return relation;
      const columns = stored.map(({ name, type }, at) => {
        const sql = quoteIdentifier(name);
        return `${widenedSql({ sql, type }, (fields[at] as Field).type, name)} AS ${sql}`;
      });
      selects.push(`SELECT ${columns.join(', ')} FROM ${relation.sql}`);
    }
    return { sql: `(${selects.join(' UNION ALL ')})`, release };
  } catch (error) {
    release();
    throw error;
  }
}

/** A file's layout is its own schema, under the dataset's names. */
export const batchFileOpener =
  (openFile: OpenFile): OpenReader<Schema> =>
  async (objects, opening) => {
    async function readSchema(object: ObjectInfo, context: FileContext): Promise<Schema> {
      const stream = await openFile(object, context);
      stream.close();
      return stream.schema;
    }
    const files = await openTypedFiles(objects, opening, readSchema);
    return { ...files, scan: (scan, context) => stageFiles(scan, files.schema, openFile, context) };
  };
