import type { Chunking } from '../spicepod/config.ts';

export interface Chunk {
  readonly text: string;
  /** In characters of the whole text, from 0. `end` is one past the last. */
  readonly start: number;
  readonly end: number;
}

interface Piece {
  /** In UTF-16 units. */
  readonly from: number;
  readonly to: number;
  readonly tokens: number;
  /** How good a place its end is to cut: 2 after a line, 1 after a sentence. */
  readonly pause: number;
}

/** A word with the space after it. One that is too long, as in scripts without spaces, is halved until it fits. */
function piecesOf(text: string, size: number, count: (word: string) => number): Piece[] {
  const pieces: Piece[] = [];
  function add(word: string, from: number): void {
    const tokens = Math.max(1, count(word.trim()));
    const characters = tokens > size ? [...word] : [];
    if (characters.length < 2) {
      const pause = word.includes('\n') ? 2 : Number(/[.!?。！？]\s*$/.test(word));
      pieces.push({ from, to: from + word.length, tokens, pause });
      return;
    }
    const half = characters.slice(0, characters.length >> 1).join('');
    add(half, from);
    add(word.slice(half.length), from + half.length);
  }
  for (const { 0: word, index } of text.matchAll(/[^\s。！？]{1,64}[。！？]?\s*|[。！？]\s*|\s+/gu)) add(word, index);
  return pieces;
}

/** Where the chunk that starts at `first` ends: at the best pause in the later half of what fits. */
function endOf(pieces: readonly Piece[], first: number, size: number, past: number): number {
  let tokens = 0;
  let best = first + 1;
  let bestPause = -1;
  for (let at = first; at < pieces.length; at++) {
    const piece = pieces[at] as Piece;
    tokens += piece.tokens;
    if (tokens > size && at > past) return Math.max(best, past + 1);
    const pause = 2 * tokens >= size ? piece.pause : -1;
    if (pause >= bestPause) {
      best = at + 1;
      bestPause = pause;
    }
  }
  return pieces.length;
}

/** The chunks cover all of the text but its blank stretches. They are stored, so how they are cut is part of the format. */
export function chunksOf(text: string, { size, overlap, trims }: Chunking, count: (word: string) => number): Chunk[] {
  const pieces = piecesOf(text, size, count);
  const chunks: Chunk[] = [];
  let units = 0;
  let characters = 0;
  for (let [first, past] = [0, 0]; past < pieces.length; ) {
    const end = endOf(pieces, first, size, past);
    const { from } = pieces[first] as Piece;
    const whole = text.slice(from, (pieces[end - 1] as Piece).to);
    characters += [...text.slice(units, from)].length;
    units = from;
    const kept = trims ? whole.trim() : whole;
    const start = characters + (trims ? whole.length - whole.trimStart().length : 0);
    if (whole.trim() !== '') chunks.push({ text: kept, start, end: start + [...kept].length });
    const room = Math.min(overlap, size - (pieces[end]?.tokens ?? 0));
    let next = end;
    let repeated = 0;
    while (next > first + 1 && repeated + (pieces[next - 1] as Piece).tokens <= room)
      repeated += (pieces[--next] as Piece).tokens;
    first = next;
    past = end;
  }
  return chunks;
}
