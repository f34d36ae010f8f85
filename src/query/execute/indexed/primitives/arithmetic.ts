/* The engine's arithmetic, with its types. A type here is never wider than the engine's, so no overflow goes unseen. */

import { FLOAT64 } from '../../../../contracts/types.ts';
import { unsupported } from '../limits.ts';
import type { Program } from '../program.ts';
import { type ExactType, isExact, type TypeOf, type Value } from '../value.ts';
import { asDecimal, cast, checked, commonType, decimalType, MAX_PRECISION, settled, unified } from './casts.ts';
import * as numbers from './numbers.ts';

export type Operator = '+' | '-' | '*' | '//' | '%';

/** The engine keeps a result in 64 bits if both operands are. */
const NARROW_PRECISION = 18;

const EXACT = {
  '+': numbers.add,
  '-': numbers.subtract,
  '*': numbers.multiply,
  '//': numbers.divide,
  '%': numbers.remainder,
};

const FLOAT = {
  '+': (a: number, b: number) => numbers.finite(a + b),
  '-': (a: number, b: number) => numbers.finite(a - b),
  '*': (a: number, b: number) => numbers.finite(a * b),
  '//': numbers.divideFloats,
};

const toSingle = (value: number): number => numbers.finite(Math.fround(value));

function onFloats(program: Program, operator: Operator, operands: readonly Value[], type: TypeOf<'float'>): Value {
  if (operator === '%') unsupported('% of floats');
  const floats = operands.map((operand) => cast(program, operand, type));
  const result = program.call(type, FLOAT[operator], floats);
  return type.bits === 32 ? program.call(type, toSingle, [result]) : result;
}

function onDecimals(program: Program, operator: Operator, operands: readonly Value[]): Value {
  const [a, b] = operands.map(({ type }) => asDecimal(type as ExactType)) as [TypeOf<'decimal'>, TypeOf<'decimal'>];
  const scale = operator === '*' ? a.scale + b.scale : Math.max(a.scale, b.scale);
  const whole = Math.max(a.precision - a.scale, b.precision - b.scale);
  const precision = operator === '*' ? a.precision + b.precision : whole + scale + Number(operator !== '%');
  if (scale > MAX_PRECISION || (operator === '%' && precision > MAX_PRECISION)) unsupported('so fine a decimal');
  const isNarrow = Math.max(a.precision, b.precision) <= NARROW_PRECISION && scale < NARROW_PRECISION;
  const type = decimalType(isNarrow ? Math.min(precision, NARROW_PRECISION) : precision, scale);
  const scaled = operator === '*' ? operands : operands.map((operand) => cast(program, operand, type));
  return checked(program, program.call(type, EXACT[operator], scaled), type);
}

export function arithmetic(program: Program, operator: Operator, operands: readonly Value[]): Value {
  const types = operands.map(({ type }) => type);
  if (types.some(({ kind }) => kind === 'float'))
    return onFloats(program, operator, operands, commonType(operands) as TypeOf<'float'>);
  if (types.every(({ kind }) => kind === 'int')) {
    const integers = unified(program, operands);
    const type = integers[0]?.type as ExactType;
    return checked(program, program.call(type, EXACT[operator], integers), type);
  }
  if (operator === '//') return divideAsFloats(program, operands);
  return onDecimals(
    program,
    operator,
    operands.map((operand) => settled(program, operand)),
  );
}

/** The engine's function `/`, which never cuts. */
export function divideAsFloats(program: Program, operands: readonly Value[]): Value {
  const type = operands.every(({ type: own }) => isExact(own)) ? FLOAT64 : commonType(operands);
  return onFloats(program, '//', operands, type as TypeOf<'float'>);
}

/** A function that keeps its operand's type. */
export function signed(
  program: Program,
  given: Value,
  ofExact: typeof numbers.negate,
  ofFloat: (x: number) => number,
): Value {
  const value = settled(program, given);
  const { type } = value;
  return isExact(type)
    ? checked(program, program.call(type, ofExact, [value]), type)
    : program.call(type, ofFloat, [value]);
}

/** `round`, `trunc`, `floor` or `ceil`, to so many places. */
export function rounded(
  program: Program,
  value: Value,
  places: number,
  ofExact: typeof numbers.divide,
  ofFloat: (x: number) => number,
): Value {
  const { type } = value;
  if (type.kind === 'float' && type.bits === 64) return program.call(type, ofFloat, [value]);
  if (type.kind !== 'decimal') return unsupported('rounding a number of this type');
  if (places >= type.scale) return value;
  const result = decimalType(type.precision, places);
  return checked(program, program.call(result, ofExact, [value], numbers.powerOfTen(type.scale - places)), result);
}
