import type { Field } from '../contracts/types.ts';
import { CONVERTED, ELEMENT, LOGICAL, PHYSICAL, REPEATED } from '../files/parquet/ids.ts';
import type { ThriftStruct } from '../files/parquet/thrift.ts';
import { membersOf } from './model.ts';

/** A column as one file holds it, in the shape that the engine reads it in. */
export interface StoredColumn {
  readonly name: string;
  readonly id?: number | undefined;
  /** `bytes` are not marked as text, and `int96` is Spark's old timestamp. */
  readonly kind: 'struct' | 'list' | 'map' | 'bytes' | 'int96' | 'value';
  readonly children: readonly StoredColumn[];
  /** A repeated struct with one member, which the engine gives in the struct's place. */
  readonly isUnwrapped?: boolean;
}

interface Node {
  readonly element: ThriftStruct;
  readonly name: string;
  readonly children: readonly Node[];
}

const MAX_DEPTH = 100;

function kindOfLeaf(element: ThriftStruct): StoredColumn['kind'] {
  const physical = element.integer(ELEMENT.type);
  const isMarked = element.has(ELEMENT.convertedType) || element.has(ELEMENT.logicalType);
  return physical === PHYSICAL.int96 ? 'int96' : physical === PHYSICAL.bytes && !isMarked ? 'bytes' : 'value';
}

/** Follows the format's rules for the lists and maps of older writers too. */
function columnOf(node: Node, isItem = false): StoredColumn {
  const { element, name, children } = node;
  const own = { name, id: element.integer(ELEMENT.id) };
  if (!isItem && element.integer(ELEMENT.repetition) === REPEATED)
    return { ...own, kind: 'list', children: [columnOf(node, true)] };
  const [first] = children;
  if (!first) return { ...own, kind: kindOfLeaf(element), children: [] };
  const converted = element.integer(ELEMENT.convertedType);
  const logical = element.struct(ELEMENT.logicalType);
  if (converted === CONVERTED.map || converted === CONVERTED.mapEntry || logical?.has(LOGICAL.map))
    return { ...own, kind: 'map', children: first.children.map((child) => columnOf(child)) };
  if (converted !== CONVERTED.list && !logical?.has(LOGICAL.list))
    return {
      ...own,
      kind: 'struct',
      children: children.map((child) => columnOf(child)),
      isUnwrapped: isItem && children.length === 1,
    };
  const isWrapper = first.children.length === 1 && first.name !== 'array' && first.name !== `${name}_tuple`;
  return { ...own, kind: 'list', children: [isWrapper ? columnOf(first.children[0] as Node) : columnOf(first, true)] };
}

/** From a Parquet footer's schema, which is a tree listed depth first. */
export function columnsInFooter(elements: readonly ThriftStruct[]): StoredColumn[] {
  let at = 0;
  function next(depth: number): Node {
    const element = elements[at++];
    if (!element || depth > MAX_DEPTH) throw new Error('its schema is incomplete, or too deeply nested');
    const children: Node[] = [];
    for (let left = element.integer(ELEMENT.children) ?? 0; left > 0; left--) children.push(next(depth + 1));
    return { element, name: element.binary(ELEMENT.name)?.toString() ?? '', children };
  }
  return next(0).children.map((node) => columnOf(node));
}

/** For rows that are already in the engine. */
export function columnOfField({ name, type }: Field): StoredColumn {
  const kind = type.kind === 'struct' || type.kind === 'list' || type.kind === 'map' ? type.kind : 'value';
  return { name, kind, children: membersOf(type).map(columnOfField) };
}
