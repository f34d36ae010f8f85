// The columns of plain JSON objects.

import { SpiceError } from '../../src/contracts/errors.ts';
import type { DataType, Schema } from '../../src/contracts/types.ts';
import type { JsonObject } from '../../src/encoding/exact-json.ts';
import { observe } from '../../src/files/formats/json-observe.ts';
import { MAX_MEMBERS, type ObjectShape, type Shape, typeOf } from '../../src/files/formats/json-shape.ts';

const recordShape = (fields: Schema): ObjectShape => ({
  kind: 'object',
  members: new Map(fields.map(({ name, type }) => [name, shapeOf(type)])),
});

function shapeOf(type: DataType): Shape {
  if (type.kind === 'struct') return recordShape(type.fields);
  if (type.kind === 'list') return { kind: 'list', item: shapeOf(type.item) };
  if (type.kind === 'int') return { kind: 'integer' };
  return { kind: type.kind === 'boolean' || type.kind === 'float' ? type.kind : 'text' };
}

/** The narrowest columns that hold both `known` and the objects, which were parsed exactly. */
export function inferColumns(known: Schema, objects: readonly JsonObject[]): Schema {
  const { members } = objects.reduce<Shape>(observe, recordShape(known)) as ObjectShape;
  return [...members].map(([name, shape]) => ({ name, type: typeOf(shape) }));
}

/** The columns that can stand together in a table. Of names that differ only in case, the first stays. */
export function usableColumns(columns: Schema): Schema {
  const taken = new Set(['']);
  return columns.filter(({ name }) => !taken.has(name.toLowerCase()) && taken.add(name.toLowerCase()));
}

export function checkWidth(columns: Schema, topic: string): void {
  if (columns.length <= MAX_MEMBERS) return;
  const problem = `The messages of the topic '${topic}' have over ${MAX_MEMBERS} keys, which is the limit for columns.`;
  throw new SpiceError('source', problem);
}
