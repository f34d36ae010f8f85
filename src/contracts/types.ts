export type TimeUnit = 'second' | 'millisecond' | 'microsecond' | 'nanosecond';

/**
 * The Arrow types that the runtime carries. Each has exactly one engine type and one memory layout
 * (see `Column`), so a value means the same wherever it is stored.
 */
export type DataType =
  | { readonly kind: 'null' }
  | { readonly kind: 'boolean' }
  | { readonly kind: 'int'; readonly bits: 8 | 16 | 32 | 64; readonly signed: boolean }
  | { readonly kind: 'float'; readonly bits: 32 | 64 }
  /** Decimal128 up to precision 38. Above that Decimal256, which only results use. */
  | { readonly kind: 'decimal'; readonly precision: number; readonly scale: number }
  | { readonly kind: 'utf8' }
  | { readonly kind: 'binary' }
  /** Date32. */
  | { readonly kind: 'date' }
  /** Time64. */
  | { readonly kind: 'time'; readonly unit: 'microsecond' | 'nanosecond' }
  /** A zoned timestamp is an instant in microseconds, announced as UTC. Only a query's result may name another `zone`. */
  | { readonly kind: 'timestamp'; readonly unit: TimeUnit; readonly zoned: boolean; readonly zone?: string }
  /** Interval(MonthDayNano). */
  | { readonly kind: 'interval' }
  | { readonly kind: 'list'; readonly item: DataType }
  | { readonly kind: 'fixedList'; readonly item: DataType; readonly size: number }
  | { readonly kind: 'struct'; readonly fields: Schema }
  | { readonly kind: 'map'; readonly key: DataType; readonly value: DataType }
  /** A sparse union whose type ids are the members' positions. */
  | { readonly kind: 'union'; readonly members: Schema };

/** Every field is nullable, so an announced schema cannot differ from the streamed one in that. */
export interface Field {
  readonly name: string;
  readonly type: DataType;
}

export type Schema = readonly Field[];

export const BOOLEAN: DataType = { kind: 'boolean' };
export const INT32: DataType = { kind: 'int', bits: 32, signed: true };
export const INT64: DataType = { kind: 'int', bits: 64, signed: true };
export const UINT32: DataType = { kind: 'int', bits: 32, signed: false };
export const UINT64: DataType = { kind: 'int', bits: 64, signed: false };
export const FLOAT32: DataType = { kind: 'float', bits: 32 };
export const FLOAT64: DataType = { kind: 'float', bits: 64 };
export const UTF8: DataType = { kind: 'utf8' };
export const BINARY: DataType = { kind: 'binary' };
export const DATE: DataType = { kind: 'date' };
export const TIMESTAMP: DataType = { kind: 'timestamp', unit: 'microsecond', zoned: false };
export const TIMESTAMPTZ: DataType = { kind: 'timestamp', unit: 'microsecond', zoned: true };

const capitalised = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);
const fieldList = (fields: Schema): string =>
  fields.map((field) => `${field.name} ${arrowTypeName(field.type)}`).join(', ');

/** The name that `DESCRIBE` and error messages show, such as `Decimal128(10, 2)`. */
export function arrowTypeName(type: DataType): string {
  switch (type.kind) {
    case 'null':
    case 'boolean':
    case 'utf8':
    case 'binary':
      return capitalised(type.kind);
    case 'int':
      return `${type.signed ? '' : 'U'}Int${type.bits}`;
    case 'float':
      return `Float${type.bits}`;
    case 'decimal':
      return `Decimal${type.precision > 38 ? 256 : 128}(${type.precision}, ${type.scale})`;
    case 'date':
      return 'Date32';
    case 'time':
      return `Time64(${capitalised(type.unit)})`;
    case 'timestamp':
      return `Timestamp(${capitalised(type.unit)}, ${type.zoned ? `Some("${type.zone ?? 'UTC'}")` : 'None'})`;
    case 'interval':
      return 'Interval(MonthDayNano)';
    case 'list':
      return `List(${arrowTypeName(type.item)})`;
    case 'fixedList':
      return `FixedSizeList(${type.size} x ${arrowTypeName(type.item)})`;
    case 'struct':
      return `Struct(${fieldList(type.fields)})`;
    case 'map':
      return `Map(${arrowTypeName(type.key)}, ${arrowTypeName(type.value)})`;
    case 'union':
      return `Union(${fieldList(type.members)})`;
  }
}

export const sameType = (a: DataType, b: DataType): boolean => a === b || arrowTypeName(a) === arrowTypeName(b);

/** Column by column, whatever their names. */
export const sameColumnTypes = (a: Schema, b: Schema): boolean =>
  a.length === b.length && a.every(({ type }, at) => sameType(type, (b[at] as Field).type));
