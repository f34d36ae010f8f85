/*
 * One compiled tree serves every statement of a shape. A literal or parameter that varies is a constant with a `slot`,
 * and its text is a getter that notes who depends on it:
 *
 * - Reading `text`, even by spreading the node, pins the slot. The tree then serves only statements with that value.
 * - `factOf` tells one thing about the text. The tree then serves every value of which the same is true.
 *
 * So a rewrite that knows nothing of slots is still right, and only costs a compilation for each value.
 */
import { SpiceError } from '../contracts/errors.ts';
import type { Constant, Query } from './ast.ts';
import { bottomUp } from './walk.ts';

/** The text of each slot for one statement. A NULL parameter is compiled in, so no slot in a tree has null. */
export type Values = readonly (string | null)[];

/** It must depend on nothing but the text. */
type Fact<Result> = (text: string) => Result;
type Primitive = string | number | boolean | undefined;

/** What a statement's value must satisfy to share a tree. */
export interface Guard {
  readonly slot: number;
  readonly fact: Fact<Primitive>;
  readonly expected: Primitive;
}

const itself = (text: string): string => text;
const owners = new WeakMap<Constant, Slots>();

export function factOf<Result extends Primitive>(constant: Constant, fact: Fact<Result>): Result {
  const slots = owners.get(constant);
  return slots ? slots.note(constant.slot as number, fact) : fact(constant.text);
}

/** The slots of one compilation, and what it has learnt of their values. */
export class Slots {
  readonly values: Values;
  readonly #guards: Guard[] = [];
  readonly #pinned = new Set<number>();
  #isSealed = false;

  constructor(values: Values) {
    this.values = values;
  }

  /** The constant, as one that takes its text from `slot`. */
  vary({ kind, type, parameter }: Constant, slot: number): Constant {
    const constant = Object.defineProperties(parameter === undefined ? { kind, type } : { kind, type, parameter }, {
      text: { enumerable: true, get: () => this.pin(slot) },
      // It is not enumerable, so a copy of the node is a plain constant.
      slot: { value: slot },
    }) as Constant;
    owners.set(constant, this);
    return constant;
  }

  pin(slot: number): string {
    const text = this.note(slot, itself);
    this.#pinned.add(slot);
    return text;
  }

  note<Result extends Primitive>(slot: number, fact: Fact<Result>): Result {
    const expected = fact(this.values[slot] as string);
    if (this.#pinned.has(slot)) return expected;
    if (this.#isSealed)
      throw new SpiceError('internal', 'A literal was read from a shared plan. Fill its slots first.');
    this.#guards.push({ slot, fact, expected });
    return expected;
  }

  /** Ends the compilation. */
  seal(): Guard[] {
    this.#isSealed = true;
    return this.#guards.filter(({ slot, fact }) => fact === itself || !this.#pinned.has(slot));
  }
}

/** Makes the tree depend on the value of each slot in `part`. */
export function pinAll(part: Query): void {
  bottomUp({ expr: (expr) => (expr.kind === 'constant' ? { ...expr } : expr) }).query(part);
}

/** The tree of one statement, with plain constants. */
export const withValues = (query: Query, values: Values): Query =>
  bottomUp({
    expr(expr) {
      if (expr.kind !== 'constant' || expr.slot === undefined) return expr;
      const { kind, type, parameter } = expr;
      const text = values[expr.slot] as string;
      return parameter === undefined ? { kind, type, text } : { kind, type, text, parameter };
    },
  }).query(query);
