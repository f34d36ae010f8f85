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
import { fieldsOf, type LakeColumn, lacking } from '../model.ts';
import type { IcebergField, IcebergSchema, IcebergType, TableMetadata } from './metadata.ts';

export const PRIMITIVES = new Map<string, DataType>([
  ['boolean', BOOLEAN],
  ['int', INT32],
  ['long', INT64],
  ['float', FLOAT32],
  ['double', FLOAT64],
  ['date', DATE],
  ['time', { kind: 'time', unit: 'microsecond' }],
  ['timestamp', TIMESTAMP],
  ['timestamptz', TIMESTAMPTZ],
  ['string', UTF8],
  ['uuid', UTF8],
  ['binary', BINARY],
]);

export interface IcebergColumn extends LakeColumn {
  readonly id: number;
  readonly required: boolean;
  readonly isFixed?: boolean;
  readonly children: readonly IcebergColumn[];
}

interface MappedField {
  readonly 'field-id'?: number;
  readonly names: readonly string[];
  readonly fields?: readonly MappedField[];
}

/** The names that each field has in files which were added without field ids. */
function nameMapping({ properties }: TableMetadata): Map<number | undefined, readonly string[]> | undefined {
  const text = properties?.['schema.name-mapping.default'];
  const flat = (fields: readonly MappedField[] = []): MappedField[] =>
    fields.flatMap((each) => [each, ...flat(each.fields)]);
  return text ? new Map(flat(JSON.parse(text)).map((field) => [field['field-id'], field.names])) : undefined;
}

function primitiveOf(name: string): DataType | undefined {
  const [, precision, scale] = /^decimal\(\s*(\d+)\s*,\s*(\d+)\s*\)$/.exec(name) ?? [];
  if (precision) return { kind: 'decimal', precision: Number(precision), scale: Number(scale) };
  return name.startsWith('fixed[') ? BINARY : PRIMITIVES.get(name);
}

function membersOf(type: Exclude<IcebergType, string>): readonly IcebergField[] {
  if (type.type === 'struct') return type.fields;
  if (type.type === 'list')
    return [{ id: type['element-id'], name: 'element', type: type.element, required: type['element-required'] }];
  return [
    { id: type['key-id'], name: 'key', type: type.key, required: true },
    { id: type['value-id'], name: 'value', type: type.value, required: type['value-required'] },
  ];
}

export function columnsOf(metadata: TableMetadata, schema: IcebergSchema): IcebergColumn[] {
  const mapping = nameMapping(metadata);
  function columnOf({ id, name, required, type }: IcebergField): IcebergColumn {
    const own = { id, name, required, storedNames: mapping && (mapping.get(id) ?? []) };
    if (typeof type === 'string') {
      const found = primitiveOf(type);
      if (!found) throw lacking(metadata.location, `the type ${type} in the column '${name}'`);
      return { ...own, type: found, children: [], isUuid: type === 'uuid', isFixed: type.startsWith('fixed') };
    }
    const children = membersOf(type).map(columnOf);
    const [first, second] = children.map((child) => child.type);
    if (!first) throw lacking(metadata.location, `an empty struct in the column '${name}'`);
    if (type.type === 'struct') return { ...own, children, type: { kind: 'struct', fields: fieldsOf(children) } };
    return {
      ...own,
      children,
      type: second ? { kind: 'map', key: first, value: second } : { kind: 'list', item: first },
    };
  }
  return schema.fields.map(columnOf);
}

/** A column or a member of its structs, with the names that lead to it. */
export function findField(
  columns: readonly IcebergColumn[],
  id: number,
): { column: IcebergColumn; path: string[] } | undefined {
  for (const column of columns) {
    if (column.id === id) return { column, path: [column.name] };
    const found = column.type.kind === 'struct' ? findField(column.children, id) : undefined;
    if (found) return { ...found, path: [column.name, ...found.path] };
  }
  return undefined;
}
