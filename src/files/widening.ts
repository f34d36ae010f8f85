/* The one place that decides which type holds a column whose files declare different ones. */
import { type DataType, FLOAT64, type Schema, sameType, type TimeUnit } from '../contracts/types.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../sql/quote.ts';

const UNITS: readonly TimeUnit[] = ['second', 'millisecond', 'microsecond', 'nanosecond'];
const INTEGER_DIGITS = { 8: 3, 16: 5, 32: 10, 64: 19 } as const;
const FLOAT_DIGITS = 15;
export const DECIMAL_DIGITS = 38;

export const findNamed = <Item extends { readonly name: string }>(items: readonly Item[], name: string) =>
  items.find((item) => item.name === name) ?? items.find((item) => item.name.toLowerCase() === name.toLowerCase());

function digitsOf(type: DataType): { whole: number; scale: number } | undefined {
  if (type.kind === 'decimal') return { whole: type.precision - type.scale, scale: type.scale };
  if (type.kind !== 'int') return undefined;
  return { whole: INTEGER_DIGITS[type.bits] + Number(type.bits === 64 && !type.signed), scale: 0 };
}

function widerNumber(a: DataType, b: DataType): DataType | undefined {
  if (a.kind === 'int' && b.kind === 'int') {
    const signed = a.signed || b.signed;
    const bits = Math.max(...[a, b].map((type) => (type.signed === signed ? type.bits : type.bits * 2)));
    if (bits <= 64) return { kind: 'int', bits: bits as 64, signed };
  }
  if (a.kind === 'float' || b.kind === 'float') {
    const fits = (type: DataType): boolean =>
      type.kind === 'float' || type.kind === 'int' || (type.kind === 'decimal' && type.precision <= FLOAT_DIGITS);
    return fits(a) && fits(b) ? FLOAT64 : undefined;
  }
  const first = digitsOf(a);
  const second = digitsOf(b);
  if (!first || !second) return undefined;
  const scale = Math.max(first.scale, second.scale);
  const precision = Math.max(first.whole, second.whole) + scale;
  return precision <= DECIMAL_DIGITS ? { kind: 'decimal', precision, scale } : undefined;
}

function widerFields(a: Schema, b: Schema): Schema | undefined {
  const fields = [...a, ...b.filter(({ name }) => !findNamed(a, name))].map(({ name, type }) => ({
    name,
    type: widerType(type, findNamed(b, name)?.type ?? type),
  }));
  return fields.every(({ type }) => type) ? (fields as Schema) : undefined;
}

/** The narrowest type that holds the values of both, if there is one. Struct fields keep the names and order of `a`. */
export function widerType(a: DataType, b: DataType): DataType | undefined {
  if (b.kind === 'null' || sameType(a, b)) return a;
  if (a.kind === 'null') return b;
  if ('item' in a && 'item' in b) {
    const item = widerType(a.item, b.item);
    return item && { kind: 'list', item };
  }
  if (a.kind === 'struct' && b.kind === 'struct') {
    const fields = widerFields(a.fields, b.fields);
    return fields && { kind: 'struct', fields };
  }
  if (a.kind === 'map' && b.kind === 'map') {
    const key = widerType(a.key, b.key);
    const value = widerType(a.value, b.value);
    return key && value && { kind: 'map', key, value };
  }
  if (a.kind === 'time' && b.kind === 'time') return { kind: 'time', unit: 'nanosecond' };
  if (a.kind === 'timestamp' && b.kind === 'timestamp') {
    if (a.zoned !== b.zoned) return undefined;
    return UNITS.indexOf(a.unit) > UNITS.indexOf(b.unit) ? a : b;
  }
  if (a.kind === 'date' || b.kind === 'date') return [a, b].find((type) => type.kind === 'timestamp' && !type.zoned);
  return widerNumber(a, b);
}

export interface Typed {
  readonly sql: string;
  readonly type: DataType;
}

/** Rebuilds a list, map or struct from what `change` makes of its parts, in order. Undefined for any other value. */
function mapParts(value: Typed, change: (part: Typed, name: string) => Typed): Typed | undefined {
  const { sql, type } = value;
  if (type.kind === 'struct') {
    const parts = partsOf(value, type.fields).map((part) => ({ name: part.name, ...change(part, part.name) }));
    return structOf(sql, parts);
  }
  if ('item' in type) {
    const item = change({ sql: 'item', type: type.item }, 'item');
    return { sql: `list_transform(${sql}, lambda item: ${item.sql})`, type: { ...type, item: item.type } };
  }
  if (type.kind !== 'map') return undefined;
  const key = change({ sql: "entry['key']", type: type.key }, 'key');
  const mapped = change({ sql: "entry['value']", type: type.value }, 'value');
  return {
    sql: `map_from_entries(list_transform(map_entries(${sql}), lambda entry: {'key': ${key.sql}, 'value': ${mapped.sql}}))`,
    type: { kind: 'map', key: key.type, value: mapped.type },
  };
}

const partsOf = ({ sql }: Typed, fields: Schema) =>
  fields.map(({ name, type }) => ({ name, type, sql: `struct_extract(${sql}, ${quoteString(name)})` }));

const structOf = (source: string, parts: readonly (Typed & { name: string })[]): Typed => ({
  sql: `CASE WHEN ${source} IS NOT NULL THEN struct_pack(${parts.map(({ name, sql }) => `${quoteIdentifier(name)} := ${sql}`)}) END`,
  type: { kind: 'struct', fields: parts.map(({ name, type }) => ({ name, type })) },
});

/** Changes the plain values within a value, depth first. If `change` returns each as it is, so does this. */
export function mapLeaves(value: Typed, change: (leaf: Typed) => Typed): Typed {
  let isChanged = false;
  const rebuilt = mapParts(value, (part) => {
    const changed = mapLeaves(part, change);
    isChanged ||= changed !== part;
    return changed;
  });
  if (!rebuilt) return change(value);
  return isChanged ? rebuilt : value;
}

/** The engine's zoned type holds microseconds, so finer instants are served as their time in UTC. */
export const servedType = (type: DataType): DataType =>
  mapLeaves({ sql: '', type }, (leaf) =>
    leaf.type.kind === 'timestamp' && leaf.type.zoned && leaf.type.unit === 'nanosecond'
      ? { sql: '', type: { ...leaf.type, zoned: false } }
      : leaf,
  ).type;

/** SQL for a value as the wider type `to`. It fails sooner than round an integer. */
export function widenedSql(value: Typed, to: DataType, column: string): string {
  const { sql, type } = value;
  const cast = (inner: string): string => `CAST(${inner} AS ${engineTypeName(to)})`;
  if (type.kind === 'null') return cast('NULL');
  if (sameType(type, to)) return cast(sql);
  if (type.kind === 'struct' && to.kind === 'struct') {
    const parts = partsOf(value, type.fields);
    const widened = to.fields.map((field) => ({
      ...field,
      sql: widenedSql(findNamed(parts, field.name) ?? { sql, type: { kind: 'null' } }, field.type, column),
    }));
    return structOf(sql, widened).sql;
  }
  if (type.kind === 'timestamp' && type.zoned) return cast(`make_timestamp(epoch_us(${sql}::TIMESTAMPTZ))`);
  if (type.kind === 'int' && type.bits === 64 && to.kind === 'float') {
    const problem = `The column '${column}' is Float64 in some files, which would round an integer of another. Write the column as one type. The integer is `;
    return `CASE WHEN ${cast(sql)}::HUGEINT <> ${sql} THEN error(${quoteString(problem)} || ${sql}) ELSE ${cast(sql)} END`;
  }
  const target = (name: string): DataType => (to as unknown as Record<string, DataType>)[name] as DataType;
  const rebuilt = mapParts(value, (part, name) => ({
    sql: widenedSql(part, target(name), column),
    type: target(name),
  }));
  return cast(rebuilt?.sql ?? sql);
}
