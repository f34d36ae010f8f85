import { SpiceError } from '../contracts/errors.ts';
import type { DataType } from '../contracts/types.ts';
import { type Cell, columnFromCells } from '../encoding/cells.ts';
import { textReader } from '../encoding/text.ts';
import { type Bounds, boundsOfValue } from '../files/bounds.ts';

const MOMENT = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:\d\d)?)?$/;

export const blobText = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex').replace(/../g, '\\x$&');

/** Text that the engine casts back to the value. */
export function textOfCell(type: DataType, cell: Cell): string | null {
  if (cell instanceof Uint8Array) return blobText(cell);
  if (cell === null || typeof cell === 'string') return cell;
  return type.kind === 'int' ? String(cell) : textReader(type, columnFromCells(type, [cell]))(0);
}

/** Writers spell infinities and NaN in their own ways, so a float's text bounds nothing unless it is finite. */
export const boundsOfConstant = (type: DataType, text: string | null): Bounds | undefined =>
  type.kind === 'float' && text !== null && !Number.isFinite(Number(text)) ? undefined : boundsOfValue(type, text);

/** In Unix milliseconds, or NaN. A time without an offset is in UTC. */
export function parseMoment(text: string): number {
  const [, day, time = '00:00', zone = 'Z'] = MOMENT.exec(text) ?? [];
  return day ? Date.parse(`${day}T${time}${zone}`) : Number.NaN;
}

export function momentParam(name: string, text: string | undefined): number | undefined {
  const moment = text === undefined ? undefined : parseMoment(text);
  if (!Number.isNaN(moment)) return moment;
  throw new SpiceError('configuration', `${name} must be a time such as 2025-01-31T12:00:00Z.`);
}
