import { distance } from 'fastest-levenshtein';

/** The candidate closest to a misspelt name, if any is close enough to be what was meant. */
export function nearestName(name: string, candidates: Iterable<string>): string | undefined {
  const wanted = name.toLowerCase().slice(0, 256);
  let best: string | undefined;
  let bestDistance = Number.POSITIVE_INFINITY;
  for (const candidate of candidates) {
    const lower = candidate.toLowerCase();
    const edits = distance(wanted, lower);
    const contained = Math.min(wanted.length, lower.length) >= 3 && (lower.includes(wanted) || wanted.includes(lower));
    if (edits < bestDistance && (contained || edits <= Math.max(2, wanted.length / 3))) {
      best = candidate;
      bestDistance = edits;
    }
  }
  return best;
}

/** ` Did you mean 'x'?`, or nothing, to end a message with. */
export function didYouMean(name: string, candidates: Iterable<string>): string {
  const nearest = nearestName(name, candidates);
  return nearest === undefined ? '' : ` Did you mean '${nearest}'?`;
}
