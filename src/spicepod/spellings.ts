import { formatPlace, type Place, type Problems } from './problems.ts';
import { quoteKey } from './scalars.ts';
import { childOf, kindOf, notesOf, type Shape } from './shape.ts';
import { isNull, type MapNode, type Node } from './yaml.ts';

/** `node` below the keys of `path`. */
const nest = (path: readonly string[], node: Node, at: Place): Node =>
  path.reduceRight<Node>((inner, key) => ({ kind: 'map', at, entries: new Map([[key, inner]]) }), node);

/** Mappings merge key by key; `choose` settles anything else that both set. */
function merge(base: Node | undefined, extra: Node, choose: (base: Node, extra: Node) => Node): Node {
  if (!base || isNull(base)) return extra;
  if (base.kind !== 'map' || extra.kind !== 'map') return choose(base, extra);
  const entries = new Map(base.entries);
  for (const [key, value] of extra.entries) entries.set(key, merge(entries.get(key), value, choose));
  return { ...base, entries };
}

/** The node at `path`, and a copy of `parent` without it. Nodes are shared by aliases, so none is changed. */
function take(parent: Node, [key = '', ...rest]: readonly string[]): [Node, MapNode] | undefined {
  const child = parent.kind === 'map' ? parent.entries.get(key) : undefined;
  if (!child || parent.kind !== 'map') return undefined;
  const entries = new Map(parent.entries);
  if (rest.length === 0) return entries.delete(key) ? [child, { ...parent, entries }] : undefined;
  const taken = take(child, rest);
  return taken && [taken[0], { ...parent, entries: entries.set(key, taken[1]) }];
}

function respellObject(node: MapNode, shape: Shape, problems: Problems): Node {
  const entries = new Map(node.entries);
  for (const [key, value] of entries) {
    entries.set(key, respell(value, childOf(shape, key), problems));
  }
  let result: Node = { ...node, entries };
  for (const [alias, usual] of Object.entries(notesOf(shape).aliases ?? {})) {
    const taken = take(result, alias.split('.'));
    if (!taken) continue;
    const path = usual.split('.');
    const moved = { ...respell(taken[0], path.reduce(childOf, shape as Shape | undefined), problems), spelling: alias };
    result = merge(taken[1], nest(path, moved, moved.at), (first, second) => {
      const agree =
        isNull(second) || (first.kind === 'scalar' && second.kind === 'scalar' && first.text === second.text);
      const conflict = `'${alias}' is another spelling of '${usual}', and ${formatPlace(first.at)} sets it differently.`;
      if (!agree) problems.error(second.at, `${conflict} Keep one.`);
      return first;
    });
  }
  return result;
}

/** Moves every setting that is written under another spelling to its usual place. */
export function respell(node: Node, shape: Shape | undefined, problems: Problems): Node {
  if (node.kind === 'map' && shape && kindOf(shape) === 'object') return respellObject(node, shape, problems);
  if (node.kind !== 'list' || !shape || kindOf(shape) !== 'array') return node;
  return { ...node, items: node.items.map((item) => respell(item, childOf(shape), problems)) };
}

/** Sets `key.subkey=value` below `runtime`, whichever spellings the file and the override use. */
export function applyOverride(pod: Node, override: string, shape: Shape, problems: Problems): Node {
  const at = { file: '--set-runtime' };
  const [, key, text] = /^([^=.]+(?:\.[^=.]+){0,15})=(.*)$/s.exec(override) ?? [];
  if (key === undefined || text === undefined) {
    problems.error(at, `Write ${quoteKey(override)} as key.subkey=value, such as query.timeout=30s.`);
    return pod;
  }
  const path = ['runtime', ...key.trim().split('.')];
  const setting = nest(path, { kind: 'scalar', at, text, value: text === '' ? null : text }, at);
  return pod.kind === 'map' ? merge(pod, respell(setting, shape, problems), (_written, given) => given) : pod;
}
