import type Database from 'better-sqlite3';
import { failure, type SqliteValue } from './protocol.ts';

const INSTANT = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d)(:\d\d)?(?:(?<=:\d\d:\d\d)\.(\d{1,6})0*)?(?:Z|\+00(?::00)?)?)?$/;
const SHOWN_CHARACTERS = 40;

/** Microseconds since 1970. NULL unless the text is an ISO date or time in UTC that needs no rounding. */
function instantOf(value: SqliteValue): bigint | null {
  const [, day, minute = '00:00', second = ':00', fraction = ''] =
    (typeof value === 'string' && INSTANT.exec(value)) || [];
  const date = new Date(`${day}T${minute}${second}Z`);
  if (date.getUTCDate() !== Number(day?.slice(8))) return null;
  return BigInt(date.getTime()) * 1000n + BigInt(fraction.padEnd(6, '0'));
}

function shown(value: SqliteValue): string {
  if (typeof value === 'string') return `the text '${value.slice(0, SHOWN_CHARACTERS)}'`;
  return value instanceof Uint8Array ? 'a blob' : `the number ${value}`;
}

/** The functions that the runtime's SQL calls. A file's own views and triggers cannot call them. */
export function addFunctions(database: Database.Database): void {
  const pure = { directOnly: true, deterministic: true };
  database.function('spice_float', pure, (text: string) => Number(text));
  database.function('spice_float_text', pure, (value: number) => `${value}${/^-?\d+$/.test(`${value}`) ? '.0' : ''}`);
  database.function('spice_instant', pure, instantOf);
  database.function('spice_decline', { directOnly: true }, () => {
    throw failure('DECLINED', 'a value is outside the range that SQLite computes exactly');
  });
  database.function(
    'spice_misfit',
    { directOnly: true, safeIntegers: true },
    (column: string, type: string, value: SqliteValue) => {
      const fix =
        'Correct it, or restart to infer the types again, with schema_infer_max_records raised to reach its row.';
      throw failure('MISFIT', `the column '${column}' is read as ${type}, but holds ${shown(value)}. ${fix}`);
    },
  );
}
