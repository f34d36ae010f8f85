import { checkedJson, childrenOf, type JsonText } from '../../../src/encoding/json-spans.ts';

/** The items of an array as they are written, so that no number loses a digit. Any other value is one row. */
export const jsonRows = (json: JsonText, splitsObjects: boolean): string[] =>
  json[0] === '[' || (splitsObjects && json[0] === '{') ? Array.from(childrenOf(json), ([, item]) => item) : [json];

/** A row for each line of JSON Lines. Any other text is one row. */
export function textRows(body: string): string[] {
  const lines = body
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean);
  return lines.length > 1 && lines.every((line) => line.startsWith('{') && checkedJson(line)) ? lines : [body];
}
