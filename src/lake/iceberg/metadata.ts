import { gunzipSync } from 'node:zlib';
import { StoreError } from '../../contracts/object-store.ts';
import { type Json, numberText, parseJson } from '../../encoding/exact-json.ts';
import { type LakeContext, lacking } from '../model.ts';

/** A 64-bit number as `parseJson` holds it. */
export type Long = Json;

export const longOf = (value: Long | undefined): bigint => BigInt(numberText(value ?? 0) ?? 0);

export type IcebergType =
  | string
  | { readonly type: 'struct'; readonly fields: readonly IcebergField[] }
  | {
      readonly type: 'list';
      readonly 'element-id': number;
      readonly element: IcebergType;
      readonly 'element-required': boolean;
    }
  | {
      readonly type: 'map';
      readonly 'key-id': number;
      readonly key: IcebergType;
      readonly 'value-id': number;
      readonly value: IcebergType;
      readonly 'value-required': boolean;
    };

export interface IcebergField {
  readonly id: number;
  readonly name: string;
  readonly required: boolean;
  readonly type: IcebergType;
}

export interface IcebergSchema {
  readonly 'schema-id'?: number;
  readonly fields: readonly IcebergField[];
}

export interface PartitionField {
  readonly name: string;
  readonly transform: string;
  readonly 'source-id': number;
  readonly 'field-id'?: number;
}

export interface PartitionSpec {
  readonly 'spec-id': number;
  readonly fields: readonly PartitionField[];
}

export interface IcebergSnapshot {
  readonly 'snapshot-id': Long;
  readonly 'timestamp-ms': number;
  readonly 'schema-id'?: number;
  readonly 'manifest-list'?: string;
  readonly 'sequence-number'?: Long;
  readonly 'parent-snapshot-id'?: Long;
  readonly summary?: Readonly<Record<string, string>>;
}

export interface TableMetadata {
  readonly 'format-version': number;
  readonly 'table-uuid'?: string;
  readonly location: string;
  readonly 'last-updated-ms': number;
  readonly 'last-sequence-number'?: Long;
  readonly schemas?: readonly IcebergSchema[];
  readonly 'current-schema-id'?: number;
  readonly 'partition-specs'?: readonly PartitionSpec[];
  readonly 'default-spec-id'?: number;
  /** These two stand for the lists above in version 1. */
  readonly schema?: IcebergSchema;
  readonly 'partition-spec'?: readonly PartitionField[];
  readonly properties?: Readonly<Record<string, string>>;
  readonly 'current-snapshot-id'?: Long;
  readonly snapshots?: readonly IcebergSnapshot[];
  readonly 'snapshot-log'?: readonly { readonly 'snapshot-id': Long; readonly 'timestamp-ms': number }[];
  readonly 'metadata-log'?: readonly object[];
  readonly refs?: Readonly<Record<string, { readonly 'snapshot-id': Long; readonly type: string }>>;
}

/** One version of a table's metadata. */
export interface Loaded {
  readonly metadata: TableMetadata;
  /** Of its file. */
  readonly location: string;
  /** Where a table that is read by path lies now, which may not be where it was written. */
  readonly root?: string | undefined;
}

/** Where a table's current metadata is kept. */
export interface MetadataSource<Version extends Loaded = Loaded> {
  /** May give `known` again, if that is still the current one. */
  load(known: Version | undefined, context: LakeContext): Promise<Version>;
  /** Makes `snapshot` the main branch's, unless the table has moved on from `base`. False if it has, or may have. */
  commit(base: Version, snapshot: IcebergSnapshot, context: LakeContext): Promise<boolean>;
  /** Throws if commits cannot be made safely. */
  checkWritable?(base: Version): void;
}

export function checkMetadata(metadata: TableMetadata | undefined, location: string): TableMetadata {
  const version = metadata?.['format-version'];
  if (!metadata || typeof version !== 'number' || typeof metadata.location !== 'string')
    throw new StoreError(location, 'it is not the metadata of an Iceberg table.');
  if (version > 2) throw lacking(metadata.location, `Iceberg's format version ${version}`);
  return metadata;
}

export async function readMetadata(location: string, { store, signal }: LakeContext): Promise<TableMetadata> {
  const bytes = await store.bytes(location, signal);
  let json: unknown;
  try {
    json = parseJson((bytes[0] === 0x1f ? gunzipSync(bytes, { maxOutputLength: 2 ** 29 }) : bytes).toString());
  } catch (error) {
    throw new StoreError(location, 'it is truncated, or not JSON.', error);
  }
  return checkMetadata(json as TableMetadata | undefined, location);
}

export const schemasOf = (metadata: TableMetadata): readonly IcebergSchema[] =>
  metadata.schemas ?? (metadata.schema ? [metadata.schema] : []);

export function schemaOf(metadata: TableMetadata, id = metadata['current-schema-id']): IcebergSchema {
  const schema = schemasOf(metadata).find((each) => each['schema-id'] === id) ?? metadata.schema;
  if (!schema) throw new StoreError(metadata.location, `its metadata lacks the schema ${id}.`);
  return schema;
}

export function specOf(metadata: TableMetadata, id = metadata['default-spec-id'] ?? 0): PartitionSpec {
  const specs = metadata['partition-specs'] ?? [{ 'spec-id': 0, fields: metadata['partition-spec'] ?? [] }];
  const spec = specs.find((each) => each['spec-id'] === id);
  if (!spec) throw new StoreError(metadata.location, `its metadata lacks the partition spec ${id}.`);
  return spec;
}

export const findSnapshot = ({ snapshots }: TableMetadata, id: bigint): IcebergSnapshot | undefined =>
  snapshots?.find((snapshot) => longOf(snapshot['snapshot-id']) === id);

/** Undefined for a table that has never had rows. */
export function currentSnapshot(metadata: TableMetadata): IcebergSnapshot | undefined {
  const id = longOf(metadata['current-snapshot-id'] ?? -1);
  const snapshot = findSnapshot(metadata, id);
  if (!snapshot && id !== -1n)
    throw new StoreError(metadata.location, `its metadata lacks the current snapshot ${id}.`);
  return snapshot;
}

/** The next version, for a catalog that only stores where the metadata is. */
export function withSnapshot({ metadata, location }: Loaded, snapshot: IcebergSnapshot): TableMetadata {
  const { 'snapshot-id': id, 'timestamp-ms': time, 'sequence-number': sequence } = snapshot;
  const kept = Number(metadata.properties?.['write.metadata.previous-versions-max'] ?? 100);
  const previous = { 'metadata-file': location, 'timestamp-ms': metadata['last-updated-ms'] };
  return {
    ...metadata,
    ...(sequence !== undefined && { 'last-sequence-number': sequence }),
    'last-updated-ms': time,
    'current-snapshot-id': id,
    snapshots: [...(metadata.snapshots ?? []), snapshot],
    'snapshot-log': [...(metadata['snapshot-log'] ?? []), { 'snapshot-id': id, 'timestamp-ms': time }],
    'metadata-log': [...(metadata['metadata-log'] ?? []), previous].slice(-Math.max(1, kept)),
    refs: { ...metadata.refs, main: { type: 'branch', ...metadata.refs?.main, 'snapshot-id': id } },
  };
}
