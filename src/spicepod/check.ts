import { didYouMean } from '../util/suggest.ts';
import { withOrigin } from './places.ts';
import type { Place, Problems } from './problems.ts';
import { describeScalar, parseScalar, quoteKey, quoteValue, suggestChoice } from './scalars.ts';
import type { ListShape, MapShape, ObjectShape, ScalarShape, Shape, ValueOf } from './shape.ts';
import { respell } from './spellings.ts';
import { isNull, type MapNode, type Node } from './yaml.ts';

export interface CheckContext {
  readonly problems: Problems;
  /** Fills in the `${store:key}` references of a setting. Undefined if one has no value. */
  substitute(text: string, at: Place, path: string): string | undefined;
  /** The content of the file that a `ref:` names. */
  follow(ref: string, stem: string, at: Place): Node | undefined;
}

/** Paths name a setting without list positions: `datasets.acceleration.engine`. */
const below = (path: string, key: string): string => (path === '' ? key : `${path}.${key}`);

const nameOf = (node: Node, path: string): string =>
  path === '' ? 'A spicepod' : quoteKey(node.spelling ?? path.slice(path.lastIndexOf('.') + 1));

const within = (path: string): string => (path === '' ? 'the spicepod' : `'${path}'`);

/** What is found is named only by its kind: a block in the wrong place may well hold a password. */
function wrongKind(node: Node, expected: string, path: string, { problems }: CheckContext): undefined {
  const found = isNull(node) ? 'empty' : { scalar: 'a single value', list: 'a list', map: 'a mapping' }[node.kind];
  return problems.error(node.at, `${nameOf(node, path)} must be ${expected}, but is ${found}.`);
}

function expectation({ type, min, or = [] }: ScalarShape): string {
  const bound = min === undefined ? '' : min > 0 ? ', above zero' : ', zero or more';
  return [describeScalar(type) + bound, ...or.map((word) => `'${word}'`)].join(', or ');
}

function checkScalar(node: Node, shape: ScalarShape, path: string, context: CheckContext): unknown {
  if (node.kind !== 'scalar') return wrongKind(node, expectation(shape), path, context);
  const text = shape.verbatim ? node.text : context.substitute(node.text, node.at, path);
  if (text === undefined) return undefined;
  const value = parseScalar(shape.or ?? [], text) ?? parseScalar(shape.type, text);
  if (value !== undefined && !(typeof value === 'number' && value < (shape.min ?? value))) return value;
  const found = text === node.text ? quoteValue(text) : `the value of ${quoteValue(node.text)}`;
  const hint = text === node.text ? suggestChoice(shape.type, text) : '';
  return context.problems.error(node.at, `${nameOf(node, path)} must be ${expectation(shape)}, not ${found}.${hint}`);
}

function suggestKey(key: string, { fields, aliases = {} }: ObjectShape, parent: ObjectShape | undefined): string {
  const isIn = (shape: Shape | undefined): boolean => shape?.kind === 'object' && Object.hasOwn(shape.fields, key);
  const near = didYouMean(key, [...Object.keys(fields), ...Object.keys(aliases).filter((name) => !name.includes('.'))]);
  const [home, ...otherHomes] = Object.keys(fields).filter((name) => isIn(fields[name]));
  if (isIn(parent)) return ' It belongs one level up.';
  if (home !== undefined && otherHomes.length === 0) return ` It belongs under '${home}'.`;
  return near || ` Valid keys: ${Object.keys(fields).join(', ')}.`;
}

/** `full_text_search: enabled` as the mapping it stands for. */
function expandSwitch(node: Node): Node {
  if (node.kind !== 'scalar' || !['enabled', 'disabled'].includes(node.text)) return node;
  return { ...node, kind: 'map', entries: new Map([['enabled', { ...node, text: String(node.text === 'enabled') }]]) };
}

export function defaultOf(shape: Shape, at: Place): unknown {
  if (shape.kind === 'scalar') return shape.default === undefined ? undefined : parseScalar(shape.type, shape.default);
  if (shape.kind !== 'object' || !shape.implied) return undefined;
  const defaults = Object.entries(shape.fields).map(([key, field]) => [key, defaultOf(field, at)]);
  return withOrigin(Object.fromEntries(defaults), at, new Map());
}

function checkObject(written: Node, shape: ObjectShape, path: string, context: CheckContext, parent?: ObjectShape) {
  const node = shape.switchable ? expandSwitch(written) : written;
  if (node.kind !== 'map') return wrongKind(node, "a mapping of 'key: value' lines", path, context);
  const { problems } = context;
  const value: Record<string, unknown> = {};
  const keys = new Map<string, Place>();
  for (const [key, child] of node.entries) {
    if (problems.full) break;
    const field = Object.hasOwn(shape.fields, key) ? shape.fields[key] : undefined;
    if (!field) {
      problems.error(child.at, `Unknown key ${quoteKey(key)} in ${within(path)}.${suggestKey(key, shape, parent)}`);
    } else if (!isNull(child)) {
      keys.set(key, child.at);
      value[key] = checkNode(child, field, below(path, key), context, shape);
    }
  }
  for (const key of shape.required ?? []) {
    if (keys.has(key) && value[key] !== '') continue;
    problems.error(node.entries.get(key)?.at ?? node.at, `'${key}' is required in ${within(path)}.`);
    value[key] = undefined;
  }
  for (const [key, field] of Object.entries(shape.fields)) value[key] ??= defaultOf(field, node.at);
  return withOrigin(value, node.at, keys);
}

function followRef(item: MapNode, shape: ListShape, path: string, context: CheckContext): Node | undefined {
  for (const [key, { at }] of item.entries) {
    if (key === 'ref' || key === 'dependsOn') continue;
    context.problems.error(at, `${quoteKey(key)} cannot stand beside 'ref'. Move it into the file that 'ref' names.`);
  }
  const ref = item.entries.get('ref') ?? item;
  if (ref.kind !== 'scalar' || isNull(ref)) return wrongKind(ref, 'a path', below(path, 'ref'), context);
  const location = context.substitute(ref.text, ref.at, path);
  const target = location === undefined ? undefined : context.follow(location, shape.refFile ?? '', ref.at);
  const dependsOn = item.entries.get('dependsOn');
  if (target?.kind !== 'map') return target;
  const entries = dependsOn ? new Map(target.entries).set('dependsOn', dependsOn) : target.entries;
  return respell({ ...target, entries }, shape.item, context.problems);
}

function checkList(node: Node, shape: ListShape, path: string, context: CheckContext): unknown {
  const items = node.kind === 'list' ? node.items : shape.orSingle ? [node] : undefined;
  if (!items) return wrongKind(node, "a list, with '- ' before each entry", path, context);
  const values: unknown[] = [];
  const keys = new Map<string, Place>();
  for (const written of items) {
    const isRef = shape.refFile !== undefined && written.kind === 'map' && written.entries.has('ref');
    const item = isRef ? followRef(written, shape, path, context) : written;
    if (!item) continue;
    const fits = shape.item.kind === 'object' ? item.kind === 'map' : !isNull(item);
    const expected = shape.item.kind === 'object' ? "a mapping of 'key: value' lines" : 'a value';
    const value = fits
      ? checkNode(item, shape.item, path, context)
      : context.problems.error(item.at, `Each entry of ${within(path)} must be ${expected}.`);
    if (value !== undefined) keys.set(String(values.push(value) - 1), item.at);
  }
  return withOrigin(values, node.at, keys);
}

function checkMap(node: Node, shape: MapShape, path: string, context: CheckContext): unknown {
  if (node.kind !== 'map') return wrongKind(node, "a mapping of 'key: value' lines", path, context);
  const entries = [...node.entries]
    // The word `null` stays, since it is a value of some parameters.
    .filter(([, child]) => !(child.kind === 'scalar' && isNull(child) && child.text.length <= 1))
    .map(([key, child]) => [key, checkNode(child, shape.value, below(path, key), context)] as const)
    .filter(([, value]) => value !== undefined);
  const keys = new Map([...node.entries].map(([key, child]) => [key, child.at]));
  return withOrigin(Object.fromEntries(entries), node.at, keys);
}

function plain(node: Node): unknown {
  if (node.kind === 'list') return node.items.map(plain);
  if (node.kind === 'map') return Object.fromEntries([...node.entries].map(([key, child]) => [key, plain(child)]));
  return typeof node.value === 'number' && Math.abs(node.value) > Number.MAX_SAFE_INTEGER ? node.text : node.value;
}

function checkNode(node: Node, shape: Shape, path: string, context: CheckContext, parent?: ObjectShape): unknown {
  switch (shape.kind) {
    case 'scalar':
      return checkScalar(node, shape, path, context);
    case 'object':
      return checkObject(node, shape, path, context, parent);
    case 'list':
      return checkList(node, shape, path, context);
    case 'map':
      return checkMap(node, shape, path, context);
    case 'any':
      if (!shape.asText) return plain(node);
      return node.kind === 'scalar' ? context.substitute(node.text, node.at, path) : JSON.stringify(plain(node));
  }
}

/** Reads a node by its shape. A part that is wrong is reported and left out, and the rest is still read. */
export const check = <S extends Shape>(node: Node, shape: S, path: string, context: CheckContext) =>
  checkNode(node, shape, path, context) as ValueOf<S> | undefined;
