/* The Avro schemas of the manifests and manifest lists that a write makes. Readers go by the field ids. */
import type { Cell } from '../../encoding/cells.ts';
import type { LakeColumn } from '../model.ts';
import type { Partitioner } from './partitioning.ts';
import { twosComplement, uuidBytes } from './values.ts';

const FIRST_PARTITION_ID = 1000;

const required = (name: string, id: number, type: unknown) => ({ name, type, 'field-id': id });
const optional = (name: string, id: number, type: unknown) => ({
  ...required(name, id, ['null', type]),
  default: null,
});
const record = (name: string, fields: readonly object[]) => ({ type: 'record', name, fields });
const byId = (name: string, id: number, key: number, value: string) =>
  optional(name, id, {
    type: 'array',
    logicalType: 'map',
    items: record(`k${key}_v${key + 1}`, [required('key', key, 'int'), required('value', key + 1, value)]),
  });

/** As Iceberg spells a name that Avro does not allow. */
export const avroName = (name: string): string =>
  name
    .replace(/\W/gu, (character) => `_x${character.codePointAt(0)?.toString(16).toUpperCase()}`)
    .replace(/^\d/, '_$&');

const decimalWidth = (precision: number): number => Math.ceil((precision * Math.log2(10) + 1) / 8);

function avroTypeOf({ type, isUuid }: LakeColumn, id: number): unknown {
  const fixed = (size: number, more: object) => ({ type: 'fixed', name: `fixed_${id}`, size, ...more });
  switch (type.kind) {
    case 'int':
      return type.bits === 32 ? 'int' : 'long';
    case 'float':
      return type.bits === 32 ? 'float' : 'double';
    case 'decimal':
      return fixed(decimalWidth(type.precision), {
        logicalType: 'decimal',
        precision: type.precision,
        scale: type.scale,
      });
    case 'date':
      return { type: 'int', logicalType: 'date' };
    case 'time':
      return { type: 'long', logicalType: 'time-micros' };
    case 'timestamp':
      return { type: 'long', logicalType: 'timestamp-micros', 'adjust-to-utc': type.zoned };
    case 'utf8':
      return isUuid ? fixed(16, { logicalType: 'uuid' }) : 'string';
    default:
      return type.kind === 'boolean' ? 'boolean' : 'bytes';
  }
}

export function avroValue({ type, isUuid }: LakeColumn, cell: Cell): unknown {
  if (cell === null) return null;
  if (type.kind === 'decimal') return twosComplement(cell as bigint, decimalWidth(type.precision));
  return isUuid ? uuidBytes(cell as string) : cell instanceof Uint8Array ? Buffer.from(cell) : cell;
}

export const partitionId = ({ field }: Partitioner, at: number): number => field['field-id'] ?? FIRST_PARTITION_ID + at;

export function manifestSchema(version: number, partitioners: readonly Partitioner[]): object {
  const partition = partitioners.map((each, at) =>
    optional(avroName(each.field.name), partitionId(each, at), avroTypeOf(each.result, partitionId(each, at))),
  );
  const file = record('r2', [
    ...(version > 1 ? [required('content', 134, 'int')] : []),
    required('file_path', 100, 'string'),
    required('file_format', 101, 'string'),
    required('partition', 102, record('r102', partition)),
    required('record_count', 103, 'long'),
    required('file_size_in_bytes', 104, 'long'),
    ...(version > 1 ? [] : [required('block_size_in_bytes', 105, 'long')]),
    byId('value_counts', 109, 119, 'long'),
    byId('null_value_counts', 110, 121, 'long'),
    byId('nan_value_counts', 137, 138, 'long'),
    byId('lower_bounds', 125, 126, 'bytes'),
    byId('upper_bounds', 128, 129, 'bytes'),
  ]);
  const numbers =
    version > 1
      ? [
          optional('snapshot_id', 1, 'long'),
          optional('sequence_number', 3, 'long'),
          optional('file_sequence_number', 4, 'long'),
        ]
      : [required('snapshot_id', 1, 'long')];
  return record('manifest_entry', [required('status', 0, 'int'), ...numbers, required('data_file', 2, file)]);
}

export function manifestListSchema(version: number): object {
  const count = version > 1 ? required : optional;
  const summary = record('r508', [
    required('contains_null', 509, 'boolean'),
    optional('contains_nan', 518, 'boolean'),
    optional('lower_bound', 510, 'bytes'),
    optional('upper_bound', 511, 'bytes'),
  ]);
  const sequences = [
    required('content', 517, 'int'),
    required('sequence_number', 515, 'long'),
    required('min_sequence_number', 516, 'long'),
  ];
  return record('manifest_file', [
    required('manifest_path', 500, 'string'),
    required('manifest_length', 501, 'long'),
    required('partition_spec_id', 502, 'int'),
    ...(version > 1 ? sequences : []),
    count('added_snapshot_id', 503, 'long'),
    count('added_files_count', 504, 'int'),
    count('existing_files_count', 505, 'int'),
    count('deleted_files_count', 506, 'int'),
    count('added_rows_count', 512, 'long'),
    count('existing_rows_count', 513, 'long'),
    count('deleted_rows_count', 514, 'long'),
    optional('partitions', 507, { type: 'array', items: summary, 'element-id': 508 }),
    optional('key_metadata', 519, 'bytes'),
  ]);
}

/** A row of any version's manifest list, with the members and names that `manifestListSchema` wants. */
export const inListSchema = (manifest: object): object => ({
  content: 0,
  sequence_number: 0n,
  min_sequence_number: 0n,
  ...Object.fromEntries(
    Object.entries(manifest).map(([name, value]) => [name.replace('_data_files_', '_files_'), value]),
  ),
});
