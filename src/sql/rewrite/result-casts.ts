// Casts of a whole query's columns, where they meet those of another query or a value.
import { FLOAT64, sameType } from '../../contracts/types.ts';
import type { Query } from '../ast.ts';
import { column, selectFrom } from '../build.ts';
import { converted } from './casts.ts';
import { isNumberOrTime } from './coercion.ts';
import { isNumber, type SqlType } from './typed.ts';

export interface Output {
  readonly name: string;
  readonly type: SqlType | undefined;
}

/** Undefined where only the engine can tell what the columns are. */
export type Outputs = readonly Output[] | undefined;

interface Side {
  readonly query: Query;
  readonly outputs: Outputs;
}

/** The query with its columns cast as Spice would. `typeFor` gives nothing for one that stays as it is. */
function recast(side: Side, typeFor: (own: SqlType, at: number) => SqlType | undefined): Side {
  const { query, outputs } = side;
  const types = outputs?.map(({ type }, at) => type && typeFor(type, at));
  if (!outputs || !types?.some(Boolean)) return side;
  const columnAliases = outputs.map((_, at) => `spice_${at}`);
  const items = outputs.map(({ name, type }, at) => {
    const value = { expr: column(columnAliases[at] as string), type };
    return { expr: (types[at] ? converted(value, types[at]) : value).expr, alias: name };
  });
  return {
    query: selectFrom({ kind: 'derived', query, alias: 'spice_side', columnAliases }, items),
    outputs: outputs.map(({ name, type }, at) => ({ name, type: types[at] ?? type })),
  };
}

/** The engine would keep each step at the digits of the first, rounding what does not fit. */
export const recursionStart = (side: Side): Side =>
  recast(side, (own) => (own.inexact ? FLOAT64 : own.kind === 'decimal' ? own : undefined));

export const recursionStep = (side: Side, start: Outputs): Side =>
  recast(side, (own, at) => {
    const wanted = start?.[at]?.type;
    return wanted && wanted.kind !== 'null' && own.kind !== 'null' && !sameType(own, wanted) ? wanted : undefined;
  });

/** Beside text, a value becomes text as Spice prints it. */
export const besideText = (side: Side, other: Outputs): Side =>
  recast(side, (own, at) => {
    const wanted = other?.[at]?.type;
    return wanted?.kind === 'utf8' && (isNumber(own) || own.kind === 'timestamp') ? wanted : undefined;
  });

/** The engine compares neither text with a number or a time, nor times of two units. */
export const comparableWith = (side: Side, other: SqlType | undefined): Side =>
  recast(side, (own) => {
    if (own.kind === 'utf8' && isNumberOrTime(other)) return other.inexact ? FLOAT64 : other;
    return own.kind === 'time' && own.unit === 'microsecond' && other?.kind === 'time' && !sameType(own, other)
      ? other
      : undefined;
  });
