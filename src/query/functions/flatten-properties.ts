// The fields that a JSON Schema describes.
import type { Cell } from '../../encoding/cells.ts';
import { parsePointer } from '../../encoding/exact-json.ts';
import { childOf, childrenOf, compact, type JsonText, plainText } from '../../encoding/json-spans.ts';
import { DEFAULT_MAX_BYTES, Flattening, type FlattenOptions } from './flatten.ts';

/** References can make a small schema describe a vast one. */
const MAX_VISITS = 1_000_000;

const valuesOf = (json: JsonText | undefined): JsonText[] => [...childrenOf(json ?? '')].map(([, value]) => value);

/** A schema with all that it refers to and combines, as one. */
interface Merged {
  readonly parts: readonly ReadonlyMap<string | number, JsonText>[];
  /** The references that were followed to get here, which are not followed again. */
  readonly followed: ReadonlySet<string>;
}

const first = ({ parts }: Merged, keyword: string): JsonText | undefined =>
  parts.find((part) => part.has(keyword))?.get(keyword);

function typeOf(schema: Merged): string {
  const declared = first(schema, 'type');
  const names = (declared?.[0] === '[' ? valuesOf(declared) : declared ? [declared] : []).map(plainText);
  const name = names.find((each) => each !== 'null') ?? names[0];
  const hasProperties = first(schema, 'properties') !== undefined;
  if ((name ?? 'object') === 'object' && !hasProperties && first(schema, 'additionalProperties')?.[0] === '{')
    return 'map';
  return (
    name ?? (hasProperties ? 'object' : first(schema, 'items') ? 'array' : first(schema, '$ref') ? 'ref' : 'unknown')
  );
}

export function flattenProperties(document: string, options: FlattenOptions): Cell[][] {
  const output = new Flattening(options, { max_depth: 32, max_rows: 100_000, max_bytes: DEFAULT_MAX_BYTES });
  const root = output.open(document);
  const targets = new Map<string, JsonText | undefined>();
  let visits = 0;

  function target(reference: string): JsonText | undefined {
    const step = (json: JsonText | undefined, key: string) => childOf(json, json?.[0] === '[' ? Number(key) : key);
    if (!targets.has(reference)) targets.set(reference, parsePointer(reference.slice(1)).reduce(step, root));
    return targets.get(reference);
  }

  function merged(json: JsonText | undefined, outer: ReadonlySet<string>): Merged {
    const parts = [] as Merged['parts'][number][];
    const followed = new Set(outer);
    const pending = json?.[0] === '{' ? [json] : [];
    for (const text of pending) {
      if (++visits > MAX_VISITS)
        throw new Error('The schema refers to itself too often to be flattened. Lower max_depth.');
      const part = new Map(childrenOf(text));
      const reference = plainText(part.get('$ref') ?? '""');
      const referred = reference.startsWith('#') && !followed.has(reference) && target(reference);
      if (referred) followed.add(reference);
      parts.push(part);
      for (const each of [
        referred || [],
        ...['allOf', 'oneOf', 'anyOf'].map((keyword) => valuesOf(part.get(keyword))),
      ].flat())
        pending.push(each);
    }
    return { parts, followed };
  }

  function addChildren(schema: Merged, path: string, depth: number): void {
    if (output.isFull || output.exceeds('max_depth', depth)) return;
    const type = typeOf(schema);
    const inner = first(schema, type === 'map' ? 'additionalProperties' : 'items');
    if (inner && type === 'map' && options.expand_maps)
      addField(options.map_wildcard ?? '[*]', inner, false, schema, path, depth);
    else if (inner && (type === 'map' || type === 'array'))
      addChildren(merged(inner, schema.followed), path, depth + 1);
    const required = new Set(schema.parts.flatMap((part) => valuesOf(part.get('required')).map(plainText)));
    const seen = new Set<string | number>();
    for (const [name, json] of schema.parts.flatMap((part) => [...childrenOf(part.get('properties') ?? '')])) {
      if (!seen.has(name)) addField(String(name), json, required.has(String(name)), schema, path, depth);
      seen.add(name);
    }
  }

  function addField(
    name: string,
    json: JsonText,
    required: boolean,
    owner: Merged,
    parent: string,
    depth: number,
  ): void {
    const schema = merged(json, owner.followed);
    const path = output.pathTo(parent, name);
    const [description, format, values] = ['description', 'format', 'enum'].map((keyword) => first(schema, keyword));
    const textOf = (value: JsonText | undefined): Cell => (value?.[0] === '"' ? plainText(value) : null);
    const row = [
      path,
      parent,
      name,
      textOf(description),
      typeOf(schema),
      required,
      textOf(format),
      values ? valuesOf(values).map(plainText) : null,
      compact(json),
    ];
    const before = output.rows.length;
    if (options.include_internal) output.add(row);
    addChildren(schema, path, depth + 1);
    // A container with no fields of its own is a leaf.
    if (output.rows.length === before) output.add(row);
  }

  addChildren(merged(root, new Set(['#'])), '', 0);
  return output.rows;
}
