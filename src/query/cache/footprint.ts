import type { DataType, Schema } from '../../contracts/types.ts';

/*
 * What the cache's objects take beyond their payload: heap objects, hash table slots and the native
 * records behind a buffer. test/cache/memory.test.ts checks these against the real heap.
 */
export const ENTRY_OVERHEAD = 640;
export const TABLE_OVERHEAD = 16;
export const ENCODING_OVERHEAD = 160;
const BUFFER_OVERHEAD = 384;
const KEY_OVERHEAD = 128;
const FIELD_OVERHEAD = 64;
const TYPE_OVERHEAD = 56;

/** A string takes two bytes a character as soon as one of them is outside Latin-1. */
export const keyFootprint = (key: string): number => KEY_OVERHEAD + 2 * key.length;

export const buffersFootprint = (buffers: readonly Uint8Array[]): number =>
  buffers.reduce((sum, buffer) => sum + BUFFER_OVERHEAD + buffer.length, 0);

function childrenFootprint(type: DataType): number {
  switch (type.kind) {
    case 'list':
    case 'fixedList':
      return typeFootprint(type.item);
    case 'map':
      return typeFootprint(type.key) + typeFootprint(type.value);
    case 'struct':
      return schemaFootprint(type.fields);
    case 'union':
      return schemaFootprint(type.members);
    default:
      return 0;
  }
}

const typeFootprint = (type: DataType): number => TYPE_OVERHEAD + childrenFootprint(type);

export const schemaFootprint = (schema: Schema): number =>
  schema.reduce((sum, { name, type }) => sum + FIELD_OVERHEAD + 2 * name.length + typeFootprint(type), 0);
