import type { Literal } from '../../src/contracts/table.ts';
import { BINARY, DATE, type DataType, FLOAT64, sameType, TIMESTAMP, UINT64, UTF8 } from '../../src/contracts/types.ts';
import { asDateTime, asDouble, asUtf8, type MySqlTerm, quoteText } from '../../src/sql/dialects/mysql.ts';
import type { TableColumn } from './catalog.ts';
import { SORT_LENGTH } from './session.ts';

/** How a column is read, given the SQL that names it. */
export type Reading = (column: string) => MySqlTerm;

export interface DateRules {
  readonly zeroIsNull: boolean;
  /** The session's zone has no daylight saving, so its clock times are in the order of their instants. */
  readonly fixedOffset: boolean;
}

const INTEGER_BITS = new Map<string, 8 | 16 | 32 | 64>([
  ['tinyint', 8],
  ['smallint', 16],
  ['mediumint', 32],
  ['int', 32],
  ['bigint', 64],
]);
const MAX_PRECISION = 38;
/** What a decimal too wide for the engine keeps of its fraction, at the least. */
const NARROWED_SCALE = 18;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const ZERO_DATE = "'0000-00-00'";

export function declaredType({ declared }: TableColumn): { name: string; size: number; scale: number } {
  const [, name = '', size, scale] = /^(\w+)(?:\((\d+)(?:,(\d+))?\))?/.exec(declared.toLowerCase()) ?? [];
  return { name, size: Number(size ?? Number.POSITIVE_INFINITY), scale: Number(scale ?? 0) };
}

const candidates =
  (column: string, canSpell: (text: string) => boolean): MySqlTerm['matches'] =>
  (values) =>
    values.every(({ text }) => canSpell(text))
      ? `(${column} IN (${values.map(({ text }) => quoteText(text)).join(', ')}))`
      : undefined;

/** Comparing a column with text that its character set lacks is an error. */
function spellable(collation: string): (text: string) => boolean {
  if (collation.startsWith('utf8mb4_')) return () => true;
  if (collation.startsWith('utf8')) return (text) => !/[\u{10000}-\u{10ffff}]/u.test(text);
  return (text) => /^(latin1|ascii)_/.test(collation) && /^[ -~]*$/.test(text);
}

function text({ collation }: TableColumn, characters: number): Reading {
  return (sql) => ({
    sql: asUtf8(sql),
    type: UTF8,
    unsortable: characters * 4 >= SORT_LENGTH,
    matches: candidates(sql, spellable(collation)),
    stored: { sql, collation },
  });
}

/** Types that would otherwise compare as a position, a number or a document. */
const shownAsText =
  (unsortable: boolean): Reading =>
  (sql) => ({ sql: `CAST(${sql} AS CHAR CHARACTER SET utf8mb4)`, type: UTF8, unsortable });

function temporal(name: string, neverNull: boolean, { zeroIsNull, fixedOffset }: DateRules): Reading {
  const type = name === 'date' ? DATE : TIMESTAMP;
  const isInstant = name === 'timestamp';
  const usable = (value: Literal): boolean =>
    sameType(value.type, type) && (!isInstant || (fixedOffset && value.text >= '1971' && value.text < '2038'));
  return (column) => {
    const value = isInstant ? asDateTime(column) : column;
    if (!zeroIsNull && !isInstant) return { sql: column, type, neverNull };
    // Letting zero dates through leaves the whole condition NULL for them, and not false.
    const hint = (test: string): string => `(${column} ${test}${zeroIsNull ? ` OR ${column} = ${ZERO_DATE}` : ''})`;
    return {
      sql: zeroIsNull ? `IF(${column} = ${ZERO_DATE}, NULL, ${value})` : value,
      type,
      matches: (values) => (values.every(usable) ? hint(`IN (${values.map(({ text }) => `'${text}'`)})`) : undefined),
      bounded: (operator, bound) => (usable(bound) ? hint(`${operator} '${bound.text}'`) : undefined),
    };
  };
}

const plain =
  (type: DataType, convert = (sql: string): string => sql): Reading =>
  (column) => ({ sql: convert(column), type });

/** Undefined for a type that has no exact twin here. */
export function exactReading(column: TableColumn, rules: DateRules): Reading | undefined {
  const { name, size, scale } = declaredType(column);
  const bits = INTEGER_BITS.get(name);
  const neverNull = column.isRequiredKey;
  if (bits)
    return (sql) => ({ sql, type: { kind: 'int', bits, signed: !/unsigned/i.test(column.declared) }, neverNull });
  if (/^(var)?char$/.test(name)) return text(column, size);
  if (/^(tiny|medium|long)?text$/.test(name)) return text(column, name === 'tinytext' ? 255 : Number.POSITIVE_INFINITY);
  if (/^((var)?binary|(tiny|medium|long)?blob)$/.test(name)) {
    return (sql) => ({ sql, type: BINARY, unsortable: name.endsWith('blob') || size > SORT_LENGTH - 4 });
  }
  switch (name) {
    case 'decimal':
      return size > MAX_PRECISION ? undefined : plain({ kind: 'decimal', precision: size, scale });
    case 'float':
      // As it is, the server would print only six digits.
      return plain({ kind: 'float', bits: 32 }, asDouble);
    case 'double':
      return Number.isFinite(size) ? plain(FLOAT64, asDouble) : plain(FLOAT64);
    case 'bit':
      return plain(UINT64, (sql) => `CAST(${sql} AS UNSIGNED)`);
    case 'year':
      // As it is, it would equal 24 when it is 2024.
      return plain({ kind: 'int', bits: 16, signed: true }, (sql) => `CAST(${sql} AS SIGNED)`);
    case 'date':
    case 'datetime':
    case 'timestamp':
      return temporal(name, neverNull, rules);
    case 'time':
      return plain({ kind: 'time', unit: 'nanosecond' });
    case 'enum':
    case 'inet4':
    case 'inet6':
      return shownAsText(false);
    case 'set':
    case 'json':
      return shownAsText(name === 'json' || column.declared.length * 4 >= SORT_LENGTH);
    case 'uuid':
      return (sql) => ({ ...shownAsText(false)(sql), matches: candidates(sql, (value) => UUID.test(value)) });
    default:
      return undefined;
  }
}

/** A decimal of over 38 digits as one of 38, which holds most values that such columns are given. */
export function narrowedReading(column: TableColumn): Reading | undefined {
  const { name, size, scale } = declaredType(column);
  if (name !== 'decimal') return undefined;
  const kept = Math.min(scale, Math.max(NARROWED_SCALE, MAX_PRECISION - (size - scale)));
  return plain({ kind: 'decimal', precision: MAX_PRECISION, scale: kept });
}

/** For `unsupported_type_action: string`. */
export function textReading(column: TableColumn): Reading {
  const { name } = declaredType(column);
  if (name === 'decimal') return shownAsText(false);
  const show = /geom|point|linestring|polygon/.test(name) ? 'ST_AsText' : 'HEX';
  return (sql) => shownAsText(true)(`${show}(${sql})`);
}

/** For `columns[].type`. Where this gives another type, the runtime casts that. */
export function chosenReading(column: TableColumn, chosen: DataType, rules: DateRules): Reading {
  const { name } = declaredType(column);
  // These have values that their usual types cannot hold, such as a time of 100 hours or the 30th of February.
  if (chosen.kind === 'utf8' && /^(decimal|date|datetime|time)$/.test(name)) return shownAsText(false);
  if (chosen.kind === 'float' && name === 'decimal') return plain(FLOAT64, asDouble);
  return exactReading(column, rules) ?? textReading(column);
}
