import { SpiceError } from '../../contracts/errors.ts';
import { BINARY, BOOLEAN, INT32, UTF8 } from '../../contracts/types.ts';
import type { ColumnReader } from './body.ts';
import { damaged, reportingDamage } from './damage.ts';
import type { FlatTable } from './flat-table.ts';
import { TypeId } from './ids.ts';
import * as nested from './read-nested.ts';
import * as scalars from './read-scalars.ts';
import { fixedBinaryReader, stringReader, stringViewReader } from './read-strings.ts';

const DEEPEST_NESTING = 64;

export interface SchemaReader {
  readonly fields: readonly nested.FieldReader[];
  /** By id, each with the column that uses it. */
  readonly dictionaries: ReadonlyMap<number, { readonly column: string; readonly values: nested.Dictionary }>;
}

const NULL_READER: ColumnReader = {
  type: { kind: 'null' },
  read(body) {
    const length = body.node();
    return { length, nullCount: length };
  },
};

function typeReader(typeId: number, type: FlatTable, children: readonly nested.FieldReader[]): ColumnReader {
  const child = (index = 0): ColumnReader => {
    if (!children[index]) throw damaged('a nested type lacks its children');
    return children[index];
  };
  switch (typeId) {
    case TypeId.null:
      return NULL_READER;
    case TypeId.boolean:
      return scalars.directReader(BOOLEAN);
    case TypeId.int:
      return scalars.directReader(scalars.integerType(type));
    case TypeId.float:
      return scalars.floatReader(type);
    case TypeId.decimal:
      return scalars.decimalReader(type);
    case TypeId.date:
      return scalars.dateReader(type);
    case TypeId.time:
      return scalars.timeReader(type);
    case TypeId.timestamp:
      return scalars.timestampReader(type);
    case TypeId.duration:
      return scalars.durationReader(type);
    case TypeId.interval:
      return scalars.intervalReader(type);
    case TypeId.utf8:
    case TypeId.largeUtf8:
      return stringReader(UTF8, typeId === TypeId.utf8 ? 4 : 8);
    case TypeId.binary:
    case TypeId.largeBinary:
      return stringReader(BINARY, typeId === TypeId.binary ? 4 : 8);
    case TypeId.utf8View:
    case TypeId.binaryView:
      return stringViewReader(typeId === TypeId.utf8View ? UTF8 : BINARY);
    case TypeId.fixedBinary:
      return fixedBinaryReader(type.int(0));
    case TypeId.list:
    case TypeId.largeList:
      return nested.listReader(child(), typeId === TypeId.list ? 4 : 8);
    case TypeId.listView:
    case TypeId.largeListView:
      return nested.listViewReader(child(), typeId === TypeId.listView ? 4 : 8);
    case TypeId.fixedList:
      return nested.fixedListReader(child(), type.int(0));
    case TypeId.map:
      return nested.mapReader(child());
    case TypeId.struct:
      return nested.structReader(children);
    case TypeId.union: {
      const typeIds = type.structs(1, 4, (view, at) => view.getInt32(at, true));
      return nested.unionReader(children, typeIds.length ? typeIds : [...children.keys()], type.short(0) !== 0);
    }
    case TypeId.runEndEncoded:
      return nested.runEndReader(child(0), child(1));
    default:
      throw new SpiceError('source', `Arrow type number ${typeId} is not supported. Write the column as another type.`);
  }
}

/** Chooses a reader for each field of a flatbuffer Schema. Extension types are read as their storage. */
export function schemaReader(schema: FlatTable): SchemaReader {
  if (schema.short(0) !== 0) throw new SpiceError('source', 'Big-endian Arrow data is not supported.');
  const dictionaries = new Map<number, { column: string; values: nested.Dictionary }>();
  // Tables can be shared, so a small header could otherwise describe billions of fields.
  let fieldsLeft = schema.bufferLength / 4;

  const fieldReader = (field: FlatTable, column: string, depth: number): nested.FieldReader => {
    if (depth > DEEPEST_NESTING) throw new SpiceError('source', `Types may nest ${DEEPEST_NESTING} deep at most.`);
    const type = field.table(3);
    if (!type || --fieldsLeft < 0) throw damaged('a field is malformed');
    const name = field.text(0);
    const children = field.tables(5).map((child) => fieldReader(child, column, depth + 1));
    const reader = typeReader(field.byte(2), type, children);
    const encoding = field.table(4);
    if (!encoding) return { name, ...reader };

    const id = encoding.long(0);
    const indexType = encoding.table(1);
    const dictionary = dictionaries.get(id) ?? { column, values: new nested.Dictionary(reader) };
    dictionaries.set(id, dictionary);
    const indexes = scalars.directReader(indexType ? scalars.integerType(indexType) : INT32);
    return { name, ...dictionary.values.reader(indexes) };
  };

  const fields = schema.tables(1).map((field) => {
    const column = field.text(0);
    return reportingDamage(() => fieldReader(field, column, 0), column);
  });
  return { fields, dictionaries };
}
