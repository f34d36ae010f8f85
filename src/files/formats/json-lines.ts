/* Finds lines in a JSON file for messages. The engine counts values, and not lines, and only roughly. */
import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';

/** No token spans lines. The engine also takes NaN and Infinity. The last choice is whatever is not JSON. */
const TOKEN =
  /([{}[\]:,])|("(?:[^"\\\p{Cc}]+(?![^"\\\p{Cc}])|[\x7f-\x9f]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*")|((?:-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|true|false|null|NaN|-?Infinity)(?![\w.]))|\S[^\s,\]}]{0,30}/gu;

async function* linesOf(path: string): AsyncGenerator<[number, Iterable<RegExpMatchArray>]> {
  const input = createReadStream(path);
  let line = 0;
  try {
    for await (const text of createInterface({ input, crlfDelay: Number.POSITIVE_INFINITY }))
      yield [++line, text.matchAll(TOKEN)];
  } finally {
    input.destroy();
  }
}

/** The line on which a record starts, counted from 1. The records are the file's values, or the items of its array. */
export async function lineOfRecord(path: string, record: number, isArray: boolean): Promise<number | undefined> {
  let depth = isArray ? -1 : 0;
  let count = 0;
  for await (const [line, tokens] of linesOf(path)) {
    for (const [token] of tokens) {
      if (depth === 0 && token !== ',' && token !== ']' && ++count === record) return line;
      if (token === '{' || token === '[') depth++;
      else if (token === '}' || token === ']') depth--;
    }
  }
  return undefined;
}

/** Says where the file first departs from JSON. */
export async function findSyntaxError(path: string): Promise<string | undefined> {
  const closers: string[] = [];
  let expected: 'value' | 'key' | 'colon' | 'comma' = 'value';
  let previous = { token: '', line: 0 };
  for await (const [line, tokens] of linesOf(path)) {
    for (const [token, mark, string, literal] of tokens) {
      const afterValue = () => (closers.length > 0 ? 'comma' : 'value');
      // The engine takes a comma before a closing bracket, except that of the array of records.
      if (token === closers.at(-1) && expected !== 'colon' && previous.token !== ':') {
        if (previous.token === ',' && closers.length === 1 && token === ']')
          return `line ${previous.line} has a comma before the closing bracket`;
        closers.pop();
        expected = afterValue();
      } else if (expected === 'value' && (mark === '{' || mark === '[')) {
        closers.push(mark === '{' ? '}' : ']');
        expected = mark === '{' ? 'key' : 'value';
      } else if (expected === 'value' && (string || literal)) expected = afterValue();
      else if (expected === 'key' && string) expected = 'colon';
      else if (expected === 'colon' && mark === ':') expected = 'value';
      else if (expected === 'comma' && mark === ',') expected = closers.at(-1) === '}' ? 'key' : 'value';
      else {
        const open = previous.line < line && closers.length > 0 ? `, to follow line ${previous.line}` : '';
        return `line ${line} has ${JSON.stringify(token.slice(0, 40))} where a ${expected} is due${open}`;
      }
      previous = { token, line };
    }
  }
  return closers.length > 0 ? `it ends on line ${previous.line} without a closing '${closers.at(-1)}'` : undefined;
}
