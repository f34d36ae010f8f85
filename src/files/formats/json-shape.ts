import { BOOLEAN, type DataType, FLOAT64, INT64, type Schema, UTF8 } from '../../contracts/types.ts';

/**
 * What has been seen at one place in the records. `text` is strings, and any mixture that no other
 * shape holds. A `long` is an integer that a Float64 would round.
 */
export type Shape =
  | { readonly kind: 'null' | 'boolean' | 'integer' | 'long' | 'float' | 'text' }
  | { readonly kind: 'list'; readonly item: Shape }
  | ObjectShape;

export interface ObjectShape {
  readonly kind: 'object';
  readonly members: Map<string, Shape>;
}

export const NULL_SHAPE: Shape = { kind: 'null' };
const TEXT: Shape = { kind: 'text' };
const SCALARS: Readonly<Record<string, Shape>> = {
  NULL: NULL_SHAPE,
  BOOLEAN: { kind: 'boolean' },
  BIGINT: { kind: 'integer' },
  UBIGINT: { kind: 'integer' },
  HUGEINT: { kind: 'integer' },
  DOUBLE: { kind: 'float' },
};

/** An object with more keys than this is a map of data, not a record. */
export const MAX_MEMBERS = 2000;

function shapeOf(structure: unknown): Shape {
  if (typeof structure === 'string') return SCALARS[structure] ?? TEXT;
  if (Array.isArray(structure)) return { kind: 'list', item: shapeOf(structure[0] ?? 'NULL') };
  const members = Object.entries(structure as object).map(([key, value]) => [key.slice(1), shapeOf(value)] as const);
  return { kind: 'object', members: new Map(members) };
}

/** Reads the output of the engine's `json_structure`. Keys get a prefix, or `JSON.parse` would move numeric ones first. */
export const parseStructure = (text: string): Shape =>
  shapeOf(JSON.parse(text.replace(/"((?:[^"\\]|\\.)*)"(:?)/g, (all, key, colon) => (colon ? `"_${key}":` : all))));

/** The narrowest shape that holds both. It reuses `into`, which the caller gives up. */
export function widen(into: Shape, other: Shape): Shape {
  if (other.kind === 'null') return into;
  if (into.kind === 'null') return structuredClone(other);
  if (into.kind === 'list' && other.kind === 'list') return { kind: 'list', item: widen(into.item, other.item) };
  if (into.kind === 'object' && other.kind === 'object') {
    for (const [key, shape] of other.members) into.members.set(key, widen(into.members.get(key) ?? NULL_SHAPE, shape));
    return into;
  }
  if (into.kind === other.kind) return into;
  const wider = into.kind === 'integer' ? other : other.kind === 'integer' ? into : TEXT;
  return wider.kind === 'float' || wider.kind === 'long' ? wider : TEXT;
}

/** Whether the keys can be the field names of a struct. */
function isRecord({ members }: ObjectShape): boolean {
  const names = new Set([...members.keys()].map((key) => key.toLowerCase()));
  return members.size > 0 && members.size <= MAX_MEMBERS && names.size === members.size && !names.has('');
}

/** What has no better type is text: strings as they are, anything else as JSON. */
export function typeOf(shape: Shape, numbersAsText = false): DataType {
  switch (shape.kind) {
    case 'boolean':
      return BOOLEAN;
    case 'integer':
    case 'long':
      return numbersAsText ? UTF8 : INT64;
    case 'float':
      return numbersAsText ? UTF8 : FLOAT64;
    case 'list':
      return { kind: 'list', item: typeOf(shape.item, numbersAsText) };
    case 'object':
      if (!isRecord(shape)) return UTF8;
      return {
        kind: 'struct',
        fields: [...shape.members].map(([name, member]) => ({ name, type: typeOf(member, numbersAsText) })),
      };
    default:
      return UTF8;
  }
}

export interface TypeMismatch {
  readonly path: readonly string[];
  /** The type that cannot hold the value. Undefined for a key that the schema lacks. */
  readonly expected: DataType | undefined;
}

const HOLDS: Partial<Record<DataType['kind'], readonly Shape['kind'][]>> = {
  boolean: ['boolean'],
  int: ['integer', 'long'],
  float: ['integer', 'float'],
};

/** The first place at which reading `shape` as `type` would lose something. */
export function findMisfit(shape: Shape, type: DataType, path: readonly string[] = []): TypeMismatch | undefined {
  if (shape.kind === 'null' || type.kind === 'utf8' || HOLDS[type.kind]?.includes(shape.kind)) return undefined;
  if (shape.kind === 'list' && type.kind === 'list') return findMisfit(shape.item, type.item, path);
  if (shape.kind !== 'object' || type.kind !== 'struct') return { path, expected: type };
  const types = new Map(type.fields.map((field) => [field.name, field.type]));
  for (const [key, member] of shape.members) {
    const expected = types.get(key);
    const misfit = expected ? findMisfit(member, expected, [...path, key]) : { path: [...path, key], expected };
    if (misfit) return misfit;
  }
  return undefined;
}

/** The columns of these records. A known column keeps its type where the values fit it. */
export function fieldsOf({ members }: ObjectShape, known: Schema): Schema {
  return [...members].map(([name, shape]) => {
    const type = known.find((field) => field.name === name)?.type;
    return { name, type: type && !findMisfit(shape, type) ? type : typeOf(shape) };
  });
}

/** The way to a number inside a record: a key, or null for the items of a list. */
export type Steps = readonly (string | null)[];

export function numberPlaces(shape: Shape, steps: Steps = []): Steps[] {
  if (shape.kind === 'list') return numberPlaces(shape.item, [...steps, null]);
  if (shape.kind === 'object' && isRecord(shape)) {
    return [...shape.members].flatMap(([key, member]) => numberPlaces(member, [...steps, key]));
  }
  return ['integer', 'long', 'float'].includes(shape.kind) ? [steps] : [];
}

/** The shape of a record that has `leaf` at one place and nothing else. */
export const shapeAt = (steps: Steps, leaf: Shape): Shape =>
  steps.reduceRight<Shape>(
    (inner, key) =>
      key === null ? { kind: 'list', item: inner } : { kind: 'object', members: new Map([[key, inner]]) },
    leaf,
  );
