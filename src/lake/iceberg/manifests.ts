import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { StoreError } from '../../contracts/object-store.ts';
import { readRecords } from '../../files/avro-container.ts';
import type { LakeContext } from '../model.ts';

/** A row of a manifest list. Version 1 lacks some members. */
export interface ManifestFile {
  readonly manifest_path: string;
  readonly manifest_length: bigint;
  readonly partition_spec_id: number;
  readonly sequence_number?: bigint;
  readonly added_snapshot_id?: bigint | null;
}

/** Avro has no maps with numbers for keys. */
export type ById<Value> = readonly { readonly key: number; readonly value: Value }[] | null | undefined;

export const CONTENT = { data: 0, positionDeletes: 1, equalityDeletes: 2 } as const;
export const STATUS = { added: 1, deleted: 2 } as const;

export interface ContentFile {
  readonly content?: number;
  readonly file_path: string;
  readonly file_format: string;
  readonly partition: Readonly<Record<string, unknown>>;
  readonly record_count: bigint;
  readonly file_size_in_bytes: bigint;
  readonly value_counts?: ById<bigint>;
  readonly null_value_counts?: ById<bigint>;
  readonly nan_value_counts?: ById<bigint>;
  readonly lower_bounds?: ById<Buffer>;
  readonly upper_bounds?: ById<Buffer>;
  readonly equality_ids?: readonly (number | bigint)[] | null;
  readonly referenced_data_file?: string | null;
}

export interface ManifestEntry {
  readonly status: number;
  readonly snapshot_id?: bigint | null;
  /** Null for a file that takes its manifest's. */
  readonly sequence_number?: bigint | null;
  readonly data_file: ContentFile;
}

export const valueFor = <Value>(values: ById<Value>, id: number | undefined): Value | undefined =>
  values?.find(({ key }) => key === id)?.value;

export async function readAvro<Row>(uri: string, { store, signal }: LakeContext): Promise<Row[]> {
  return readRecords<Row>([await store.bytes(uri, signal)]).catch((error) => {
    throw error instanceof SpiceError ? error : new StoreError(uri, messageOf(error), error);
  });
}
