import { BINARY, BOOLEAN, DATE, type DataType, FLOAT64, INT64, TIMESTAMP, UTF8 } from '../../src/contracts/types.ts';

/** One way to give a column a type, when SQLite lets any column hold any value. */
export interface Reading {
  readonly type: DataType;
  /** The value in the type's stored form, or NULL if the type cannot hold it exactly. */
  read(column: string): string;
}

/** A double holds any decimal of this many digits. */
const DOUBLE_DIGITS = 15;

const integer: Reading = { type: INT64, read: (c) => `iif(typeof(${c}) = 'integer', ${c}, NULL)` };

const boolean: Reading = { type: BOOLEAN, read: (c) => `iif(typeof(${c}) = 'integer' AND ${c} IN (0, 1), ${c}, NULL)` };

const float: Reading = {
  type: FLOAT64,
  read: (c) =>
    `CASE typeof(${c}) WHEN 'real' THEN ${c} WHEN 'integer' THEN iif(${c} * 1.0 = ${c}, ${c} * 1.0, NULL) END`,
};

const text: Reading = {
  type: UTF8,
  read: (c) =>
    `CASE typeof(${c}) WHEN 'text' THEN ${c} WHEN 'integer' THEN CAST(${c} AS TEXT) WHEN 'real' THEN spice_float_text(${c}) END`,
};

const blob: Reading = { type: BINARY, read: (c) => `iif(typeof(${c}) = 'blob', ${c}, NULL)` };

const anythingAsBytes: Reading = { type: BINARY, read: (c) => `CAST(coalesce(${text.read(c)}, ${c}) AS BLOB)` };

const date: Reading = {
  type: DATE,
  read: (c) => `iif(date(${c}) = ${c} COLLATE BINARY, unixepoch(${c}) / 86400, NULL)`,
};

const timestamp: Reading = { type: TIMESTAMP, read: (c) => `spice_instant(${c})` };

/** SQLite keeps a decimal as the nearest double. */
function decimal(precision: number, scale: number): Reading {
  const unit = `1e${scale}`;
  const most = 10 ** Math.min(precision, DOUBLE_DIGITS) - 1;
  return {
    type: { kind: 'decimal', precision, scale },
    read(c) {
      const unscaled = `round(${c} * ${unit})`;
      const exact = `typeof(${c}) IN ('integer', 'real') AND abs(${unscaled}) <= ${most} AND ${unscaled} / ${unit} = ${c}`;
      return `iif(${exact}, CAST(${unscaled} AS INTEGER), NULL)`;
    },
  };
}

export const hasTextAffinity = (declared: string): boolean =>
  !/INT/i.test(declared) && /CHAR|CLOB|TEXT/i.test(declared);

function preferred(declared: string): Reading[] {
  if (hasTextAffinity(declared)) return [text];
  if (/INT/i.test(declared)) return [integer, float];
  if (/BLOB/i.test(declared)) return [blob];
  if (/REAL|FLOA|DOUB/i.test(declared)) return [float];
  if (/^BOOL/i.test(declared)) return [boolean, integer, float];
  if (/^(DATETIME|TIMESTAMP)/i.test(declared)) return [timestamp, integer, float];
  if (/^DATE$/i.test(declared)) return [date, timestamp, integer, float];
  const [number, precision, scale = 0] =
    /^(?:DEC|NUM)\w*\s*(?:\(\s*(\d+)\s*(?:,\s*(\d+)\s*)?\))?/i.exec(declared) ?? [];
  if (!number) return [];
  const sized = Number(precision) >= Math.max(1, Number(scale)) && Number(precision) <= 18;
  return [...(sized ? [decimal(Number(precision), Number(scale))] : []), float, integer];
}

/** The ways to read a column of a declared type, best first. The last fits every value. */
export function readingsFor(declared: string, holdsValues: boolean): Reading[] {
  const best = preferred(declared);
  // Where the declaration says nothing, the values decide.
  const first = best.length === 0 && holdsValues ? [integer, float] : best;
  return [...new Set([...first, text, anythingAsBytes])];
}
