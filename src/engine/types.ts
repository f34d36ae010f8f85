import { SpiceError } from '../contracts/errors.ts';
import {
  BINARY,
  BOOLEAN,
  DATE,
  type DataType,
  FLOAT64,
  INT64,
  type Schema,
  TIMESTAMP,
  TIMESTAMPTZ,
  UTF8,
} from '../contracts/types.ts';
import { engineTypeName, quoteIdentifier } from '../sql/quote.ts';
import { duckdb, type LogicalType } from './bindings.ts';

const { Type } = duckdb;

/** An engine type, with the Arrow type that it becomes. */
export interface ColumnType {
  readonly arrow: DataType;
  /** Set for 128-bit integers, whose layout is not that of their Arrow type. */
  readonly wide?: 'signed' | 'unsigned';
  readonly children: readonly ColumnType[];
  /** False when the engine must cast to `readAs` before the vectors can be read. */
  readonly readable: boolean;
  readonly readAs: string;
  /** True when this is the very type that `engineTypeName` gives for `arrow`. */
  readonly exact: boolean;
}

const integer = (bits: 8 | 16 | 32 | 64, signed: boolean): DataType => ({ kind: 'int', bits, signed });

const PLAIN_TYPES = new Map<number, DataType>([
  [Type.BOOLEAN, BOOLEAN],
  [Type.TINYINT, integer(8, true)],
  [Type.SMALLINT, integer(16, true)],
  [Type.INTEGER, integer(32, true)],
  [Type.BIGINT, INT64],
  [Type.UTINYINT, integer(8, false)],
  [Type.USMALLINT, integer(16, false)],
  [Type.UINTEGER, integer(32, false)],
  [Type.UBIGINT, integer(64, false)],
  [Type.FLOAT, { kind: 'float', bits: 32 }],
  [Type.DOUBLE, FLOAT64],
  [Type.BLOB, BINARY],
  [Type.DATE, DATE],
  [Type.TIME, { kind: 'time', unit: 'microsecond' }],
  [Type.TIME_NS, { kind: 'time', unit: 'nanosecond' }],
  [Type.TIMESTAMP, TIMESTAMP],
  [Type.TIMESTAMP_TZ, TIMESTAMPTZ],
  [Type.TIMESTAMP_S, { kind: 'timestamp', unit: 'second', zoned: false }],
  [Type.TIMESTAMP_MS, { kind: 'timestamp', unit: 'millisecond', zoned: false }],
  [Type.TIMESTAMP_NS, { kind: 'timestamp', unit: 'nanosecond', zoned: false }],
  [Type.INTERVAL, { kind: 'interval' }],
]);

const TEXT_TYPES = new Set<number>([Type.UUID, Type.ENUM, Type.BIT, Type.BIGNUM, Type.TIME_TZ, Type.GEOMETRY]);
const WIDE_DECIMAL: DataType = { kind: 'decimal', precision: 39, scale: 0 };

const plain = (arrow: DataType): ColumnType => ({
  arrow,
  children: [],
  readable: true,
  readAs: engineTypeName(arrow),
  exact: true,
});

/** The types that their id alone describes, as far as reading them goes. */
export const TYPES_BY_ID: ReadonlyMap<number, ColumnType> = new Map([
  ...[...PLAIN_TYPES].map(([id, arrow]) => [id, plain(arrow)] as const),
  [Type.VARCHAR, { ...plain(UTF8), exact: false }],
]);

const castTo = (readAs: string): ColumnType => ({ arrow: UTF8, children: [], readable: false, readAs, exact: false });

const nested = (arrow: DataType, children: readonly ColumnType[], readAs: string): ColumnType => ({
  arrow,
  children,
  readAs,
  readable: children.every((child) => child.readable),
  exact: children.every((child) => child.exact),
});

function members(keyword: 'STRUCT' | 'UNION', names: readonly string[], children: readonly ColumnType[]): ColumnType {
  // DataFusion names the fields of `struct(a, b)` by position.
  const fields: Schema = children.map((child, index) => ({ name: names[index] || `c${index}`, type: child.arrow }));
  const list = fields.map((field, index) => `${quoteIdentifier(field.name)} ${children[index]?.readAs}`).join(', ');
  const arrow: DataType = keyword === 'STRUCT' ? { kind: 'struct', fields } : { kind: 'union', members: fields };
  const type = nested(arrow, children, `${keyword}(${list})`);
  return { ...type, exact: type.exact && !names.includes('') };
}

const times = <Item>(length: number, item: (index: number) => Item): Item[] =>
  Array.from({ length }, (_, at) => item(at));

export function columnType(logical: LogicalType, wideIntegers: boolean): ColumnType {
  const id = duckdb.get_type_id(logical);
  const simple = PLAIN_TYPES.get(id);
  if (simple) return plain(simple);
  if (TEXT_TYPES.has(id)) return castTo('VARCHAR');
  const inner = (type: LogicalType): ColumnType => columnType(type, wideIntegers);
  switch (id) {
    case Type.VARCHAR:
      return { ...plain(UTF8), exact: duckdb.logical_type_get_alias(logical) === null };
    case Type.TIMESTAMP_TZ_NS:
      return { ...castTo('TIMESTAMPTZ'), arrow: TIMESTAMPTZ };
    case Type.VARIANT:
      return castTo('JSON');
    case Type.SQLNULL:
      return { ...plain({ kind: 'null' }), exact: false };
    case Type.DECIMAL:
      return plain({ kind: 'decimal', precision: duckdb.decimal_width(logical), scale: duckdb.decimal_scale(logical) });
    case Type.HUGEINT:
    case Type.UHUGEINT: {
      const [wide, readAs] =
        id === Type.HUGEINT ? (['signed', 'HUGEINT'] as const) : (['unsigned', 'UHUGEINT'] as const);
      return { arrow: wideIntegers ? WIDE_DECIMAL : INT64, wide, children: [], readable: true, readAs, exact: false };
    }
    case Type.LIST: {
      const item = inner(duckdb.list_type_child_type(logical));
      return nested({ kind: 'list', item: item.arrow }, [item], `${item.readAs}[]`);
    }
    case Type.ARRAY: {
      const item = inner(duckdb.array_type_child_type(logical));
      const size = duckdb.array_type_array_size(logical);
      return nested({ kind: 'fixedList', item: item.arrow, size }, [item], `${item.readAs}[${size}]`);
    }
    case Type.MAP: {
      const key = inner(duckdb.map_type_key_type(logical));
      const value = inner(duckdb.map_type_value_type(logical));
      const entry = members('STRUCT', ['key', 'value'], [key, value]);
      return nested(
        { kind: 'map', key: key.arrow, value: value.arrow },
        [entry],
        `MAP(${key.readAs}, ${value.readAs})`,
      );
    }
    case Type.STRUCT: {
      const count = duckdb.struct_type_child_count(logical);
      const names = times(count, (index) => duckdb.struct_type_child_name(logical, index));
      return members(
        'STRUCT',
        names,
        times(count, (index) => inner(duckdb.struct_type_child_type(logical, index))),
      );
    }
    case Type.UNION: {
      const count = duckdb.union_type_member_count(logical);
      const names = times(count, (index) => duckdb.union_type_member_name(logical, index));
      return members(
        'UNION',
        names,
        times(count, (index) => inner(duckdb.union_type_member_type(logical, index))),
      );
    }
    default:
      throw new SpiceError('invalid_query', 'A result column has a type that Arrow cannot carry. Cast it to VARCHAR.');
  }
}

export interface ResultColumn {
  readonly name: string;
  readonly type: ColumnType;
}

export const schemaOf = (columns: readonly ResultColumn[]): Schema =>
  columns.map(({ name, type }) => ({ name, type: type.arrow }));

/** The query with each unreadable column cast, by position because names may repeat. */
export function readableQuery(sql: string, columns: readonly ResultColumn[]): string {
  const list = columns.map(({ type }, at) => (type.readable ? `#${at + 1}` : `CAST(#${at + 1} AS ${type.readAs})`));
  return `SELECT ${list.join(', ')} FROM (${sql})`;
}
