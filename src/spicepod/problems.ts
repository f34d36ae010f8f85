import { SpiceError } from '../contracts/errors.ts';

export interface Place {
  /** Relative to the project folder; or a flag, which has no line. */
  readonly file: string;
  readonly line?: number;
}

export const formatPlace = ({ file, line }: Place): string => (line === undefined ? file : `${file}:${line}`);

interface Problem {
  readonly at: Place;
  readonly message: string;
}

const MOST_ERRORS_SHOWN = 100;

/** In reading order, and once each: an anchor that is used twice is also checked twice. */
function linesOf(problems: readonly Problem[]): string[] {
  const files = new Map([...new Set(problems.map(({ at }) => at.file))].map((file, index) => [file, index]));
  const rank = ({ at }: Problem): number => files.get(at.file) ?? 0;
  const sorted = problems.toSorted((a, b) => rank(a) - rank(b) || (a.at.line ?? 0) - (b.at.line ?? 0));
  return [...new Set(sorted.map(({ at, message }) => `${formatPlace(at)}: ${message}`))];
}

/** Gathers what is wrong with a spicepod, so that one run reports all of it. */
export class Problems {
  readonly #errors: Problem[] = [];
  readonly #warnings: Problem[] = [];

  /** Suggestions cost time, and past this point nobody would see them. */
  get full(): boolean {
    return this.#errors.length > 10 * MOST_ERRORS_SHOWN;
  }

  error(at: Place, message: string): undefined {
    if (!this.full) this.#errors.push({ at, message });
    return undefined;
  }

  warn(at: Place, message: string): void {
    this.#warnings.push({ at, message });
  }

  /** Throws the errors as one, if there are any. Otherwise gives the warnings. */
  settle(redact: (text: string) => string): string[] {
    const errors = linesOf(this.#errors);
    if (errors.length === 0) return linesOf(this.#warnings).map(redact);
    const shown = errors.slice(0, MOST_ERRORS_SHOWN).map(redact);
    if (errors.length > shown.length) shown.push(`There are more errors than these ${shown.length}.`);
    throw new SpiceError('configuration', shown.join('\n'));
  }
}
