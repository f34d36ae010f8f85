// JSON read in place, so that values keep their spelling and members their order.

/** The text of one value, without the space around it. */
export type JsonText = string;

const PIECE = /[^"[\]{},:]+|[\s\S]/y;
const BACKSLASH = 0x5c;

/** Undefined unless the document is valid. Everything else here relies on that. */
export function checkedJson(document: string): JsonText | undefined {
  try {
    JSON.parse(document);
    return document.trim();
  } catch {
    return undefined;
  }
}

function endOfPiece(json: string, start: number): number {
  if (json[start] !== '"') {
    PIECE.lastIndex = start;
    PIECE.test(json);
    return PIECE.lastIndex;
  }
  let at = start + 1;
  while (json[at] !== '"') at += json.charCodeAt(at) === BACKSLASH ? 2 : 1;
  return at + 1;
}

/** An object's members by name, or an array's items by index. Any other value has none. */
export function* childrenOf(json: JsonText): Generator<readonly [key: string | number, value: JsonText]> {
  if (json[0] !== '{' && json[0] !== '[') return;
  let depth = 0;
  let start = 1;
  let count = 0;
  let name: string | undefined;
  for (let at = 1; at < json.length; at = endOfPiece(json, at)) {
    const mark = json[at];
    if (mark === '{' || mark === '[') depth++;
    else if (depth > 0) depth -= Number(mark === '}' || mark === ']');
    else if (mark === ':' || mark === ',' || at === json.length - 1) {
      const text = json.slice(start, at).trim();
      start = at + 1;
      if (mark === ':') name = JSON.parse(text);
      else if (text) yield [name ?? count++, text];
    }
  }
}

export function childOf(json: JsonText | undefined, wanted: unknown): JsonText | undefined {
  for (const [key, value] of childrenOf(json ?? '')) if (key === wanted) return value;
  return undefined;
}

export const compact = (json: JsonText): string => json.replace(/("[^"\\]*(?:\\.[^"\\]*)*")|\s+/g, '$1');

/** A string without its quotes, and anything else as compact JSON. */
export const plainText = (json: JsonText): string => (json[0] === '"' ? JSON.parse(json) : compact(json));
