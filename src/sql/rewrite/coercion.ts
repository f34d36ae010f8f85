// How values of different types meet: in comparisons, in arithmetic, and as the branches of one result.
import { FLOAT64, INT32, TIMESTAMP, UTF8 } from '../../contracts/types.ts';
import type { Constant } from '../ast.ts';
import { call } from '../build.ts';
import { factOf } from '../slots.ts';
import { asText, converted, mayHaveOffset } from './casts.ts';
import { jsonAs } from './json-values.ts';
import {
  castAs,
  commonType,
  computed,
  decimal,
  INTERVAL,
  isNumber,
  itemOf,
  listOf,
  type SqlType,
  type Typed,
  textMatches,
  towards,
} from './typed.ts';
import { zoneOf } from './zones.ts';

const WHOLE_NUMBER = /^[+-]?\d+$/;
const EXACT_NUMBER = /^[+-]?(?=\.?\d)\d{0,18}\.?\d{0,20}$/;
/** What a client is asked to send for a decimal in arithmetic, where no column bounds its digits. */
const ANY_DECIMAL = decimal(28, 10);

const isPlaceholder = ({ expr }: Typed): boolean => expr.kind === 'placeholder';
/** A placeholder or quoted text, which has no type until it meets one. */
const isOpen = (value: Typed): boolean => isPlaceholder(value) || textMatches(value, /^/) === true;
const isTextExpression = (value: Typed): boolean => value.type?.kind === 'utf8' && !isOpen(value);
export const isNumberOrTime = (type: SqlType | undefined): type is SqlType =>
  isNumber(type) || /^(date|time)/.test(type?.kind ?? '');
const withoutLiteralDigits = (type: SqlType): SqlType => (type.inexact ? FLOAT64 : type);
const fractionDigits = (number: string): number => number.split('.')[1]?.length ?? 0;

/** A quoted number with all its digits. The engine would round it to the type that it meets. */
function asNumber(value: Typed, type: SqlType): Typed {
  if (type.kind === 'float' || (type.kind === 'int' && textMatches(value, WHOLE_NUMBER))) return castAs(value, type);
  if (!textMatches(value, EXACT_NUMBER)) return type.kind === 'int' ? converted(value, type) : castAs(value, FLOAT64);
  const scale = factOf(value.expr as Constant, fractionDigits);
  return castAs(value, decimal(18 + scale, scale));
}

function isRoundedBy(value: Typed, type: SqlType): boolean {
  if (type.kind === 'int') return !textMatches(value, WHOLE_NUMBER);
  return type.kind === 'decimal' && (type.inexact || factOf(value.expr as Constant, fractionDigits) > type.scale);
}

/** An open value as the type that it meets. Any other stays as it is. */
function adopting(value: Typed, type: SqlType | undefined): Typed {
  if (!type || type.kind === 'null' || !isOpen(value)) return value;
  if (isPlaceholder(value)) return castAs(value, withoutLiteralDigits(type));
  if (type.kind === 'utf8') return value;
  return isNumber(type) ? asNumber(value, type) : converted(value, type);
}

/** The value made ready to compare with `other`. A constant stays plain where it can, since sources take it best so. */
export function comparedWith(value: Typed, other: Typed | undefined): Typed {
  if (value.members && value.members.length === other?.members?.length) {
    const members = value.members.map((member, at) => {
      const partner = other.members?.[at] as Typed;
      return comparedWith(isOpen(partner) ? member : adopting(member, partner.type), partner);
    });
    return { expr: call('row', ...members.map(({ expr }) => expr)), type: undefined, members };
  }
  const type = other?.type;
  if (!type) return value;
  if (value.json) return jsonAs(value.json, type) ?? value;
  if (isTextExpression(value) && isNumberOrTime(type)) return converted(value, withoutLiteralDigits(type));
  if (isOpen(value)) {
    const needsReading = type.kind === 'timestamp' && (zoneOf(type) || (!type.zoned && mayHaveOffset(value)));
    return isPlaceholder(value) || needsReading || isRoundedBy(value, type) ? adopting(value, type) : value;
  }
  if (value.type?.inexact && type.kind === 'float' && type.bits === 32) return castAs(value, FLOAT64);
  if (zoneOf(type) && (value.type?.kind === 'date' || (value.type?.kind === 'timestamp' && !value.type.zoned)))
    return converted(value, type);
  return type.kind === 'time' && value.type?.kind === 'time' ? towards(value, commonType(type, value.type), []) : value;
}

/** The list of `x = ANY(list)`, with items of the type of `x`. Quoted text may be in Postgres's form, `{1,2}`. */
export function listFor(list: Typed, { type }: Typed): Typed {
  const wanted = type?.kind !== 'null' && listOf(type && withoutLiteralDigits(type));
  if (!wanted) return list;
  if (textMatches(list, /^\{.*\}$/s)) return castAs(computed(UTF8, "'[' || $1[2:-2] || ']'", list), wanted);
  return isOpen(list) || (itemOf(list.type)?.kind === 'utf8' && type?.kind !== 'utf8') ? castAs(list, wanted) : list;
}

/** An operand of `+`, `-`, `*`, `/` or `%`, with the type that the other one implies. */
export function operandBeside(value: Typed, operator: string, { type }: Typed, isFirst: boolean): Typed {
  if (!type || !isOpen(value)) return value;
  if (isNumber(type)) return adopting(value, type.kind === 'decimal' ? ANY_DECIMAL : type);
  if (type.kind === 'interval') return adopting(value, /[*/]/.test(operator) ? FLOAT64 : isFirst ? TIMESTAMP : type);
  if (!isNumberOrTime(type)) return value;
  if (operator === '-' && textMatches(value, /^\d+(-\d+-|:)\d/) !== false) return adopting(value, type);
  return adopting(value, type.kind === 'date' && textMatches(value, WHOLE_NUMBER) !== false ? INT32 : INTERVAL);
}

/** Values of which any one can be the result. Text takes the type of the others. */
export function unified(given: readonly Typed[]): { values: Typed[]; type: SqlType | undefined } {
  const commonOf = (values: readonly Typed[]) =>
    values.reduce<SqlType | undefined>((sum, each) => commonType(sum, each.type), { kind: 'null' });
  const fixed = given.filter((value) => !isPlaceholder(value) && !/^(null|utf8)$/.test(value.type?.kind ?? ''));
  const met = commonOf(fixed.length > 0 ? fixed : given.filter((value) => !isPlaceholder(value)));
  const read = given.map((value) => {
    if (isTextExpression(value) && met && met.kind !== 'utf8') return converted(value, withoutLiteralDigits(met));
    const needsType = isPlaceholder(value) || isNumber(met) || zoneOf(met);
    return needsType ? adopting(value, met) : value;
  });
  const type = fixed.length > 0 ? commonOf(read.filter((value) => !isOpen(value))) : commonOf(read);
  return { values: read.map((value) => towards(value, type, read)), type };
}

/** The results of CASE. Here numbers become text if any result is text, unless that is only a parameter. */
export function unifiedResults(values: readonly Typed[]): ReturnType<typeof unified> {
  const hasText = values.some(({ expr, type }) => type?.kind === 'utf8' && !('parameter' in expr));
  return unified(hasText ? values.map((value) => (isNumber(value.type) ? asText(value) : value)) : values);
}
