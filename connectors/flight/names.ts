import { splitDottedName } from '../../src/contracts/table-name.ts';
import { misconfigured } from './params.ts';

/** The parts of a dotted name. As in Spice, those without quotes fold to lower case, unless `keepCase`. */
export function tablePath(text: string, example: string, { keepCase = false } = {}): string[] {
  const parts = splitDottedName(text);
  if (!parts) throw misconfigured(`'from' must name a table, as in ${example}.`);
  return parts.map((part) => (part.quoted || keepCase ? part.text : part.text.toLowerCase()));
}
