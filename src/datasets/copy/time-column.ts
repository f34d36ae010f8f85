import { SpiceError } from '../../contracts/errors.ts';
import type { Filter, Literal, Relation } from '../../contracts/table.ts';
import { arrowTypeName, type Field, type Schema, type TimeUnit, UTF8 } from '../../contracts/types.ts';
import type { TimeColumnConfig, TimeFormat } from '../../spicepod/config.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../../sql/quote.ts';
import { literalAs } from '../../sql/remote/literals.ts';
import { instantText } from '../../sql/temporal.ts';
import { fieldFor } from './columns.ts';
import type { Workspace } from './workspace.ts';

/* Instants are nanoseconds since 1970, as bigint: a `Date` would drop what tells two rows apart. */

export const DAY = 86_400n * 10n ** 9n;
export const nanoseconds = (milliseconds: number): bigint => BigInt(Math.round(milliseconds)) * 10n ** 6n;

const UNITS: Record<TimeUnit, bigint> = {
  second: 10n ** 9n,
  millisecond: 10n ** 6n,
  microsecond: 1000n,
  nanosecond: 1n,
};
const UNIX_UNITS: Partial<Record<TimeFormat, bigint>> = {
  unix_seconds: UNITS.second,
  unix_millis: UNITS.millisecond,
  unix_nanos: UNITS.nanosecond,
};
const PARSED = { kind: 'timestamp', unit: 'microsecond', zoned: true } as const;
/** The year 1, or as early as 64 bits of nanoseconds go. */
const earliest = (unit: bigint): bigint => (unit === 1n ? -(2n ** 63n) + DAY : -719_162n * DAY);
const LATEST = 2n ** 63n - DAY;

function unitOf({ name, type }: Field, format: TimeFormat | undefined, setting: string): bigint {
  const unix = format && UNIX_UNITS[format];
  const numeric = type.kind === 'int' || type.kind === 'float' || type.kind === 'decimal';
  if (numeric && unix) return unix;
  if (!unix && type.kind === 'timestamp') return UNITS[type.unit];
  if (!unix && type.kind === 'date') return DAY;
  if (!unix && type.kind === 'utf8') return UNITS[PARSED.unit];
  const fix = numeric
    ? `Set ${setting}_format to unix_seconds, unix_millis or unix_nanos.`
    : unix
      ? `${setting}_format ${format} needs a number: change the format, or name another column.`
      : 'Name a timestamp, a date, a number or ISO 8601 text.';
  throw new SpiceError('invalid_query', `The ${setting}_column '${name}' is ${arrowTypeName(type)}. ${fix}`);
}

/** A column that holds each row's time, in any `time_format`. */
export class TimeColumn {
  readonly field: Field;
  /** An expression that sorts by time. */
  readonly value: string;
  readonly #unit: bigint;

  constructor({ column, format }: TimeColumnConfig, schema: Schema, setting = 'time') {
    this.field = fieldFor(schema, column, `${setting}_column`);
    this.#unit = unitOf(this.field, format, setting);
    const name = quoteIdentifier(this.field.name);
    const complaint = `error(${quoteString(`The time_column '${this.field.name}' holds text that is not ISO 8601: `)} || left(${name}, 80))`;
    this.value =
      this.field.type.kind === 'utf8'
        ? `CASE WHEN ${name} IS NOT NULL THEN coalesce(TRY_CAST(${name} AS TIMESTAMPTZ), ${complaint}) END`
        : name;
  }

  /** An exact condition for the engine. */
  compare(operator: '<' | '>=', instant: bigint): string {
    const { type } = this.field;
    const text = this.#boundText(instant);
    const numeric = type.kind !== 'utf8' && type.kind !== 'date' && type.kind !== 'timestamp';
    const bound = numeric
      ? text
      : `CAST(${quoteString(text)} AS ${engineTypeName(type.kind === 'utf8' ? PARSED : type)})`;
    return `${this.value} ${operator} ${bound}`;
  }

  /** A filter for a source, which passes at least the rows that `compare` does. */
  filter(operator: '<' | '>=', instant: bigint): Filter | undefined {
    const { name: column, type } = this.field;
    // Text sorts by its local time, which is less than a day from UTC.
    const day = (): string => this.#boundText(instant + (operator === '<' ? 2n * DAY : -DAY)).slice(0, 10);
    const value: Literal | undefined =
      type.kind === 'utf8' ? { type: UTF8, text: day() } : literalAs(this.#boundText(instant), type);
    return value && { kind: 'compare', column, operator, value };
  }

  /** The latest time in the rows that is before `limit`. */
  newest(work: Workspace, rows: Relation, limit: bigint): Promise<bigint | undefined> {
    return this.#instantOf(work, `max(${this.value})`, `${rows.sql} WHERE ${this.compare('<', limit)}`);
  }

  /** The earliest time in the rows. */
  async oldest(work: Workspace, rows: Relation): Promise<bigint | undefined> {
    const instant = await this.#instantOf(work, `min(${this.value})`, rows.sql);
    // A comparison cannot name such a time.
    return instant === undefined || instant < earliest(this.#unit) || instant > LATEST ? undefined : instant;
  }

  async #instantOf(work: Workspace, aggregate: string, from: string): Promise<bigint | undefined> {
    const { kind } = this.field.type;
    const whole = kind === 'float' || kind === 'decimal' ? `TRY_CAST(floor(${aggregate}) AS BIGINT)` : aggregate;
    const [row] = await work.rows(`SELECT ${whole} AS units FROM ${from}`);
    const units = row?.units as number | bigint | null;
    return units === null ? undefined : BigInt(units) * this.#unit;
  }

  /** The first value of the column that is not before the instant. */
  #boundText(instant: bigint): string {
    const unit = this.#unit;
    const bounded = instant < earliest(unit) ? earliest(unit) : instant;
    const units = bounded / unit + (bounded % unit > 0n ? 1n : 0n);
    const { type } = this.field;
    if (type.kind === 'utf8') return instantText(PARSED, units) as string;
    return type.kind === 'date' || type.kind === 'timestamp' ? (instantText(type, units) as string) : String(units);
  }
}
