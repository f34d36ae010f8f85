/*
 * Reads YAML by a schema. Each node becomes a `Setting`, with its secrets filled in, its `ref:` followed and its text
 * converted. Zod validates the plain values. A setting that fails is reported at its line and left out, and zod runs
 * again, so that the checks that follow still see the rest.
 */
import * as z from 'zod/mini';
import { explainUnknown, explainValue, type Setting, within } from './explain.ts';
import { withOrigin } from './places.ts';
import type { Place, Problems } from './problems.ts';
import { parseScalar, quoteKey } from './scalars.ts';
import { childOf, kindOf, notesOf, type Shape, type ValueOf } from './shape.ts';
import { respell } from './spellings.ts';
import { isNull, type Node } from './yaml.ts';

export interface CheckContext {
  readonly problems: Problems;
  /** Fills in the `${store:key}` references of a setting. Undefined if one has no value. */
  substitute(text: string, at: Place, path: string): string | undefined;
  /** The content of the file that a `ref:` names. */
  follow(ref: string, stem: string, at: Place): Node | undefined;
}

/** Paths name a setting without list positions: `datasets.acceleration.engine`. */
const below = (path: string, key: string): string => (path === '' ? key : `${path}.${key}`);

/** `full_text_search: enabled` as the mapping it stands for. */
function expandSwitch(node: Node): Node {
  if (node.kind !== 'scalar' || !['enabled', 'disabled'].includes(node.text)) return node;
  return { ...node, kind: 'map', entries: new Map([['enabled', { ...node, text: String(node.text === 'enabled') }]]) };
}

/** The node that a list's item stands for, which is in another file if it has a `ref`. */
function followRef(item: Node, list: Shape, path: string, context: CheckContext): Node | undefined {
  const { refFile } = notesOf(list);
  if (refFile === undefined || item.kind !== 'map') return item;
  const ref = item.entries.get('ref');
  if (!ref) return item;
  for (const [key, { at }] of item.entries) {
    if (key === 'ref' || key === 'dependsOn') continue;
    context.problems.error(at, `${quoteKey(key)} cannot stand beside 'ref'. Move it into the file that 'ref' names.`);
  }
  if (ref.kind !== 'scalar' || isNull(ref)) return context.problems.error(ref.at, "'ref' must be a path.");
  const location = context.substitute(ref.text, ref.at, path);
  const target = location === undefined ? undefined : context.follow(location, refFile, ref.at);
  const dependsOn = item.entries.get('dependsOn');
  if (target?.kind !== 'map') return target;
  const entries = dependsOn ? new Map(target.entries).set('dependsOn', dependsOn) : target.entries;
  return respell({ ...target, entries }, childOf(list), context.problems);
}

function plain(node: Node): unknown {
  if (node.kind === 'list') return node.items.map(plain);
  if (node.kind === 'map') return Object.fromEntries([...node.entries].map(([key, child]) => [key, plain(child)]));
  return typeof node.value === 'number' && Math.abs(node.value) > Number.MAX_SAFE_INTEGER ? node.text : node.value;
}

/** `parent` is the shape around this one. */
function read(written: Node, shape: Shape, path: string, context: CheckContext, parent?: Shape): Setting {
  const { type, or = [], verbatim, asText, orSingle, switchable, required = [] } = notesOf(shape);
  const kind = kindOf(shape);
  const node = switchable ? expandSwitch(written) : written;
  const setting: Setting = { node, shape, path, parent, value: null };
  if (node.kind === 'scalar' && (asText || (type && !(isNull(node) && parent && kindOf(parent) === 'array')))) {
    setting.text = verbatim ? node.text : context.substitute(node.text, node.at, path);
    setting.value =
      setting.text && (parseScalar(or, setting.text) ?? parseScalar(type ?? 'string', setting.text) ?? null);
  } else if (kind === 'unknown') {
    setting.value = asText ? JSON.stringify(plain(node)) : plain(node);
  } else if (kind === 'array' && (node.kind === 'list' || orSingle)) {
    const items = (node.kind === 'list' ? node.items : [node]).flatMap(
      (item) => followRef(item, shape, path, context) ?? [],
    );
    setting.children = new Map(
      items.map((item, index) => [`${index}`, read(item, childOf(shape) as Shape, path, context, shape)]),
    );
  } else if (node.kind === 'map' && (kind === 'object' || kind === 'record')) {
    setting.children = new Map();
    for (const [key, child] of node.entries) {
      const field = childOf(shape, key);
      // In a mapping the word `null` stays, since it is a value of some parameters.
      const isEmpty = child.kind === 'scalar' && isNull(child) && (kind === 'object' || child.text.length <= 1);
      // Zod would drop this key of a mapping without a word.
      if (key === '__proto__') context.problems.error(child.at, "'__proto__' cannot be a key. Rename it.");
      else if (!field) setting.children.set(key, { node: child, shape, path, value: null });
      else if (!isEmpty) setting.children.set(key, read(child, field, below(path, key), context, shape));
    }
    for (const key of required.filter((name) => (setting.children?.get(name) ?? { text: '' }).text === '')) {
      context.problems.error(node.entries.get(key)?.at ?? node.at, `'${key}' is required in ${within(path)}.`);
      setting.children.delete(key);
    }
  }
  return setting;
}

/** The plain value for zod. It drops the items of a list that are left out, so that positions agree with zod's. */
function inputOf(setting: Setting): unknown {
  if (!setting.children) return setting.value;
  const kept = [...setting.children].filter(([, { value }]) => value !== undefined);
  if (kindOf(setting.shape) !== 'array') return Object.fromEntries(kept.map(([key, child]) => [key, inputOf(child)]));
  setting.children = new Map(kept.map(([, item], index) => [`${index}`, item]));
  return kept.map(([, item]) => inputOf(item));
}

/** Records where each object and list of a result is written. An implied one is placed at the object around it. */
function locate(value: unknown, shape: Shape | undefined, setting: Setting | undefined, around: Place): void {
  if (typeof value !== 'object' || value === null || !shape || kindOf(shape) === 'unknown') return;
  const at = setting?.node.at ?? around;
  const children = setting?.children;
  withOrigin(value, at, new Map([...(children ?? [])].map(([key, { node }]) => [key, node.at])));
  for (const [key, child] of Object.entries(value)) locate(child, childOf(shape, key), children?.get(key), at);
}

/** Reads a node by its shape. A part that is wrong is reported and left out, and the rest is still read. */
export function check<S extends Shape>(
  node: Node,
  shape: S,
  path: string,
  context: CheckContext,
): ValueOf<S> | undefined {
  const { problems } = context;
  const root = read(node, shape, path, context);
  const first = z.safeParse(shape, inputOf(root));
  for (const issue of first.error?.issues ?? []) {
    const setting = issue.path.reduce((outer: Setting, key) => outer.children?.get(String(key)) as Setting, root);
    for (const key of issue.code === 'unrecognized_keys' ? issue.keys : [undefined]) {
      const wrong = key === undefined ? setting : (setting.children?.get(key) as Setting);
      if (!problems.full)
        problems.error(wrong.node.at, key === undefined ? explainValue(setting) : explainUnknown(key, setting));
      wrong.value = undefined;
    }
  }
  const value = first.data ?? z.safeParse(shape, inputOf(root)).data;
  locate(value, shape, root, node.at);
  return value;
}
