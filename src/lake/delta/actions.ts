/* The actions of a Delta log that a reader needs, from commits and checkpoints. */

import { batchesOf, type Column } from '../../contracts/batch.ts';
import type { ObjectInfo } from '../../contracts/object-store.ts';
import { UTF8 } from '../../contracts/types.ts';
import { cellReader } from '../../encoding/cells.ts';
import { fileError } from '../../files/file-format.ts';
import { readerArguments } from '../../files/file-relation.ts';
import { blame } from '../../files/formats/parquet.ts';
import { localFile, withFile } from '../../files/local-file.ts';
import type { LakeContext } from '../model.ts';

export interface VectorDescriptor {
  readonly storageType: string;
  readonly pathOrInlineDv: string;
  readonly offset?: number | null;
  readonly sizeInBytes: number;
  readonly cardinality: number;
}

export interface FileAction {
  readonly path: string;
  readonly size: number;
  readonly modificationTime: number;
  readonly partitionValues?: Readonly<Record<string, string | null>> | null;
  readonly stats?: string | null;
  readonly deletionVector?: VectorDescriptor | null;
}

export interface Metadata {
  readonly format?: { readonly provider?: string };
  readonly schemaString: string;
  readonly partitionColumns?: readonly string[] | null;
  readonly configuration?: Readonly<Record<string, string>> | null;
}

export interface Protocol {
  readonly minReaderVersion: number;
  readonly readerFeatures?: readonly string[] | null;
}

export interface Action {
  readonly add?: FileAction | null;
  readonly remove?: FileAction | null;
  readonly metaData?: Metadata | null;
  readonly protocol?: Protocol | null;
  readonly sidecar?: { readonly path: string; readonly sizeInBytes: number } | null;
  readonly commitInfo?: { readonly inCommitTimestamp?: number } | null;
}

/** The first member is one that every such action has. A checkpoint's removes are only tombstones. */
const CHECKPOINTED = {
  add: ['path', 'size', 'modificationTime', 'partitionValues', 'stats', 'deletionVector'],
  metaData: ['schemaString', 'format', 'partitionColumns', 'configuration'],
  protocol: ['minReaderVersion', 'readerFeatures'],
  sidecar: ['path', 'sizeInBytes'],
};

async function readJsonLines(object: ObjectInfo, { store, signal }: LakeContext): Promise<Action[]> {
  const lines = (await store.bytes(object, signal)).toString().split('\n');
  try {
    return lines.filter((line) => line.trim()).map((line) => Object(JSON.parse(line)));
  } catch (error) {
    throw fileError(object, 'it is truncated, or not JSON.', error);
  }
}

async function readParquet(path: string, { engine, signal }: LakeContext): Promise<Action[]> {
  const from = `read_parquet(${readerArguments([path])})`;
  const cases = (await engine.describe(`FROM ${from}`, { signal })).flatMap(({ name, type }) => {
    const known = Object.hasOwn(CHECKPOINTED, name) ? CHECKPOINTED[name as keyof typeof CHECKPOINTED] : [];
    const members = known.filter((each) => type.kind === 'struct' && type.fields.some((field) => field.name === each));
    const packed = members.map((each) => `'${each}': "${name}"."${each}"`).join(', ');
    return members[0]
      ? `WHEN "${name}"."${members[0]}" IS NOT NULL THEN to_json({'${name}': {${packed}}})::VARCHAR`
      : [];
  });
  const actions: Action[] = [];
  if (cases.length === 0) return actions;
  const stream = await engine.stream(`SELECT CASE ${cases.join(' ')} END FROM ${from}`, { signal });
  for await (const { length, columns } of batchesOf(stream)) {
    const textAt = cellReader(UTF8, columns[0] as Column);
    for (let row = 0; row < length; row++) actions.push(JSON.parse((textAt(row) as string | null) ?? '{}'));
  }
  return actions;
}

export function readActions(object: ObjectInfo, context: LakeContext): Promise<Action[]> {
  if (object.key.endsWith('.json')) return readJsonLines(object, context);
  const opening = localFile(object, object.localPath ? { ...context, copies: undefined } : context);
  return withFile(opening, (path) => readParquet(path, context)).catch(blame(object));
}
