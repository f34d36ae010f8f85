import type { DataType, Field } from '../../contracts/types.ts';
import type { Cell } from '../../encoding/cells.ts';
import { childFields } from '../../encoding/layout.ts';

export type Json = null | boolean | number | string | readonly Json[];

/** A cell as JSON that loses nothing: whatever a JSON number cannot hold exactly becomes a string. */
export function cellToJson(cell: Cell): Json {
  if (typeof cell === 'bigint') return String(cell);
  if (typeof cell === 'number') return Object.is(cell, -0) ? '-0' : Number.isFinite(cell) ? cell : String(cell);
  if (cell === null || typeof cell !== 'object') return cell;
  if (cell instanceof Uint8Array) return Buffer.from(cell).toString('base64');
  if ('months' in cell) return [cell.months, cell.days, String(cell.nanoseconds)];
  return cell.map(cellToJson);
}

export function cellFromJson(type: DataType, json: Json): Cell {
  if (json === null) return null;
  const items = json as readonly Json[];
  switch (type.kind) {
    case 'null':
    case 'boolean':
    case 'utf8':
    case 'date':
      return json;
    case 'float':
      return Number(json);
    case 'int':
    case 'decimal':
    case 'time':
    case 'timestamp':
      return typeof json === 'string' ? BigInt(json) : json;
    case 'binary':
      return Buffer.from(String(json), 'base64');
    case 'interval':
      return { months: Number(items[0]), days: Number(items[1]), nanoseconds: BigInt(String(items[2])) };
    case 'list':
    case 'fixedList':
    case 'map': {
      const item = childFields(type)[0] as Field;
      return items.map((value) => cellFromJson(item.type, value));
    }
    case 'struct':
      return type.fields.map((field, index) => cellFromJson(field.type, items[index] ?? null));
    case 'union': {
      const typeId = Number(items[0]);
      return [typeId, cellFromJson((type.members[typeId] as Field).type, items[1] ?? null)];
    }
  }
}
