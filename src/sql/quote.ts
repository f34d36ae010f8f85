import type { DataType, Schema } from '../contracts/types.ts';

export const quoteIdentifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** A string constant in the engine's dialect. SQL text cannot hold a NUL, so that is spelt as a call. */
export function quoteString(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\0') ? `(${quoted.replaceAll('\0', "' || chr(0) || '")})` : quoted;
}

const INTEGERS = { 8: 'TINYINT', 16: 'SMALLINT', 32: 'INTEGER', 64: 'BIGINT' } as const;
const TIMESTAMPS = {
  second: 'TIMESTAMP_S',
  millisecond: 'TIMESTAMP_MS',
  microsecond: 'TIMESTAMP',
  nanosecond: 'TIMESTAMP_NS',
} as const;

/** `"a" INTEGER, "b" VARCHAR` */
export const columnDefinitions = (fields: Schema): string =>
  fields.map((field) => `${quoteIdentifier(field.name)} ${engineTypeName(field.type)}`).join(', ');

/** The one engine type that holds an Arrow type. */
export function engineTypeName(type: DataType): string {
  switch (type.kind) {
    case 'null':
      return 'INTEGER';
    case 'boolean':
      return 'BOOLEAN';
    case 'int':
      return (type.signed ? '' : 'U') + INTEGERS[type.bits];
    case 'float':
      return type.bits === 32 ? 'FLOAT' : 'DOUBLE';
    case 'decimal':
      return `DECIMAL(${type.precision},${type.scale})`;
    case 'utf8':
      return 'VARCHAR';
    case 'binary':
      return 'BLOB';
    case 'date':
      return 'DATE';
    case 'time':
      return type.unit === 'nanosecond' ? 'TIME_NS' : 'TIME';
    case 'timestamp':
      return type.zoned ? 'TIMESTAMPTZ' : TIMESTAMPS[type.unit];
    case 'interval':
      return 'INTERVAL';
    case 'list':
      return `${engineTypeName(type.item)}[]`;
    case 'fixedList':
      return `${engineTypeName(type.item)}[${type.size}]`;
    case 'struct':
      return `STRUCT(${columnDefinitions(type.fields)})`;
    case 'map':
      return `MAP(${engineTypeName(type.key)}, ${engineTypeName(type.value)})`;
    case 'union':
      return `UNION(${columnDefinitions(type.members)})`;
  }
}

/** The text of a string literal. */
export const unquoteString = (literal: string): string => literal.slice(1, -1).replaceAll("''", "'");
