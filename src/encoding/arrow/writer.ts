import { Builder } from 'flatbuffers';
import type { Batch } from '../../contracts/batch.ts';
import type { DataType, Field, Schema } from '../../contracts/types.ts';
import { childFields, valueWidth } from '../layout.ts';
import { CONTINUATION, IntervalUnit, MessageKind, paddingAfter, TIME_UNITS, TypeId, Version } from './ids.ts';
import { bodyOf, lengthOf } from './write-body.ts';

export interface BatchMessage {
  readonly header: Uint8Array;
  /** The batches' own buffers, with padding between them. */
  readonly body: Uint8Array[];
  readonly bodyLength: number;
}

/** A flatbuffer table's fields, by position. Those left out keep their default. */
type Slot = readonly [kind: 'int8' | 'int16' | 'int32' | 'int64' | 'offset', value: number] | undefined;

function table(builder: Builder, ...slots: Slot[]): number {
  builder.startObject(slots.length);
  slots.forEach((slot, index) => {
    if (!slot) return;
    const [kind, value] = slot;
    if (kind === 'int8') builder.addInt8(value);
    else if (kind === 'int16') builder.addInt16(value);
    else if (kind === 'int32') builder.addInt32(value);
    else if (kind === 'int64') builder.addInt64(BigInt(value));
    else builder.addOffset(value);
    builder.slot(index);
  });
  return builder.endObject();
}

function vector(builder: Builder, kind: 'int32' | 'offset', items: readonly number[]): Slot {
  builder.startVector(4, items.length, 4);
  for (const item of items.toReversed()) kind === 'int32' ? builder.addInt32(item) : builder.addOffset(item);
  return ['offset', builder.endVector()];
}

/** A vector of structs of two 64-bit numbers, which field nodes and buffers both are. */
function pairVector(builder: Builder, numbers: readonly number[]): Slot {
  builder.startVector(16, numbers.length / 2, 8);
  for (const number of numbers.toReversed()) {
    builder.writeInt32(Math.floor(number / 2 ** 32));
    builder.writeInt32(number | 0);
  }
  return ['offset', builder.endVector()];
}

function message(builder: Builder, kind: number, header: number, bodyLength: number): Uint8Array {
  builder.finish(table(builder, ['int16', Version.v5], ['int8', kind], ['offset', header], ['int64', bodyLength]));
  return builder.asUint8Array();
}

function typeSlots(builder: Builder, type: DataType): Slot[] {
  switch (type.kind) {
    case 'int':
      return [
        ['int32', type.bits],
        ['int8', Number(type.signed)],
      ];
    case 'float':
      return [['int16', type.bits / 32]];
    case 'decimal':
      return [type.precision, type.scale, valueWidth(type) * 8].map((value) => ['int32', value]);
    case 'date':
      return [['int16', 0]];
    case 'time':
      return [
        ['int16', TIME_UNITS.indexOf(type.unit)],
        ['int32', 64],
      ];
    case 'timestamp':
      return [
        ['int16', TIME_UNITS.indexOf(type.unit)],
        type.zoned ? ['offset', builder.createString(type.zone ?? 'UTC')] : undefined,
      ];
    case 'interval':
      return [['int16', IntervalUnit.monthDayNano]];
    case 'fixedList':
      return [['int32', type.size]];
    case 'union':
      return [undefined, vector(builder, 'int32', [...type.members.keys()])];
    default:
      return [];
  }
}

/** Arrow forbids NULL in a map's entries and in their keys, and nowhere else. */
type Role = 'entries' | 'key' | 'other';

function fieldTable(builder: Builder, { name, type }: Field, role: Role): number {
  const children = childFields(type).map((child, index) =>
    fieldTable(builder, child, type.kind === 'map' ? 'entries' : role === 'entries' && index === 0 ? 'key' : 'other'),
  );
  return table(
    builder,
    ['offset', builder.createString(Buffer.from(name))],
    ['int8', Number(role === 'other')],
    ['int8', TypeId[type.kind]],
    ['offset', table(builder, ...typeSlots(builder, type))],
    undefined,
    vector(builder, 'offset', children),
  );
}

/** The schema as a flatbuffer Message, which is what `FlightData.data_header` holds. */
export function schemaHeader(schema: Schema): Uint8Array {
  const builder = new Builder(1024);
  const fields = schema.map((field) => fieldTable(builder, field, 'other'));
  return message(builder, MessageKind.schema, table(builder, undefined, vector(builder, 'offset', fields)), 0);
}

/** A header as it stands in an IPC stream: after a continuation mark and its length, and padded. */
export function encapsulated(header: Uint8Array): Uint8Array {
  const length = header.length + paddingAfter(header.length);
  const bytes = new Uint8Array(8 + length);
  new Int32Array(bytes.buffer).set([CONTINUATION, length]);
  bytes.set(header, 8);
  return bytes;
}

/** The form that `FlightInfo.schema` holds. */
export const encapsulatedSchema = (schema: Schema): Uint8Array => encapsulated(schemaHeader(schema));

/** Making a builder takes longer than a small batch's header. */
const batchBuilder = new Builder(1024);

/** One record batch that holds the rows of all `batches`. */
export function batchMessage(schema: Schema, ...batches: readonly Batch[]): BatchMessage {
  const { nodes, buffers, body, bodyLength } = bodyOf(schema, batches);
  const builder = batchBuilder;
  builder.clear();
  const header = table(builder, ['int64', lengthOf(batches)], pairVector(builder, nodes), pairVector(builder, buffers));
  return { header: Buffer.from(message(builder, MessageKind.recordBatch, header, bodyLength)), body, bodyLength };
}
