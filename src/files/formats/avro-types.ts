import {
  BINARY,
  BOOLEAN,
  DATE,
  type DataType,
  FLOAT64,
  INT32,
  INT64,
  TIMESTAMPTZ,
  type TimeUnit,
  UTF8,
} from '../../contracts/types.ts';
import type { Cell } from '../../encoding/cells.ts';

/** A schema as a file's header has it. */
export type AvroSchema = string | AvroSchema[] | AvroDefinition;

interface AvroDefinition {
  readonly type: AvroSchema;
  readonly name?: string;
  readonly logicalType?: string;
  readonly precision?: number;
  readonly scale?: number;
  readonly items?: AvroSchema;
  readonly values?: AvroSchema;
  readonly fields?: readonly { readonly name: string; readonly type: AvroSchema }[];
}

/** A type, and the way to its cells from values in which longs are bigints and unions are wrapped. */
export interface AvroReading {
  readonly type: DataType;
  read(value: never): Cell;
}

export const uuidText = (bytes: Buffer): string =>
  bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');

const same = (type: DataType): AvroReading => ({ type, read: (value: Cell) => value });
const scaled = (type: DataType, factor: bigint): AvroReading => ({
  type,
  read: (value: number | bigint) => BigInt(value) * factor,
});
const local = (unit: TimeUnit): AvroReading => same({ kind: 'timestamp', unit, zoned: false });
const TIME: DataType = { kind: 'time', unit: 'microsecond' };

const PRIMITIVES: Readonly<Record<string, DataType>> = {
  null: { kind: 'null' },
  boolean: BOOLEAN,
  int: INT32,
  long: INT64,
  float: { kind: 'float', bits: 32 },
  double: FLOAT64,
  bytes: BINARY,
  fixed: BINARY,
  string: UTF8,
  enum: UTF8,
};

/** By the type and the logical type. As the specification asks, any other pair is read as its plain type. */
const LOGICAL = new Map<string, AvroReading>([
  ['int date', same(DATE)],
  ['int time-millis', scaled(TIME, 1000n)],
  ['long time-micros', same(TIME)],
  ['long timestamp-millis', scaled(TIMESTAMPTZ, 1000n)],
  ['long timestamp-micros', same(TIMESTAMPTZ)],
  ['long timestamp-nanos', local('nanosecond')],
  ['long local-timestamp-millis', local('millisecond')],
  ['long local-timestamp-micros', local('microsecond')],
  ['long local-timestamp-nanos', local('nanosecond')],
  ['fixed uuid', { type: UTF8, read: uuidText }],
  [
    'fixed duration',
    {
      type: { kind: 'interval' },
      read: (bytes: Buffer) => ({
        months: bytes.readUInt32LE(0),
        days: bytes.readUInt32LE(4),
        nanoseconds: BigInt(bytes.readUInt32LE(8)) * 1_000_000n,
      }),
    },
  ],
]);

function decimalOf({ precision = 0, scale = 0 }: AvroDefinition): AvroReading {
  if (precision < 1 || precision > 38) throw new Error(`it has a decimal of ${precision} digits, and the limit is 38`);
  return {
    type: { kind: 'decimal', precision, scale },
    read: (bytes: Buffer) => BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`)),
  };
}

function unionOf(branches: readonly AvroSchema[], readingOf: (schema: AvroSchema) => AvroReading): AvroReading {
  const readings = branches.filter((branch) => branch !== 'null').map(readingOf);
  const [only = same({ kind: 'null' })] = readings;
  if (readings.length > 1) throw new Error('it has a union of several types. Only one type and null is supported');
  return {
    type: only.type,
    read: (wrapped: object | null) => wrapped && only.read(Object.values(wrapped)[0] as never),
  };
}

export function avroReading(root: AvroSchema): AvroReading {
  /** Undefined while a record's own fields are being read. */
  const named = new Map<string, AvroReading | undefined>();
  const shortName = (name: string): string => name.slice(name.lastIndexOf('.') + 1);

  function defined(schema: AvroDefinition): AvroReading {
    const { type, logicalType, items = 'null', values = 'null', fields = [] } = schema;
    if (logicalType === 'decimal' && (type === 'bytes' || type === 'fixed')) return decimalOf(schema);
    if (type === 'array') {
      const item = readingOf(items);
      return { type: { kind: 'list', item: item.type }, read: (list: never[]) => list.map(item.read) };
    }
    if (type === 'map') {
      const { type: value, read } = readingOf(values);
      return {
        type: { kind: 'map', key: UTF8, value },
        read: (map: Record<string, never>) => Object.entries(map).map(([key, each]) => [key, read(each)]),
      };
    }
    if (type !== 'record') return LOGICAL.get(`${type} ${logicalType}`) ?? readingOf(type);
    const members = fields.map(({ name, type: member }) => ({ name, ...readingOf(member) }));
    return {
      type: { kind: 'struct', fields: members.map(({ name, type: member }) => ({ name, type: member })) },
      read: (record: Record<string, never>) => members.map(({ name, read }) => read(record[name] as never)),
    };
  }

  function readingOf(schema: AvroSchema): AvroReading {
    if (Array.isArray(schema)) return unionOf(schema, readingOf);
    if (typeof schema === 'string') {
      const found = Object.hasOwn(PRIMITIVES, schema)
        ? same(PRIMITIVES[schema] as DataType)
        : named.get(shortName(schema));
      if (!found) throw new Error(`its type '${schema}' contains itself, which a column cannot`);
      return found;
    }
    if (schema.name) named.set(shortName(schema.name), undefined);
    const reading = defined(schema);
    if (schema.name) named.set(shortName(schema.name), reading);
    return reading;
  }

  return readingOf(root);
}
