import { didYouMean } from '../util/suggest.ts';
import { describeScalar, quoteKey, quoteValue, suggestChoice } from './scalars.ts';
import { fieldsOf, kindOf, notesOf, type Shape } from './shape.ts';
import { isNull, type Node } from './yaml.ts';

/** A node of the YAML, on its way through validation. */
export interface Setting {
  readonly node: Node;
  readonly shape: Shape;
  readonly parent?: Shape | undefined;
  readonly path: string;
  /** A single value as written, with its secrets filled in. */
  text?: string | undefined;
  /** Null if the node is not what the shape asks for, or has children. Undefined once it is left out. */
  value: unknown;
  children?: Map<string, Setting>;
}

const MAPPING = "a mapping of 'key: value' lines";

export const within = (path: string): string => (path === '' ? 'the spicepod' : `'${path}'`);

function expectation(shape: Shape): string {
  const { type, min, or = [] } = notesOf(shape);
  if (!type) return kindOf(shape) === 'array' ? "a list, with '- ' before each entry" : MAPPING;
  const bound = min === undefined ? '' : min > 0 ? ', above zero' : ', zero or more';
  return [describeScalar(type) + bound, ...or.map((word) => `'${word}'`)].join(', or ');
}

export function explainValue({ node, shape, parent, path, text }: Setting): string {
  const { type } = notesOf(shape);
  if (parent && kindOf(parent) === 'array' && (!type || isNull(node)))
    return `Each entry of ${within(path)} must be ${type ? 'a value' : MAPPING}.`;
  const name = path === '' ? 'A spicepod' : quoteKey(node.spelling ?? path.slice(path.lastIndexOf('.') + 1));
  const rule = `${name} must be ${expectation(shape)}`;
  if (node.kind === 'scalar' && type) {
    if (text !== node.text) return `${rule}, not the value of ${quoteValue(node.text)}.`;
    return `${rule}, not ${quoteValue(text)}.${suggestChoice(type, text)}`;
  }
  // What is found is named only by its kind: a block in the wrong place may well hold a password.
  const found = isNull(node) ? 'empty' : { scalar: 'a single value', list: 'a list', map: 'a mapping' }[node.kind];
  return `${rule}, but is ${found}.`;
}

export function explainUnknown(key: string, { shape, parent, path }: Setting): string {
  const fields = fieldsOf(shape);
  const names = Object.keys(fields);
  const unknown = `Unknown key ${quoteKey(key)} in ${within(path)}.`;
  if (Object.hasOwn(fieldsOf(parent), key)) return `${unknown} It belongs one level up.`;
  const homes = names.filter((name) => Object.hasOwn(fieldsOf(fields[name]), key));
  if (homes.length === 1) return `${unknown} It belongs under '${homes[0]}'.`;
  const aliases = Object.keys(notesOf(shape).aliases ?? {}).filter((name) => !name.includes('.'));
  return unknown + (didYouMean(key, [...names, ...aliases]) || ` Valid keys: ${names.join(', ')}.`);
}
