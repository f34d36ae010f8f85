import { FLOAT64, INT64, TIMESTAMP, UTF8 } from '../../../contracts/types.ts';
import type { Call, Expr } from '../../ast.ts';
import { converted } from '../casts.ts';
import {
  castAs,
  computed,
  invalid,
  isIntegerLiteral,
  isNumber,
  itemOf,
  type SqlType,
  type Typed,
  textOf,
} from '../typed.ts';

/** A call with its arguments rewritten. `call` holds the rest of it: its name, FILTER, ORDER BY and window. */
export interface Use {
  readonly call: Call;
  readonly args: readonly Typed[];
  orderedBy(): Typed[];
}

/** Undefined leaves the call to the engine. */
export type Body = (use: Use) => Typed | undefined;

/**
 * `takes` has a letter for each argument: `s` text, `i` an integer, `n` a number, `l` a list, `m` a map, `t` a date or
 * time, `x` anything. Those after a `|` are optional, and a final `+` repeats the last.
 */
export interface Rule {
  readonly takes: string;
  readonly body: Body;
}

/** Each key is a function's names, apart by spaces. */
export type Rules = Readonly<Record<string, Rule>>;

type Returns = SqlType | ((...args: Typed[]) => SqlType | undefined);

const typeFor = (returns: Returns, args: readonly Typed[]) =>
  typeof returns === 'function' ? returns(...args) : returns;

export const firstType = (first: Typed | undefined): SqlType | undefined => first?.type;

/** The call as the engine's function of this name. */
export const engineCall = ({ call }: Use, name: string, args: readonly Typed[]): Expr => ({
  ...call,
  name,
  args: args.map(({ expr }) => expr),
});

/** A function that the engine has with the same meaning, under this name or its own. */
export const native = (takes: string, returns: Returns, name?: string): Rule => ({
  takes,
  body: (use) => ({ expr: engineCall(use, name ?? use.call.name, use.args), type: typeFor(returns, use.args) }),
});

/** A function as SQL over its arguments. `defaults` is the SQL of the optional ones. */
export function formula(takes: string, returns: Returns, sql: string, ...defaults: string[]): Rule {
  const required = takes.split('|')[0]?.length ?? 0;
  const withDefaults = (count: number): string =>
    sql.replace(/\$(\d)/g, (use, at) => (at > count ? (defaults[at - 1 - required] ?? use) : use));
  return { takes, body: ({ args }) => computed(typeFor(returns, args), withDefaults(args.length), ...args) };
}

export const custom = (
  takes: string,
  body: (args: readonly [Typed, Typed, ...(Typed | undefined)[]], use: Use) => Typed | undefined,
): Rule => ({
  takes,
  body: (use) => body(use.args as [Typed, Typed], use),
});

export function constantText({ call }: Use, value: Typed | undefined, what: string): string {
  const written = textOf(value);
  if (written === undefined) throw invalid(`${call.name} needs its ${what} as a quoted constant or a parameter.`);
  return written;
}

interface Kind {
  readonly title: string;
  /** What an untyped NULL becomes. */
  readonly usual: SqlType | undefined;
  fits(type: SqlType): boolean;
}

const KINDS: Readonly<Record<string, Kind>> = {
  s: { title: 'text', usual: UTF8, fits: ({ kind }) => kind === 'utf8' },
  i: {
    title: 'an integer',
    usual: INT64,
    fits: (type) => type.kind === 'int' || (type.kind === 'decimal' && type.scale === 0),
  },
  n: { title: 'a number', usual: FLOAT64, fits: isNumber },
  l: { title: 'a list', usual: { kind: 'list', item: INT64 }, fits: (type) => itemOf(type) !== undefined },
  m: { title: 'a map', usual: undefined, fits: ({ kind }) => kind === 'map' },
  t: {
    title: 'a date or time',
    usual: TIMESTAMP,
    fits: ({ kind }) => /^(date|time|timestamp|interval|utf8)$/.test(kind),
  },
  x: { title: 'a value', usual: undefined, fits: () => true },
};

/** The arguments made ready for the rule, or what is wrong with them. */
export function fit({ takes }: Rule, args: readonly Typed[]): Typed[] | string {
  const letters = takes.replace(/[|+]/g, '');
  const least = takes.replace(/\|.*|\+/g, '').length;
  const most = takes.endsWith('+') ? Number.POSITIVE_INFINITY : letters.length;
  if (args.length < least || args.length > most) {
    const count = least === most ? `${least}` : takes.endsWith('+') ? `${least} or more` : `${least} to ${most}`;
    return `takes ${count} argument${count === '1' ? '' : 's'}, not ${args.length}`;
  }
  const fitted: Typed[] = [];
  for (const [at, arg] of args.entries()) {
    const letter = letters[Math.min(at, letters.length - 1)] as string;
    const { title, usual, fits } = KINDS[letter] as Kind;
    const { type } = arg;
    const isQuotedNumber = /[in]/.test(letter) && /^-?\d+$/.test(textOf(arg) ?? '');
    if (type && type.kind !== 'null' && !fits(type) && !isQuotedNumber) return `takes ${title} as argument ${at + 1}`;
    const needsCast =
      type?.kind === 'null' ||
      (arg.expr.kind === 'placeholder' && /[sn]/.test(letter)) ||
      isQuotedNumber ||
      (letter === 'i' && !isIntegerLiteral(arg)) ||
      (letter === 't' && type?.kind === 'utf8');
    fitted.push(usual && needsCast ? (letter === 't' ? converted : castAs)(arg, usual) : arg);
  }
  return fitted;
}
