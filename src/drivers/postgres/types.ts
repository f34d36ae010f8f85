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
import { TypeId } from './type-ids.ts';

/** A use of a type. The modifier holds a numeric's digits, and is negative when none were declared. */
export interface TypeUse {
  readonly typeId: number;
  readonly modifier: number;
  /** As declared for an array. Postgres does not enforce it. */
  readonly dimensions?: number | undefined;
}

/** What the server's catalog says of a type. */
export interface TypeDefinition {
  readonly name: string;
  readonly kind: 'domain' | 'enum' | 'array' | 'composite' | 'other';
  /** A domain's base, an array's item or a composite's members. */
  readonly parts: readonly (TypeUse & { readonly name: string })[];
  /** An enum's. */
  readonly labels: readonly string[];
}

export interface MappedType {
  readonly type: DataType;
  /** Spice counts the type as unsupported, so `unsupported_type_action` applies to it when that is set. */
  readonly optional?: boolean | undefined;
}

const MAX_PRECISION = 38;
const UNCONSTRAINED_NUMERIC: DataType = { kind: 'decimal', precision: MAX_PRECISION, scale: 20 };

const BUILT_IN = new Map<number, DataType>([
  [TypeId.bool, BOOLEAN],
  [TypeId.int2, { kind: 'int', bits: 16, signed: true }],
  [TypeId.int4, INT32],
  [TypeId.int8, INT64],
  [TypeId.oid, { kind: 'int', bits: 32, signed: false }],
  [TypeId.money, INT64],
  [TypeId.float4, { kind: 'float', bits: 32 }],
  [TypeId.float8, FLOAT64],
  [TypeId.text, UTF8],
  [TypeId.varchar, UTF8],
  [TypeId.bpchar, UTF8],
  [TypeId.name, UTF8],
  [TypeId.uuid, UTF8],
  [TypeId.json, UTF8],
  [TypeId.bytea, BINARY],
  [TypeId.date, DATE],
  [TypeId.time, { kind: 'time', unit: 'microsecond' }],
  [TypeId.timestamp, TIMESTAMP],
  [TypeId.timestamptz, TIMESTAMPTZ],
  [TypeId.interval, { kind: 'interval' }],
  [TypeId.point, { kind: 'fixedList', item: FLOAT64, size: 2 }],
]);

/** Types of extensions have no fixed id. */
const EXTENSION_FORMATS = new Map<string, number>([
  ['citext', TypeId.text],
  ['geometry', TypeId.bytea],
  ['geography', TypeId.bytea],
]);

const KIND_FORMATS = { enum: TypeId.text, array: TypeId.anyarray, composite: TypeId.record };

function numericType(modifier: number): MappedType | undefined {
  if (modifier < 0) return { type: UNCONSTRAINED_NUMERIC };
  const digits = (modifier - 4) >> 16;
  // Eleven signed bits. The scale may be negative, or exceed the precision.
  const declaredScale = ((modifier - 4) << 21) >> 21;
  const scale = Math.max(declaredScale, 0);
  const precision = Math.max(digits - declaredScale, 0) + scale;
  if (precision <= MAX_PRECISION) return { type: { kind: 'decimal', precision, scale } };
  return scale < MAX_PRECISION
    ? { type: { kind: 'decimal', precision: MAX_PRECISION, scale }, optional: true }
    : undefined;
}

/** The types of one database, and their Arrow types. Built-in scalars need no definition. */
export class PostgresTypes {
  readonly definitions = new Map<number, TypeDefinition>();

  /** The type under any domains. */
  resolve(use: TypeUse): TypeUse {
    const definition = this.definitions.get(use.typeId);
    return definition?.kind === 'domain' ? this.resolve(definition.parts[0] as TypeUse) : use;
  }

  /** The built-in type with the same binary format. */
  readonly formatOf = (typeId: number): number => {
    const definition = this.definitions.get(typeId);
    if (!definition) return typeId;
    if (definition.kind === 'domain') return this.formatOf((definition.parts[0] as TypeUse).typeId);
    return definition.kind === 'other'
      ? (EXTENSION_FORMATS.get(definition.name) ?? typeId)
      : KIND_FORMATS[definition.kind];
  };

  /** Undefined when no Arrow type holds it. */
  map(use: TypeUse): MappedType | undefined {
    const { typeId, modifier, dimensions } = this.resolve(use);
    const format = this.formatOf(typeId);
    const parts = this.definitions.get(typeId)?.parts ?? [];
    switch (format) {
      case TypeId.numeric:
        return numericType(modifier);
      case TypeId.jsonb:
        return { type: UTF8, optional: true };
      case TypeId.anyarray: {
        const item = parts[0] && this.map({ typeId: parts[0].typeId, modifier });
        // The items of an array of a domain over arrays would pass for a further dimension.
        if (!item || item.type.kind === 'list') return undefined;
        let type: DataType = { kind: 'list', item: item.type };
        for (let level = 1; level < (dimensions ?? 1); level++) type = { kind: 'list', item: type };
        return { ...item, type };
      }
      case TypeId.record: {
        const members = parts.flatMap((part) => {
          const member = this.map(part);
          return member ? [{ ...member, name: part.name }] : [];
        });
        if (members.length === 0 || members.length < parts.length) return undefined;
        const fields = members.map(({ name, type }) => ({ name, type }));
        return { type: { kind: 'struct', fields }, optional: members.some((member) => member.optional) };
      }
      default: {
        const type = BUILT_IN.get(format);
        return type && { type };
      }
    }
  }
}
