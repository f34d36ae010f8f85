import { arrowTypeName, type DataType, UTF8 } from '../../contracts/types.ts';
import type { Cell, Interval } from '../../encoding/cells.ts';
import { bufferOf } from '../../encoding/layout.ts';
import type { Parameter } from '../../query/request.ts';
import { decimalText } from '../../sql/decimal-text.ts';
import { commonType } from '../../sql/rewrite/typed.ts';
import { instantText } from '../../sql/temporal.ts';
import { invalid } from './errors.ts';

const WIDEST_DECIMAL = 38;

function timeText(value: bigint, fractionDigits: number): string {
  const [whole, fraction] = decimalText(value, fractionDigits).split('.');
  const seconds = Number(whole);
  const clock = [seconds / 3600, (seconds / 60) % 60, seconds % 60];
  return `${clock.map((part) => String(Math.floor(part)).padStart(2, '0')).join(':')}.${fraction}`;
}

function intervalText({ months, days, nanoseconds }: Interval): string {
  if (nanoseconds % 1000n !== 0n) throw invalid('An interval parameter can be no finer than a microsecond.');
  return `${months} months ${days} days ${nanoseconds / 1000n} microseconds`;
}

const quoted = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;

/** A value inside a list, struct or map, as the engine reads it when it casts text to one. */
function memberText(type: DataType, cell: Cell | undefined): string {
  if (cell === null || cell === undefined) return 'NULL';
  const text = textOf(type, cell);
  if (Array.isArray(cell)) return text;
  return quoted(type.kind === 'binary' ? text.replace(/../g, '\\x$&') : text);
}

function textOf(type: DataType, cell: Exclude<Cell, null>): string {
  const members = cell as readonly Cell[];
  switch (type.kind) {
    case 'null':
    case 'boolean':
    case 'int':
    case 'utf8':
      return String(cell);
    case 'float':
      return Object.is(cell, -0) ? '-0' : String(cell);
    case 'decimal':
      return decimalText(cell as bigint, type.scale);
    case 'binary':
      return bufferOf(cell as Uint8Array).toString('hex');
    case 'date':
    case 'timestamp': {
      const text = instantText(type, BigInt(cell as number | bigint));
      if (!text) throw invalid('A date or timestamp parameter must be within the years 1 to 9999.');
      return type.kind === 'timestamp' && type.zoned ? `${text}+00` : text;
    }
    case 'time':
      return timeText(cell as bigint, type.unit === 'nanosecond' ? 9 : 6);
    case 'interval':
      return intervalText(cell as Interval);
    case 'list':
    case 'fixedList':
      return `[${members.map((item) => memberText(type.item, item)).join(', ')}]`;
    case 'struct':
      return `{${type.fields.map((field, at) => `${quoted(field.name)}: ${memberText(field.type, members[at])}`).join(', ')}}`;
    case 'map': {
      const entries = cell as readonly (readonly Cell[])[];
      return `{${entries.map(([key, value]) => `${memberText(type.key, key)}=${memberText(type.value, value)}`).join(', ')}}`;
    }
    case 'union':
      throw invalid(`A parameter cannot hold a ${arrowTypeName(type)} inside another type.`);
  }
}

/** An Arrow value as a query parameter, with every digit. */
export function parameterOf(type: DataType, cell: Cell): Parameter {
  if (type.kind === 'union') {
    // Some drivers send every value in a union, to leave its type open.
    const [typeId, value] = (cell ?? []) as readonly [number?, Cell?];
    return parameterOf(type.members[typeId ?? -1]?.type ?? { kind: 'null' }, value ?? null);
  }
  return {
    type: type.kind === 'decimal' ? { ...type, precision: Math.min(type.precision, WIDEST_DECIMAL) } : type,
    text: cell === null ? null : textOf(type, cell),
  };
}

/** Scalars as one list. Undefined if no type holds them all. A list without values is one of text, which suits any use. */
export function listParameter(items: readonly Parameter[]): Parameter | undefined {
  const common = items.reduce<DataType | undefined>((sum, { type }) => commonType(sum, type), { kind: 'null' });
  if (!common || common.kind === 'list') return undefined;
  const texts = items.map(({ text }) => (common.kind === 'binary' && text ? text.replace(/../g, '\\x$&') : text));
  const { text } = parameterOf({ kind: 'list', item: UTF8 }, texts);
  return { type: { kind: 'list', item: common.kind === 'null' ? UTF8 : common }, text };
}
