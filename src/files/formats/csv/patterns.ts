/* Regular patterns over bytes, and the tables that match them at one lookup for each byte. */

/** A string stands for itself. */
export type Pattern =
  | string
  | { readonly bytes: readonly number[] }
  | { readonly all: readonly Pattern[] }
  | { readonly either: readonly Pattern[] }
  | { readonly many: Pattern };

export const oneOf = (characters: string): Pattern => ({
  bytes: [...characters].map((character) => character.charCodeAt(0)),
});
export const noneOf = (characters: string): Pattern => ({
  bytes: Array.from({ length: 256 }, (_, byte) => byte).filter(
    (byte) => !characters.includes(String.fromCharCode(byte)),
  ),
});
export const all = (...parts: Pattern[]): Pattern => ({ all: parts });
export const either = (...choices: Pattern[]): Pattern => ({ either: choices });
export const many = (part: Pattern): Pattern => ({ many: part });
export const optional = (...parts: Pattern[]): Pattern => either('', all(...parts));
export function repeated(part: Pattern, least: number, most: number): Pattern {
  if (most === 0) return '';
  return (least > 0 ? all : optional)(part, repeated(part, least - 1, most - 1));
}

/** A place in a pattern: the bytes that it takes, and the places that may follow. One that takes none only leads on. */
interface Place {
  readonly id: number;
  readonly bytes?: readonly number[];
  readonly next: Place[];
}

/** By state, where each byte leads: to a state, or to `~n` if it completes pattern `n`. The first state is the start. */
export type Transitions = readonly ReadonlyMap<number, number>[];

/** No pattern's match may be the beginning of another match. */
export function compile(patterns: readonly Pattern[]): Transitions {
  let count = 0;
  const place = (next: Place[], bytes?: readonly number[]): Place => ({ id: count++, bytes, next });
  function before(next: Place, pattern: Pattern): Place {
    if (typeof pattern === 'string') return before(next, { all: [...pattern].map(oneOf) });
    if ('bytes' in pattern) return place([next], pattern.bytes);
    if ('all' in pattern) return pattern.all.reduceRight(before, next);
    if ('either' in pattern) return place(pattern.either.map((choice) => before(next, choice)));
    const loop = place([next]);
    loop.next.push(before(loop, pattern.many));
    return loop;
  }
  const ends = patterns.map(() => place([], []));
  const reached = (from: Place): Place[] => (from.bytes ? [from] : from.next.flatMap(reached));

  const states: Place[][] = [];
  const known = new Map<string, number>();
  function stateAt(from: readonly Place[]): number {
    const places = [...new Set(from.flatMap(reached))].sort((a, b) => a.id - b.id);
    const completed = ends.indexOf(places[0] as Place);
    if (completed >= 0) return ~completed;
    const key = places.map(({ id }) => id).join();
    if (!known.has(key)) known.set(key, states.push(places) - 1);
    return known.get(key) as number;
  }
  stateAt(patterns.map((pattern, at) => before(ends[at] as Place, pattern)));

  const transitions: Map<number, number>[] = [];
  for (const places of states) {
    const takers = new Map<number, string>();
    for (const [at, { bytes = [] }] of places.entries())
      for (const byte of bytes) takers.set(byte, `${takers.get(byte) ?? ''} ${at}`);
    // Bytes that the same places take lead to the same state.
    const following = (list: string) =>
      list
        .trim()
        .split(' ')
        .flatMap((at) => places[Number(at)]?.next ?? []);
    const targets = new Map([...new Set(takers.values())].map((list) => [list, stateAt(following(list))]));
    transitions.push(new Map([...takers].map(([byte, list]) => [byte, targets.get(list) as number])));
  }
  return transitions;
}
