/* Turns a snapshot's manifest entries into data files, each with the deletes that apply to it. */
import { INT64, UTF8 } from '../../contracts/types.ts';
import { type Bounds, compareOrdered, type Ordered } from '../../files/bounds.ts';
import {
  type DataFile,
  type EqualityDeletes,
  type LakeColumn,
  lacking,
  NO_CONSTANTS,
  type PositionDeletes,
} from '../model.ts';
import { textOfCell } from '../values.ts';
import { CONTENT, type ContentFile, type ManifestEntry, type ManifestFile, valueFor } from './manifests.ts';
import { longOf, type PartitionSpec, schemasOf, specOf, type TableMetadata } from './metadata.ts';
import { columnsOf, type IcebergColumn } from './schema.ts';
import { boundOf, boundsOfPartition, cellOfAvro } from './values.ts';

const reserved = (id: number, name: string, type: LakeColumn['type']): LakeColumn => ({
  id,
  name,
  type,
  storedNames: [name],
  children: [],
});
const POSITION_COLUMNS = [reserved(2147483546, 'file_path', UTF8), reserved(2147483545, 'pos', INT64)] as const;

export interface Manifest {
  readonly file: ManifestFile;
  /** Without the deleted ones. */
  readonly entries: readonly ManifestEntry[];
}

export interface Reading {
  readonly metadata: TableMetadata;
  readonly columns: readonly IcebergColumn[];
  locate(path: string): string;
}

function tighter(a: Ordered | undefined, b: Ordered | undefined, sign: number): Ordered | undefined {
  return a === undefined || (b !== undefined && compareOrdered(b, a) === sign) ? b : a;
}

function boundsIn(file: ContentFile, spec: PartitionSpec, column: LakeColumn): Bounds {
  const nulls = valueFor(file.null_value_counts, column.id);
  let bounds: Bounds = {
    min: boundOf(column, valueFor(file.lower_bounds, column.id)),
    max: boundOf(column, valueFor(file.upper_bounds, column.id)),
    mayHaveNulls: nulls !== 0n,
    mayHaveValues: nulls !== file.record_count,
  };
  for (const [at, field] of spec.fields.entries()) {
    const known =
      field['source-id'] === column.id && boundsOfPartition(column, field.transform, Object.values(file.partition)[at]);
    if (!known) continue;
    bounds = {
      min: tighter(bounds.min, known.min, 1),
      max: tighter(bounds.max, known.max, -1),
      mayHaveNulls: bounds.mayHaveNulls && known.mayHaveNulls,
      mayHaveValues: bounds.mayHaveValues && known.mayHaveValues,
      mayEqual: known.mayEqual ?? bounds.mayEqual,
    };
  }
  return bounds;
}

function constantsOf({ partition }: ContentFile, { fields }: PartitionSpec, columns: readonly LakeColumn[]) {
  const constants = fields.flatMap((field, at): [string, string | null][] => {
    const column = field.transform === 'identity' && columns.find(({ id }) => id === field['source-id']);
    return column ? [[column.name, textOfCell(column.type, cellOfAvro(column, Object.values(partition)[at]))]] : [];
  });
  return constants.length > 0 ? new Map(constants) : NO_CONSTANTS;
}

const scopeOf = ({ partition }: ContentFile, spec: PartitionSpec): string =>
  JSON.stringify([
    spec['spec-id'],
    ...Object.values(partition).map((value) =>
      Buffer.isBuffer(value) ? value.toString('hex') : value === null ? null : String(value),
    ),
  ]);

/** The one data file that position deletes are for, where their metadata tells. */
function targetOf(file: ContentFile): string | undefined {
  const [lower, upper] = [file.lower_bounds, file.upper_bounds].map((bounds) =>
    valueFor(bounds, POSITION_COLUMNS[0].id),
  );
  return file.referenced_data_file ?? (lower && upper && lower.equals(upper) ? lower.toString() : undefined);
}

function equalityColumn({ metadata, columns }: Reading, id: number): LakeColumn {
  const has = (column: { id?: number }): boolean => column.id === id;
  const older = () => schemasOf(metadata).findLast(({ fields }) => fields.some(has));
  const column = columns.find(has) ?? columnsOf(metadata, { fields: older()?.fields.filter(has) ?? [] })[0];
  if (!column) throw lacking(metadata.location, 'equality deletes on a member of a struct', 'Compact the table.');
  return column;
}

export function dataFilesOf(manifests: readonly Manifest[], reading: Reading): DataFile[] {
  const { metadata, columns, locate } = reading;
  const times = new Map(
    metadata.snapshots?.map((each) => [longOf(each['snapshot-id']), new Date(each['timestamp-ms'])]),
  );
  const entries = manifests.flatMap(({ file: manifest, entries: listed }) => {
    const spec = specOf(metadata, manifest.partition_spec_id);
    return listed.map(({ data_file: file, sequence_number, snapshot_id }) => {
      if (file.file_format.toUpperCase() !== 'PARQUET')
        throw lacking(metadata.location, `${file.file_format} files`, 'Rewrite them as Parquet.');
      const stored = {
        uri: locate(file.file_path),
        size: Number(file.file_size_in_bytes),
        sequence: sequence_number ?? manifest.sequence_number ?? 0n,
        scope: scopeOf(file, spec),
      };
      return { file, spec, stored, lastModified: times.get(snapshot_id ?? manifest.added_snapshot_id ?? 0n) };
    });
  });

  // Under the data file's name, its partition's, or '' for all.
  const deletes = new Map<string, (PositionDeletes | EqualityDeletes)[]>();
  for (const { file, spec, stored } of entries.filter((entry) => entry.file.content)) {
    const own = { ...stored, id: stored.uri, constants: NO_CONSTANTS };
    const isGlobal = spec.fields.every(({ transform }) => transform === 'void');
    const [key, each]: [string, PositionDeletes | EqualityDeletes] =
      file.content === CONTENT.positionDeletes
        ? [targetOf(file) ?? stored.scope, { ...own, kind: 'positions', columns: POSITION_COLUMNS }]
        : [
            isGlobal ? '' : stored.scope,
            {
              ...own,
              kind: 'equality',
              scope: isGlobal ? undefined : stored.scope,
              columns: (file.equality_ids ?? []).map((id) => equalityColumn(reading, Number(id))),
            },
          ];
    if (!deletes.has(key)) deletes.set(key, []);
    deletes.get(key)?.push(each);
  }
  return entries
    .filter(({ file }) => !file.content)
    .map(({ file, spec, stored, lastModified }) => ({
      ...stored,
      lastModified,
      name: file.file_path,
      rows: Number(file.record_count),
      constants: constantsOf(file, spec, columns),
      boundsOf: (column) => (column.children.length > 0 ? undefined : boundsIn(file, spec, column)),
      deletes: [file.file_path, stored.scope, '']
        .flatMap((key) => deletes.get(key) ?? [])
        .filter(
          ({ kind, sequence }) => sequence > stored.sequence || (kind === 'positions' && sequence === stored.sequence),
        ),
    }));
}
