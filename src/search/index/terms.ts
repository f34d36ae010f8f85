/** A longer query is cut here. */
const MAX_WORDS = 1024;
const WORD = /[\p{L}\p{N}\p{M}\p{Co}]+/gu;

/** A text's words, and its phrases in double quotes. Only letters and digits are kept, so no term holds FTS5's syntax. */
export function termsOf(text: string): string[] {
  const stretches = text.split('"');
  const terms = new Set<string>();
  let room = MAX_WORDS;
  for (const [at, stretch] of stretches.entries()) {
    const words = (stretch.match(WORD) ?? []).slice(0, room);
    room -= words.length;
    const isPhrase = at % 2 === 1 && at < stretches.length - 1 && words.length > 0;
    for (const term of isPhrase ? [words.join(' ')] : words) terms.add(term);
  }
  return [...terms];
}
