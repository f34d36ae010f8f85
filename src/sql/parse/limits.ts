/* The engine's parser cannot be interrupted, and its memory is not counted. So what is too much for it is refused first. */
import { SpiceError } from '../../contracts/errors.ts';
import { availableMemory } from '../../util/memory.ts';
import type { Token } from '../tokens.ts';

const MAX_BRACKETS = 128;
/** The engine's own limit on the depth of an expression, which it checks only after parsing all of it. */
const MAX_DEPTH = 1000;
/** No expression within that depth runs on for so long without one of `LIST_MARKS`. */
const LONGEST_CHAIN = 20 * MAX_DEPTH;
const LIST_MARKS = /^(,|and|or|when)$/i;
/** The parser takes about 4 kB for each, so this is a quarter of the memory. */
export const MAX_TOKENS = Math.floor(availableMemory() / 2 ** 14);

const invalid = (message: string): SpiceError => new SpiceError('invalid_query', message);

export const tooDeep = (): SpiceError =>
  invalid(`The SQL chains operators or joins deeper than the limit of ${MAX_DEPTH}.`);

export function checkLimits(tokens: readonly Token[]): void {
  let count = 0;
  let chain = 0;
  let brackets = 0;
  let cases = 0;
  for (const { kind, text } of tokens) {
    if (kind === 'space') continue;
    count++;
    chain = LIST_MARKS.test(text) ? 0 : chain + 1;
    if (kind === 'symbol') brackets += Number('([{'.includes(text)) - Number(')]}'.includes(text));
    if (kind === 'word') cases += Number(/^case$/i.test(text)) - Number(/^end$/i.test(text));
    if (brackets > MAX_BRACKETS) throw invalid(`The SQL nests brackets deeper than the limit of ${MAX_BRACKETS}.`);
    if (chain > LONGEST_CHAIN || cases > MAX_DEPTH) throw tooDeep();
  }
  if (count > MAX_TOKENS)
    throw invalid(
      `The SQL has more than the limit of ${MAX_TOKENS} words, values and signs. Split it, or pass a long list as one parameter.`,
    );
}

/** A statement this short never waits, so that long ones cannot keep ordinary queries out. */
const FREE_TOKENS = 4096;
const parsing = new Set<Promise<unknown>>();
let tokensInParsing = 0;

/** Starts a parse once its tokens fit the limit together with those of the others. */
export async function inParseBudget<Result>(tokens: number, parse: () => Promise<Result>): Promise<Result> {
  if (tokens <= FREE_TOKENS) return parse();
  while (parsing.size > 0 && tokensInParsing + tokens > MAX_TOKENS) await Promise.race(parsing).catch(() => undefined);
  const running = parse().finally(() => {
    tokensInParsing -= tokens;
    parsing.delete(running);
  });
  tokensInParsing += tokens;
  parsing.add(running);
  return running;
}
