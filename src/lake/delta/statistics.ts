import type { DataType } from '../../contracts/types.ts';
import { type Json, numberText, parseJson, valueAt } from '../../encoding/exact-json.ts';
import { type Bounds, boundsOfValue, type Ordered } from '../../files/bounds.ts';
import { parseMoment } from '../values.ts';
import type { DeltaColumn } from './schema.ts';

/** Writers may cut longer text, and not all of them round the greatest value up. */
const WHOLE_CHARACTERS = 31;
/** Some writers pass a decimal through a double. */
const EXACT_DIGITS = 15;

export function parseStatistics(text: string | null | undefined): Json {
  try {
    return text ? parseJson(text) : null;
  } catch {
    // Statistics are optional, and some writers put a bare NaN in them.
    return null;
  }
}

function boundOf(type: DataType, value: Json | undefined, isUpper: boolean): Ordered | undefined {
  const number = value === undefined ? undefined : numberText(value);
  if (number !== undefined) {
    const isExact =
      type.kind === 'int' || type.kind === 'float' || (type.kind === 'decimal' && type.precision <= EXACT_DIGITS);
    return isExact ? boundsOfValue(type, number).min : undefined;
  }
  if (typeof value !== 'string') return undefined;
  if (type.kind === 'date') return boundsOfValue(type, value).min;
  if (type.kind === 'timestamp') {
    // Cut to milliseconds, which before 1970 may also have raised the least value.
    const milliseconds = parseMoment(value);
    return Number.isNaN(milliseconds) ? undefined : BigInt(milliseconds + (isUpper ? 1 : -1)) * 1_000_000n;
  }
  if (type.kind !== 'utf8') return undefined;
  if (value.length <= WHOLE_CHARACTERS) return Buffer.from(value);
  const start = Buffer.from(value.slice(0, WHOLE_CHARACTERS).replace(/[\ud800-\udbff]$/, ''));
  return isUpper ? Buffer.concat([start, Buffer.of(0xff)]) : start;
}

export function rowsIn(statistics: Json): number | undefined {
  const rows = valueAt(statistics, ['numRecords']);
  return typeof rows === 'number' ? rows : undefined;
}

export function boundsIn(statistics: Json, { physicalName, type, wasWidened }: DeltaColumn): Bounds | undefined {
  if (wasWidened) return undefined;
  const [min, max, nulls] = ['minValues', 'maxValues', 'nullCount'].map((kind) =>
    valueAt(statistics, [kind, physicalName]),
  );
  return {
    min: boundOf(type, min, false),
    max: boundOf(type, max, true),
    mayHaveNulls: nulls !== 0,
    // Some writers count an empty list as a NULL.
    mayHaveValues:
      typeof nulls !== 'number' || nulls !== rowsIn(statistics) || type.kind === 'list' || type.kind === 'map',
  };
}
