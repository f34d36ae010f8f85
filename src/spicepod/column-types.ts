import { type DataType, type Schema, TIMESTAMP } from '../contracts/types.ts';
import { typeOfArrowName } from '../sql/type-names.ts';
import { placeOf } from './places.ts';
import type { Problems } from './problems.ts';
import { quoteValue } from './scalars.ts';

/** SQL's names for types, where Arrow's differ. */
const ARROW_NAMES = new Map(
  Object.entries({
    Int8: 'tinyint',
    Int16: 'smallint, int2',
    Int32: 'int, integer, int4',
    Int64: 'bigint, int8',
    Float32: 'real, float4',
    Float64: 'double precision, float8',
    'Decimal(38, 10)': 'numeric, decimal',
    Utf8: 'text, varchar, char, character, character varying, uuid, json, jsonb',
    Binary: 'bytea, blob, varbinary',
    'Time64(us)': 'time, time without time zone',
    'Timestamp(us, UTC)': 'timestamptz, timestamp with time zone',
  }).flatMap(([arrow, names]) => names.split(', ').map((name) => [name, arrow])),
);
const SINGLE_PRECISION_BITS = 24;

/** Reads `bigint`, `numeric(18, 4)` and `text[]`, and Arrow's names. Throws for any other. */
function declaredType(written: string): DataType {
  const text = written.trim();
  if (text.endsWith('[]') && text.length < 100) return { kind: 'list', item: declaredType(text.slice(0, -2)) };
  // Arrow counts bits, and Postgres bytes.
  if (text === 'Int8') return typeOfArrowName(text);
  const lower = text.toLowerCase();
  const size = /\(([\d\s,]+)\)/.exec(lower)?.[1];
  const name = lower
    .replace(/\([\d\s,]+\)/, ' ')
    .replace(/\s+/g, ' ')
    .trim();
  if (/^(datetime|timestamp( without time zone)?)$/.test(name)) return TIMESTAMP;
  if (size && name === 'float') return { kind: 'float', bits: Number(size) > SINGLE_PRECISION_BITS ? 64 : 32 };
  if (size && (name === 'numeric' || name === 'decimal')) return typeOfArrowName(`Decimal(${size})`);
  return typeOfArrowName(ARROW_NAMES.get(name) ?? text);
}

/** The columns whose `type` is set, or undefined if there are none. */
export function toColumnTypes(
  columns: readonly { readonly name?: string | undefined; readonly type?: string | undefined }[],
  problems: Problems,
): Schema | undefined {
  const fields = columns.flatMap((column) => {
    const { name, type } = column;
    if (name === undefined || type === undefined) return [];
    try {
      return [{ name, type: declaredType(type) }];
    } catch {
      const examples = 'double, text, bigint, numeric(18, 4) with at most 38 digits, timestamptz, text[] or Float64';
      problems.error(placeOf(column, 'type'), `'type' must be a type such as ${examples}, not ${quoteValue(type)}.`);
      return [];
    }
  });
  return fields.length > 0 ? fields : undefined;
}
