/*
 * The engine's functions and operators that Indexed plans compute themselves. Each gives exactly the engine's value and
 * type, or hands the run over. A test checks every entry against the engine.
 *
 * These are the engine's own meanings. Spice's have already been spelt in terms of them by the rewrite.
 */

import { BOOLEAN, DATE, FLOAT64, INT32, INT64, TIMESTAMP, TIMESTAMPTZ, UTF8 } from '../../../../contracts/types.ts';
import type { Constant } from '../../../../sql/ast.ts';
import { INTERVAL } from '../../../../sql/rewrite/typed.ts';
import { unsupported } from '../limits.ts';
import type { Program } from '../program.ts';
import { isExact, typeName, type Value, type ValueType } from '../value.ts';
import { arithmetic, divideAsFloats, type Operator, rounded, signed } from './arithmetic.ts';
import { cast, comparable, settled, unified } from './casts.ts';
import { extremeOf } from './lists.ts';
import * as numbers from './numbers.ts';
import * as texts from './texts.ts';
import * as times from './times.ts';

/** Whether an operand fits each kind of parameter. `word` is a literal that is read while planning. */
const FITS = {
  any: () => true,
  text: ({ type }) => type.kind === 'utf8',
  integer: ({ type }) => type.kind === 'int',
  number: ({ type }) => isExact(type) || type.kind === 'float',
  double: ({ type }) => type.kind === 'float' && type.bits === 64,
  date: ({ type }) => type.kind === 'date',
  moment: ({ type }) => type.kind === 'date' || (type.kind === 'timestamp' && type.unit !== 'nanosecond'),
  interval: ({ type }) => type.kind === 'interval',
  word: ({ literal }) => literal !== undefined,
} satisfies Record<string, (value: Value) => boolean>;

export type Parameter = keyof typeof FITS;

type Operands = readonly [Value, Value, ...Value[]];
type Compute = (...args: never[]) => unknown;

export interface Primitive {
  readonly takes: readonly Parameter[];
  /** The last parameter may be repeated. */
  readonly isVariadic?: boolean;
  bind(program: Program, operands: Operands): Value;
}

const rule = (takes: readonly Parameter[], bind: Primitive['bind']): Primitive => ({ takes, bind });

/** NULL if any operand is. `settings` follow the operands. */
const strict = (takes: readonly Parameter[], gives: ValueType, compute: Compute, ...settings: unknown[]): Primitive =>
  rule(takes, (program, operands) => program.call(gives, compute, operands, ...settings));

const callWith = (program: Program, type: ValueType, compute: Compute, operands: readonly Value[]): Value =>
  program.value(type, `${program.import(compute)}(${operands.map(({ code }) => code).join(', ')})`, operands);

const calculation = (operator: Operator): Primitive =>
  rule(['number', 'number'], (program, operands) => arithmetic(program, operator, operands));

const rounding = (ofExact: typeof numbers.divide, ofFloat: (value: number) => number): Primitive =>
  rule(['number'], (program, [value]) => rounded(program, value, 0, ofExact, ofFloat));

function roundTo(program: Program, [value, places]: Operands): Value {
  const digits = program.textOf(places.literal as Constant);
  if (places.type.kind !== 'int' || !/^\d+$/.test(digits)) unsupported('rounding to such places');
  return rounded(program, value, Number(digits), numbers.divideRounding, numbers.roundFloat);
}

function extreme(sign: number): Primitive {
  const bind = (program: Program, operands: Operands): Value => {
    const values = unified(program, operands);
    const { type } = values[0] as Value;
    // Which of two zeros it gives depends on the engine's loop.
    const keys = type.kind === 'float' ? values.map((value) => program.call(type, numbers.floatKey, [value])) : values;
    return callWith(program, type, extremeOf, [program.constant(INT32, sign), ...keys]);
  };
  return { takes: ['any', 'any'], isVariadic: true, bind };
}

function nullIf(program: Program, [value, other]: Operands): Value {
  const own = settled(program, value);
  return program.using(
    own.type,
    [own, ...comparable(program, [value, other])],
    (x, a, b) => `${a} === ${b} ? null : ${x}`,
  );
}

const instantOf = (program: Program, value: Value): Value =>
  cast(program, value, value.type.kind === 'timestamp' && value.type.zoned ? TIMESTAMPTZ : TIMESTAMP);

function shift(program: Program, moment: Value, interval: Value, sign: number): Value {
  const instant = instantOf(program, moment);
  return program.call(instant.type, times.shifted, [instant, interval], sign, instant.type === TIMESTAMPTZ);
}

const addDays = (days: number, count: number, sign: number): number =>
  times.plainDay(times.plainDay(days) + sign * count);

const shiftDate = (sign: number): Primitive =>
  rule(['date', 'integer'], (program, [date, count]) =>
    program.call(DATE, addDays, [date, cast(program, count, INT32)], sign),
  );

const partOf = (part: Compute): Primitive =>
  rule(['moment'], (program, [moment]) => program.call(INT64, part, [instantOf(program, moment)]));

function datePart(program: Program, [word, moment]: Operands): Value {
  const name = program.textOf(word.literal as Constant).toLowerCase();
  const instant = instantOf(program, moment);
  if (name === 'epoch') return program.call(FLOAT64, numbers.toDouble, [instant], 1e6);
  const part = Object.hasOwn(times.DATE_PARTS, name) ? times.DATE_PARTS[name] : undefined;
  return program.call(INT64, part ?? unsupported('this part of a date'), [instant]);
}

function dateTrunc(program: Program, [unit, moment]: Operands): Value {
  const instant = instantOf(program, moment);
  return program.call(instant.type, times.truncated, [unit, instant]);
}

function strftime(program: Program, [moment, format]: Operands): Value {
  if (format.type.kind !== 'utf8' || !times.isPlainFormat(program.textOf(format.literal as Constant)))
    unsupported('this format of a time');
  return program.call(UTF8, times.formatted, [instantOf(program, moment), format]);
}

const currentInstant = (program: Program): Value => program.call(TIMESTAMPTZ, times.now, []);

const negated =
  (test: typeof texts.like): typeof texts.like =>
  (text, pattern, escaper) =>
    !test(text, pattern, escaper);

const TWO_TEXTS = ['text', 'text'] as const;
const THREE_TEXTS = ['text', 'text', 'text'] as const;

const trimming = (atStart: boolean, atEnd: boolean): Primitive[] => [
  strict(TWO_TEXTS, UTF8, texts.trimmed, atStart, atEnd),
];

/** By the engine's name. The first entry whose parameters fit is taken. */
export const PRIMITIVES: ReadonlyMap<string, readonly Primitive[]> = new Map(
  Object.entries({
    '+': [
      calculation('+'),
      shiftDate(1),
      rule(['moment', 'interval'], (program, [moment, interval]) => shift(program, moment, interval, 1)),
      rule(['interval', 'moment'], (program, [interval, moment]) => shift(program, moment, interval, 1)),
    ],
    '-': [
      calculation('-'),
      rule(['number'], (program, [value]) => signed(program, value, numbers.negate, (x) => -x)),
      shiftDate(-1),
      strict(['date', 'date'], INT64, (a: number, b: number) => times.plainDay(a) - times.plainDay(b)),
      rule(['moment', 'interval'], (program, [moment, interval]) => shift(program, moment, interval, -1)),
    ],
    '*': [
      calculation('*'),
      ...(['integer', 'double'] as const).flatMap((count) => [
        strict(['interval', count], INTERVAL, times.scaleInterval),
        rule([count, 'interval'], (program, [by, unit]) => program.call(INTERVAL, times.scaleInterval, [unit, by])),
      ]),
    ],
    '/': [rule(['number', 'number'], divideAsFloats)],
    '//': [calculation('//')],
    '%': [calculation('%')],
    abs: [rule(['number'], (program, [value]) => signed(program, value, numbers.absolute, Math.abs))],
    ceil: [rounding(numbers.divideUp, Math.ceil)],
    floor: [rounding(numbers.divideDown, Math.floor)],
    trunc: [rounding(numbers.divide, Math.trunc)],
    round: [
      rounding(numbers.divideRounding, numbers.roundFloat),
      strict(['double', 'integer'], FLOAT64, numbers.roundFloatTo),
      rule(['number', 'word'], roundTo),
    ],
    greatest: [extreme(1)],
    least: [extreme(-1)],
    nullif: [rule(['any', 'any'], nullIf)],

    '||': [strict(TWO_TEXTS, UTF8, texts.concatenate)],
    concat_ws: [
      {
        takes: TWO_TEXTS,
        isVariadic: true,
        bind: (program, operands) => callWith(program, UTF8, texts.joinTexts, operands),
      },
    ],
    length: [strict(['text'], INT64, texts.lengthOf)],
    strlen: [strict(['text'], INT64, (text: string) => text.length)],
    lower: [strict(['text'], UTF8, texts.lower)],
    upper: [strict(['text'], UTF8, texts.upper)],
    replace: [strict(THREE_TEXTS, UTF8, texts.replace)],
    substr: [
      strict(['text', 'integer'], UTF8, texts.substring),
      strict(['text', 'integer', 'integer'], UTF8, texts.substring),
    ],
    array_slice: [strict(['text', 'integer', 'integer'], UTF8, texts.sliced)],
    left: [strict(['text', 'integer'], UTF8, texts.leftOf)],
    right: [strict(['text', 'integer'], UTF8, texts.rightOf)],
    lpad: [strict(['text', 'integer', 'text'], UTF8, texts.padded, true)],
    rpad: [strict(['text', 'integer', 'text'], UTF8, texts.padded, false)],
    trim: trimming(true, true),
    ltrim: trimming(true, false),
    rtrim: trimming(false, true),
    strpos: [strict(TWO_TEXTS, INT64, texts.positionOf)],
    contains: [strict(TWO_TEXTS, BOOLEAN, (text: string, part: string) => text.includes(part))],
    starts_with: [strict(TWO_TEXTS, BOOLEAN, (text: string, part: string) => text.startsWith(part))],
    ends_with: [strict(TWO_TEXTS, BOOLEAN, (text: string, part: string) => text.endsWith(part))],
    '~~': [strict(TWO_TEXTS, BOOLEAN, texts.like)],
    '!~~': [strict(TWO_TEXTS, BOOLEAN, negated(texts.like))],
    '~~*': [strict(TWO_TEXTS, BOOLEAN, texts.likeAnyCase)],
    '!~~*': [strict(TWO_TEXTS, BOOLEAN, negated(texts.likeAnyCase))],
    like_escape: [strict(THREE_TEXTS, BOOLEAN, texts.like)],
    not_like_escape: [strict(THREE_TEXTS, BOOLEAN, negated(texts.like))],
    ilike_escape: [strict(THREE_TEXTS, BOOLEAN, texts.likeAnyCase)],
    not_ilike_escape: [strict(THREE_TEXTS, BOOLEAN, negated(texts.likeAnyCase))],

    now: [rule([], currentInstant)],
    current_date: [rule([], (program) => cast(program, currentInstant(program), DATE))],
    date_trunc: [rule(['text', 'moment'], dateTrunc)],
    strftime: [rule(['moment', 'word'], strftime)],
    date_part: [rule(['word', 'moment'], datePart)],
    ...Object.fromEntries(
      Object.entries(times.DATE_PARTS).flatMap(([name, part]) => (name === 'dow' ? [] : [[name, [partOf(part)]]])),
    ),
    ...Object.fromEntries(
      times.INTERVAL_UNITS.map(([name, unit]) => [
        `to_${name}s`,
        [
          strict([name === 'second' ? 'double' : 'integer'], INTERVAL, (count: number) =>
            times.scaleInterval(unit, count),
          ),
        ],
      ]),
    ),
  }),
);

function fits({ takes, isVariadic }: Primitive, operands: readonly Value[]): boolean {
  if (isVariadic ? operands.length < takes.length : operands.length !== takes.length) return false;
  return operands.every((operand, at) => FITS[takes[Math.min(at, takes.length - 1)] as Parameter](operand));
}

export function applyPrimitive(program: Program, name: string, operands: readonly Value[]): Value {
  const overloads = PRIMITIVES.get(name) ?? unsupported(`${name}()`);
  const primitive = overloads.find((each) => fits(each, operands));
  if (!primitive) unsupported(`${name} of ${operands.map(({ type }) => typeName(type)).join(' and ')}`);
  return primitive.bind(program, operands as Operands);
}
