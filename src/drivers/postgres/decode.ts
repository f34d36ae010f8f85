import type { Batch, Column } from '../../contracts/batch.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { arrowTypeName, type DataType, FLOAT64, type Schema } from '../../contracts/types.ts';
import { columnFromCells } from '../../encoding/cells.ts';
import { exactNumbers, numericFloats, numericTexts } from './decode-numbers.ts';
import * as scalars from './decode-scalars.ts';
import type { Page } from './exchange.ts';
import { type Content, columnOf, type Fields, TypeMismatch, takeFields } from './fields.ts';
import { TypeId } from './type-ids.ts';

/** The built-in type whose binary format a type has: a domain's base, or text for an enum. */
export type FormatOf = (typeId: number) => number;

type Decoder = (fields: Fields) => Content;

const INTEGER_BITS = new Map<number, number>([
  [TypeId.int2, 16],
  [TypeId.int4, 32],
  [TypeId.int8, 64],
  [TypeId.money, 64],
]);
const WORDS = { 16: scalars.words16, 32: scalars.words32, 64: scalars.words64 };
const TEXTS = new Map<number, Decoder>([
  [TypeId.text, scalars.byteStrings],
  [TypeId.varchar, scalars.byteStrings],
  [TypeId.name, scalars.byteStrings],
  [TypeId.json, scalars.byteStrings],
  [TypeId.bpchar, scalars.paddedTexts],
  [TypeId.jsonb, scalars.jsonbTexts],
  [TypeId.uuid, scalars.uuidTexts],
  [TypeId.numeric, numericTexts],
]);

/** The server sends another type than the one that the dataset was opened with. */
class TypeChanged extends Error {}

function decoderFor(type: DataType, format: number, formatOf: FormatOf): Decoder | undefined {
  const only = (typeId: number, decoder: Decoder): Decoder | undefined => (format === typeId ? decoder : undefined);
  switch (type.kind) {
    case 'int':
    case 'decimal':
      if (type.kind === 'int' && type.bits !== 8) {
        const same = type.signed ? INTEGER_BITS.get(format) === type.bits : format === TypeId.oid && type.bits === 32;
        if (same) return WORDS[type.bits];
      }
      if (format === TypeId.numeric) return exactNumbers('numeric', type);
      return INTEGER_BITS.has(format) ? exactNumbers('integer', type) : undefined;
    case 'float':
      if (format === TypeId.numeric && type.bits === 64) return numericFloats;
      return only(type.bits === 32 ? TypeId.float4 : TypeId.float8, WORDS[type.bits]);
    case 'boolean':
      return only(TypeId.bool, scalars.booleans);
    case 'utf8':
      return TEXTS.get(format);
    case 'binary':
      return only(TypeId.bytea, scalars.byteStrings);
    case 'date':
      return only(TypeId.date, scalars.dates);
    case 'time':
      return only(TypeId.time, scalars.words64);
    case 'timestamp':
      return only(type.zoned ? TypeId.timestamptz : TypeId.timestamp, scalars.timestamps);
    case 'interval':
      return only(TypeId.interval, scalars.intervals);
    case 'fixedList':
      return only(TypeId.point, points);
    case 'list':
      return only(TypeId.anyarray, (fields) => arrays(fields, type, formatOf));
    case 'struct':
      return only(TypeId.record, (fields) => records(fields, type.fields, formatOf));
    default:
      return undefined;
  }
}

/** The type of a page's column that holds only NULL. */
export const UNTYPED = -1;

export const canDecode = (type: DataType, typeId: number, formatOf: FormatOf): boolean =>
  decoderFor(type, formatOf(typeId), formatOf) !== undefined;

/** `typeId` is unknown when no value is there to carry it. */
function decodeColumn(fields: Fields, type: DataType, typeId: number | undefined, formatOf: FormatOf): Column {
  if (typeId === undefined) return columnFromCells(type, Array(fields.starts.length).fill(null));
  const decoder = decoderFor(type, formatOf(typeId), formatOf);
  if (!decoder) throw new TypeChanged();
  return columnOf(fields, decoder(fields));
}

function points(fields: Fields): Content {
  const each = (from: Int32Array, step: number): Int32Array =>
    Int32Array.from({ length: from.length * 2 }, (_, at) => (from[at >> 1] as number) + (at & 1) * step);
  const coordinates = { ...fields, starts: each(fields.starts, 8), lengths: each(fields.lengths, 0) };
  return { children: [decodeColumn(coordinates, FLOAT64, TypeId.float8, (typeId) => typeId)] };
}

/** An array is its number of dimensions, a flag, its items' type, a size and a lower bound a dimension, and its items. */
function arrays(fields: Fields, type: DataType, formatOf: FormatOf): Content {
  const { view, starts, lengths } = fields;
  const levels: number[][] = [];
  let item = type;
  for (; item.kind === 'list'; item = item.item) levels.push([0]);
  const addLists = (level: number, count: number, size: number): void => {
    const offsets = levels[level] as number[];
    for (let list = 0; list < count; list++) offsets.push((offsets.at(-1) as number) + size);
  };
  const cursors: number[] = [];
  let itemTypeId: number | undefined;
  for (const [row, start] of starts.entries()) {
    const dimensions = (lengths[row] as number) < 0 ? 0 : view.getInt32(start);
    if (dimensions === 0) {
      addLists(0, 1, 0);
      continue;
    }
    if (dimensions !== levels.length) throw new TypeMismatch(`a ${dimensions}-dimensional array`);
    itemTypeId = view.getUint32(start + 8);
    let count = 1;
    let at = start + 12;
    for (let level = 0; level < dimensions; level++, at += 8) {
      addLists(level, count, view.getInt32(at));
      count *= view.getInt32(at);
    }
    for (; count > 0; count--, at += 4 + Math.max(view.getInt32(at), 0)) cursors.push(at);
  }
  const items = decodeColumn(takeFields(fields, new Int32Array(cursors)), item, itemTypeId, formatOf);
  return levels.reduceRight<Column>(
    (child, offsets) => ({
      length: offsets.length - 1,
      nullCount: 0,
      offsets: new Int32Array(offsets),
      children: [child],
    }),
    items,
  );
}

/** A record is its number of members, and then a type and a field for each. */
function records(fields: Fields, members: Schema, formatOf: FormatOf): Content {
  const { view, starts, lengths } = fields;
  const sample = lengths.findIndex((length) => length >= 0);
  if (sample >= 0 && view.getInt32(starts[sample] as number) !== members.length) throw new TypeChanged();
  let cursors = starts.map((start, row) => ((lengths[row] as number) < 0 ? -1 : start + 4));
  const children = members.map(({ type }) => {
    const typeId = sample < 0 ? undefined : view.getUint32(cursors[sample] as number);
    cursors = cursors.map((at) => (at < 0 ? at : at + 4));
    return decodeColumn(takeFields(fields, cursors), type, typeId, formatOf);
  });
  return { children };
}

/** Turns rows into columns of the schema's types. It uses up the page. */
export function decodePage(page: Page, schema: Schema, formatOf: FormatOf): Batch {
  const { columns, rows } = page;
  const decoded = schema.map(({ name, type }, at) => {
    const typeId = columns[at]?.typeId ?? 0;
    try {
      return decodeColumn(takeFields(page, rows), type, typeId === UNTYPED ? undefined : typeId, formatOf);
    } catch (error) {
      const wanted = arrowTypeName(type);
      if (error instanceof TypeMismatch) {
        const fix = "Choose another type for it with the dataset's columns[].type, such as double or text.";
        throw new SpiceError(
          'invalid_query',
          `Column "${name}" holds ${error.message}, which ${wanted} cannot. ${fix}`,
        );
      }
      if (!(error instanceof TypeChanged)) throw error;
      const fix = 'Restart to take up its new type.';
      throw new SpiceError('invalid_query', `Column "${name}" can no longer be read as ${wanted}. ${fix}`);
    }
  });
  return { length: rows.length, columns: decoded };
}
