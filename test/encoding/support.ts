import { batchesOf as drain } from '../../src/contracts/batch.ts';
import { readIpc } from '../../src/encoding/arrow/reader.ts';
import { batchMessage, encapsulated, encapsulatedSchema } from '../../src/encoding/arrow/writer.ts';
import { cellReader } from '../../src/encoding/cells.ts';
import { batchesOf, DIGITS } from './arbitraries.ts';

export function encode(format, table) {
  const encoder = format.createEncoder(table.schema);
  const parts = [...batchesOf(table).flatMap((batch) => encoder.push(batch)), ...encoder.finish()];
  return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(Buffer.concat(parts));
}

export const oneColumn = (type, cells) => ({ schema: [{ name: 'x', type }], rows: cells.map((cell) => [cell]) });

export function rowsOf(schema, batch) {
  const readers = schema.map(({ type }, index) => cellReader(type, batch.columns[index]));
  return Array.from({ length: batch.length }, (_, row) => readers.map((read) => read(row)));
}

export function ipcStream(schema, batches) {
  const messages = batches.map((batch) => batchMessage(schema, batch));
  return Buffer.concat([encapsulatedSchema(schema), ...messages.flatMap((m) => [encapsulated(m.header), ...m.body])]);
}

export async function* inChunks(bytes, size = 333) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

export const ranged = (bytes) => ({
  size: bytes.length,
  read: ({ offset, length }) => inChunks(bytes.subarray(offset, offset + length), 4096),
});

export async function readAll(source) {
  const stream = await readIpc(source);
  const rows = [];
  for await (const batch of drain(stream)) rows.push(...rowsOf(stream.schema, batch));
  return { schema: stream.schema, rows };
}

const floorMod = (a, b) => ((a % b) + b) % b;

/** `Date` does the calendar, after a shift by whole 400-year cycles into its range. */
function dayText(days) {
  const inCycle = floorMod(days, 146_097n);
  const iso = new Date(Number(inCycle) * 86_400_000).toISOString();
  const year = BigInt(iso.slice(0, 4)) + ((days - inCycle) / 146_097n) * 400n;
  const sign = year < 0n ? '-' : year > 9999n ? '+' : '';
  return `${sign}${String(year < 0n ? -year : year).padStart(4, '0')}${iso.slice(4, 10)}`;
}

function clockText(ticks, unit) {
  const nanoseconds = ticks * 10n ** BigInt(9 - DIGITS[unit]);
  const seconds = nanoseconds / 1_000_000_000n;
  const fraction = `.${String(nanoseconds % 1_000_000_000n).padStart(9, '0')}`.replace(/\.?(000)+$/, '');
  return (
    [seconds / 3600n, (seconds / 60n) % 60n, seconds % 60n].map((n) => String(n).padStart(2, '0')).join(':') + fraction
  );
}

function decimalText(value, scale) {
  const size = value < 0n ? -value : value;
  const unit = 10n ** BigInt(scale);
  return `${value < 0n ? '-' : ''}${size / unit}${scale ? `.${String(size % unit).padStart(scale, '0')}` : ''}`;
}

export function floatText(value) {
  if (!Number.isFinite(value)) return String(value).replace('Infinity', 'inf');
  return Object.is(value, -0)
    ? '-0.0'
    : String(value)
        .replace('+', '')
        .replace(/^-?\d+$/, '$&.0');
}

export function shortFloat32(value) {
  if (value === 0 || !Number.isFinite(value)) return value;
  for (let digits = 1; ; digits++) {
    if (Math.fround(Number(value.toPrecision(digits))) === value) return Number(value.toPrecision(digits));
  }
}

function intervalText({ months, days, nanoseconds }) {
  const seconds = nanoseconds % 60_000_000_000n;
  const parts = [
    months && `${months} mons`,
    days && `${days} days`,
    nanoseconds / 3_600_000_000_000n && `${nanoseconds / 3_600_000_000_000n} hours`,
    (nanoseconds / 60_000_000_000n) % 60n && `${(nanoseconds / 60_000_000_000n) % 60n} mins`,
    seconds && `${decimalText(seconds, 9)} secs`,
  ];
  return parts.filter(Boolean).join(' ') || '0 secs';
}

/** A scalar's text, worked out the slow and obvious way. */
export function scalarText(type, value) {
  switch (type.kind) {
    case 'float':
      return floatText(type.bits === 32 ? shortFloat32(value) : value);
    case 'decimal':
      return decimalText(value, type.scale);
    case 'binary':
      return Buffer.from(value).toString('hex');
    case 'date':
      return Math.abs(value) === 2 ** 31 - 1 ? `${value < 0 ? '-' : ''}infinity` : dayText(BigInt(value));
    case 'time':
      return clockText(value, type.unit);
    case 'timestamp': {
      if (value === 2n ** 63n - 1n || value === 1n - 2n ** 63n) return `${value < 0n ? '-' : ''}infinity`;
      const perDay = 86_400n * 10n ** BigInt(DIGITS[type.unit]);
      const ticks = floorMod(value, perDay);
      return `${dayText((value - ticks) / perDay)}T${clockText(ticks, type.unit)}${type.zoned ? 'Z' : ''}`;
    }
    case 'interval':
      return intervalText(value);
    default:
      return String(value);
  }
}
