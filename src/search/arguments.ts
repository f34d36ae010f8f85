import { SpiceError } from '../contracts/errors.ts';
import type { Constant, Expr } from '../sql/ast.ts';
import { NULL } from '../sql/build.ts';
import { didYouMean } from '../util/suggest.ts';

export const invalid = (message: string): SpiceError => new SpiceError('invalid_query', message);

/** A placeholder is one of a statement that is only being prepared. */
export function constantOf(expr: Expr | undefined): Constant | undefined {
  if (expr?.kind === 'cast') return constantOf(expr.operand);
  return expr?.kind === 'placeholder' ? NULL : expr?.kind === 'constant' ? expr : undefined;
}

/** The arguments of a search function. NULL counts as left out. */
export class Arguments {
  readonly positional: Expr[] = [];
  readonly #function: string;
  readonly #named = new Map<string, Expr>();

  constructor(name: string, args: readonly Expr[], options: readonly string[]) {
    this.#function = name;
    for (const arg of args) {
      if (arg.kind === 'namedArgument') this.set(arg.name.toLowerCase(), arg.value);
      else this.positional.push(arg);
    }
    const unknown = [...this.#named.keys()].find((key) => !options.includes(key));
    if (unknown)
      throw invalid(
        `${name} has no option '${unknown}'.${didYouMean(unknown, options) || ` It has: ${options.join(', ')}.`}`,
      );
  }

  set(option: string, value: Expr): void {
    if (this.#named.has(option)) throw invalid(`${this.#function} is given its ${option} twice.`);
    if (constantOf(value)?.type !== 'null') this.#named.set(option, value);
  }

  /** A column, or some other word: bare or in quotes. */
  word(option: string): string | undefined {
    const value = this.#named.get(option);
    return value?.kind === 'column'
      ? value.path.at(-1)
      : this.#constant(option, 'a name', ({ type }) => type === 'string');
  }

  flag(option: string): boolean | undefined {
    const text = this.#constant(option, 'true or false', ({ text }) => /^(true|false)$/i.test(text));
    return text === undefined ? undefined : text.toLowerCase() === 'true';
  }

  number(option: string, positive = false): number | undefined {
    const fits = ({ text }: Constant): boolean =>
      text.trim() !== '' && Number.isFinite(+text) && (positive ? +text > 0 : +text >= 0);
    const text = this.#constant(option, positive ? 'a number above zero' : 'a number, zero or more', fits);
    return text === undefined ? undefined : Number(text);
  }

  count(option: string, most: number): number | undefined {
    const text = this.#constant(
      option,
      `a whole number from 0 to ${most}`,
      ({ text }) => /^\d+$/.test(text) && +text <= most,
    );
    return text === undefined ? undefined : Number(text);
  }

  #constant(option: string, expected: string, fits: (value: Constant) => boolean): string | undefined {
    if (!this.#named.has(option)) return undefined;
    const value = constantOf(this.#named.get(option));
    if (value && fits(value)) return value.text;
    throw invalid(`The ${option} of ${this.#function} must be ${expected}, as a constant or a parameter.`);
  }
}
