import {
  BINARY,
  BOOLEAN,
  DATE,
  type DataType,
  FLOAT64,
  INT32,
  INT64,
  TIMESTAMP,
  TIMESTAMPTZ,
  UTF8,
} from '../../contracts/types.ts';

export interface PgType {
  readonly oid: number;
  readonly name: string;
  /** As `format_type` spells it. */
  readonly sqlName: string;
  /** -1 where it varies. */
  readonly size: number;
  readonly category: string;
  readonly arrayOid: number;
  /** What a parameter of this type becomes. */
  readonly engine: DataType;
  readonly element?: PgType;
}

// biome-ignore format: a table
const SCALARS = ([
  [16, 'bool', 'boolean', 1, 'B', 1000, BOOLEAN],
  [17, 'bytea', 'bytea', -1, 'U', 1001, BINARY],
  [19, 'name', 'name', 64, 'S', 1003, UTF8],
  [20, 'int8', 'bigint', 8, 'N', 1016, INT64],
  [21, 'int2', 'smallint', 2, 'N', 1005, { kind: 'int', bits: 16, signed: true }],
  [23, 'int4', 'integer', 4, 'N', 1007, INT32],
  [25, 'text', 'text', -1, 'S', 1009, UTF8],
  [26, 'oid', 'oid', 4, 'N', 1028, INT64],
  [114, 'json', 'json', -1, 'U', 199, UTF8],
  [700, 'float4', 'real', 4, 'N', 1021, { kind: 'float', bits: 32 }],
  [701, 'float8', 'double precision', 8, 'N', 1022, FLOAT64],
  [1042, 'bpchar', 'character', -1, 'S', 1014, UTF8],
  [1043, 'varchar', 'character varying', -1, 'S', 1015, UTF8],
  [1082, 'date', 'date', 4, 'D', 1182, DATE],
  [1083, 'time', 'time without time zone', 8, 'D', 1183, { kind: 'time', unit: 'microsecond' }],
  [1114, 'timestamp', 'timestamp without time zone', 8, 'D', 1115, TIMESTAMP],
  [1184, 'timestamptz', 'timestamp with time zone', 8, 'D', 1185, TIMESTAMPTZ],
  [1186, 'interval', 'interval', 16, 'T', 1187, { kind: 'interval' }],
  [1700, 'numeric', 'numeric', -1, 'N', 1231, { kind: 'decimal', precision: 38, scale: 10 }],
  [2950, 'uuid', 'uuid', 16, 'U', 2951, UTF8],
  [3802, 'jsonb', 'jsonb', -1, 'U', 3807, UTF8],
] as const).map(([oid, name, sqlName, size, category, arrayOid, engine]): PgType => ({ oid, name, sqlName, size, category, arrayOid, engine }));

const arrayOf = (element: PgType): PgType => ({
  oid: element.arrayOid,
  name: `_${element.name}`,
  sqlName: `${element.sqlName}[]`,
  size: -1,
  category: 'A',
  arrayOid: 0,
  engine: { kind: 'list', item: element.engine },
  element,
});

export const PG_TYPES: readonly PgType[] = [...SCALARS, ...SCALARS.map(arrayOf)];

const BY_NAME = new Map(PG_TYPES.map((type) => [type.name, type]));

export const typeByOid = (oid: number): PgType | undefined => PG_TYPES.find((type) => type.oid === oid);

function nameOf(type: DataType): string {
  switch (type.kind) {
    case 'int': {
      const bits = type.signed ? type.bits : 2 * type.bits;
      return bits > 64 ? 'numeric' : `int${Math.max(bits, 16) / 8}`;
    }
    case 'float':
      return `float${type.bits / 8}`;
    case 'timestamp':
      return type.zoned ? 'timestamptz' : 'timestamp';
    case 'list':
    case 'fixedList': {
      // Postgres's arrays of arrays must be rectangular.
      const item = nameOf(type.item);
      return item === 'json' || item.startsWith('_') ? 'json' : `_${item}`;
    }
    case 'struct':
    case 'map':
    case 'union':
      return 'json';
    default:
      return {
        null: 'text',
        utf8: 'text',
        boolean: 'bool',
        binary: 'bytea',
        decimal: 'numeric',
        date: 'date',
        time: 'time',
        interval: 'interval',
      }[type.kind];
  }
}

/** The Postgres type that a column is announced as. */
export const pgTypeOf = (type: DataType): PgType => BY_NAME.get(nameOf(type)) as PgType;

export const modifierOf = (type: DataType): number =>
  type.kind === 'decimal' ? ((type.precision << 16) | type.scale) + 4 : -1;
