import {
  BINARY,
  BOOLEAN,
  DATE,
  type DataType,
  FLOAT32,
  FLOAT64,
  INT32,
  INT64,
  TIMESTAMP,
  TIMESTAMPTZ,
  UTF8,
} from '../../contracts/types.ts';
import { sameName } from '../../sql/scope.ts';
import { fieldsOf, type LakeColumn, lacking } from '../model.ts';
import type { Metadata, Protocol } from './actions.ts';

/** A variant column is refused by its type, so those features alone do no harm. */
const READER_FEATURES = new Set(
  `columnMapping deletionVectors timestampNtz v2Checkpoint vacuumProtocolCheck typeWidening typeWidening-preview
  variantType variantType-preview variantShredding variantShredding-preview`.split(/\s+/),
);

const PRIMITIVES = new Map<string, DataType>([
  ['boolean', BOOLEAN],
  ['byte', { kind: 'int', bits: 8, signed: true }],
  ['short', { kind: 'int', bits: 16, signed: true }],
  ['integer', INT32],
  ['long', INT64],
  ['float', FLOAT32],
  ['double', FLOAT64],
  ['string', UTF8],
  ['binary', BINARY],
  ['date', DATE],
  ['timestamp', TIMESTAMPTZ],
  ['timestamp_ntz', TIMESTAMP],
  ['void', INT32],
]);

type DeltaType =
  | string
  | { readonly type: 'struct'; readonly fields: readonly DeltaField[] }
  | { readonly type: 'array'; readonly elementType: DeltaType }
  | { readonly type: 'map'; readonly keyType: DeltaType; readonly valueType: DeltaType };

interface DeltaField {
  readonly name: string;
  readonly type: DeltaType;
  readonly metadata?: Readonly<Record<string, unknown>>;
}

export interface DeltaColumn extends LakeColumn {
  /** What the log's partition values and statistics call it. */
  readonly physicalName: string;
  readonly isPartition?: boolean;
  /** Older statistics are of another type. */
  readonly wasWidened: boolean;
}

export function checkProtocol(
  root: string,
  { minReaderVersion, readerFeatures }: Protocol,
  { format }: Metadata,
): void {
  if (minReaderVersion > 3) throw lacking(root, `Delta's reader version ${minReaderVersion}`);
  const unknown = readerFeatures?.find((feature) => !READER_FEATURES.has(feature));
  if (unknown) throw lacking(root, `the Delta feature ${unknown}`);
  if ((format?.provider ?? 'parquet') !== 'parquet') throw lacking(root, `${format?.provider} data files`);
}

export function columnsOf(root: string, protocol: Protocol, metadata: Metadata): DeltaColumn[] {
  const { minReaderVersion, readerFeatures } = protocol;
  const mayMap = minReaderVersion === 2 || readerFeatures?.includes('columnMapping');
  const mode = (mayMap && metadata.configuration?.['delta.columnMapping.mode']?.toLowerCase()) || 'none';
  if (!['none', 'name', 'id'].includes(mode)) throw lacking(root, `the column mapping mode ${mode}`);

  function shapeOf(type: DeltaType, column: string): Pick<LakeColumn, 'type' | 'children'> {
    const member = (name: string, of: DeltaType): LakeColumn => ({ name, storedNames: [], ...shapeOf(of, column) });
    if (typeof type === 'string') {
      const [, precision, scale] = /^decimal\((\d+), ?(\d+)\)$/.exec(type) ?? [];
      const found = precision
        ? ({ kind: 'decimal', precision: Number(precision), scale: Number(scale) } as const)
        : PRIMITIVES.get(type);
      if (found) return { type: found, children: [] };
    } else if (type.type === 'array') {
      const item = member('element', type.elementType);
      return { type: { kind: 'list', item: item.type }, children: [item] };
    } else if (type.type === 'map') {
      const key = member('key', type.keyType);
      const value = member('value', type.valueType);
      return { type: { kind: 'map', key: key.type, value: value.type }, children: [key, value] };
    } else if (type.type === 'struct' && type.fields.length > 0) {
      const children = type.fields.map(columnOf);
      return { type: { kind: 'struct', fields: fieldsOf(children) }, children };
    }
    throw lacking(
      root,
      `the type ${typeof type === 'string' ? type : JSON.stringify(type).slice(0, 60)} in the column '${column}'`,
    );
  }

  function columnOf({ name, type, metadata: notes = {} }: DeltaField): DeltaColumn {
    if (notes.__COLLATIONS) throw lacking(root, `a collation in the column '${name}'`);
    const physicalName = mode === 'none' ? name : String(notes['delta.columnMapping.physicalName'] ?? name);
    const id = mode === 'id' ? Number(notes['delta.columnMapping.id']) : undefined;
    const wasWidened = 'delta.typeChanges' in notes;
    return { name, id, physicalName, wasWidened, storedNames: [physicalName], ...shapeOf(type, name) };
  }

  const { fields } = JSON.parse(metadata.schemaString) as { fields: DeltaField[] };
  return fields.map(columnOf).map((column) =>
    // The log's value counts, even if the file holds the column too.
    metadata.partitionColumns?.some((name) => sameName(name, column.name))
      ? { ...column, id: undefined, storedNames: [], isPartition: true }
      : column,
  );
}
