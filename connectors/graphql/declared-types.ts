import { Kind, type SelectionSetNode } from 'graphql/language/index.js';
import { throwIfAborted } from '../../src/contracts/errors.ts';
import { isIndex, valueAt } from '../../src/encoding/exact-json.ts';
import { NULL_SHAPE, type ObjectShape, type Shape, widen } from '../../src/files/formats/json-shape.ts';
import type { GraphqlClient } from './client.ts';
import { includedIn, keyOf } from './operation.ts';
import type { QueryPlan } from './query-plan.ts';

interface TypeReference {
  readonly kind: string;
  readonly name: string | null;
  readonly ofType?: TypeReference | null;
}

interface Introspection {
  readonly queryType: { readonly name: string };
  readonly types: readonly { name: string; fields: { name: string; type: TypeReference }[] | null }[];
}

/** Deep enough for `[[Int!]!]!`. */
const TYPE_REFERENCE = `${'kind name ofType { '.repeat(5)}kind name${' }'.repeat(5)}`;

/** The standard introspection query is many times larger, for descriptions and arguments. */
const FIELD_TYPES = `{ __schema { queryType { name }
  types { name fields(includeDeprecated: true) { name type { ${TYPE_REFERENCE} } } } } }`;

const TEXT: Shape = { kind: 'text' };
const SCALARS = new Map<string | null, Shape>([
  ['Int', { kind: 'integer' }],
  ['Float', { kind: 'float' }],
  ['Boolean', { kind: 'boolean' }],
  ['String', TEXT],
  ['ID', TEXT],
]);

function dataShape({ queryType, types }: Introspection, { operation }: QueryPlan): Shape {
  const fieldsByType = new Map(types.map(({ name, fields }) => [name, fields]));

  function valueShape(type: TypeReference | null | undefined, set: SelectionSetNode | undefined): Shape {
    if (!type) return NULL_SHAPE;
    if (type.kind === 'NON_NULL') return valueShape(type.ofType, set);
    if (type.kind === 'LIST') return { kind: 'list', item: valueShape(type.ofType, set) };
    if (set) return objectShape(type.name ?? '', set);
    return type.kind === 'ENUM' ? TEXT : (SCALARS.get(type.name) ?? NULL_SHAPE);
  }

  function objectShape(typeName: string, set: SelectionSetNode): Shape {
    const shape: ObjectShape = { kind: 'object', members: new Map() };
    for (const node of includedIn(set, operation)) {
      if (node.kind === Kind.INLINE_FRAGMENT) {
        widen(shape, objectShape(node.typeCondition?.name.value ?? typeName, node.selectionSet));
      } else if (node.kind === Kind.FIELD) {
        const field = fieldsByType.get(typeName)?.find(({ name }) => name === node.name.value);
        const member = node.name.value === '__typename' ? TEXT : valueShape(field?.type, node.selectionSet);
        widen(shape, { kind: 'object', members: new Map([[keyOf(node), member]]) });
      }
    }
    return shape;
  }

  return objectShape(queryType.name, operation.selectionSet);
}

function step(shape: Shape, key: string): Shape {
  if (shape.kind === 'list' && isIndex(key)) return shape.item;
  return (shape.kind === 'object' && shape.members.get(key)) || NULL_SHAPE;
}

/** What the server's schema says of a row. It is null wherever only values can tell, as for a custom scalar. */
export async function declaredShape(client: GraphqlClient, plan: QueryPlan, signal: AbortSignal): Promise<Shape> {
  if (!plan.row) return NULL_SHAPE;
  try {
    const { document } = await client.request(FIELD_TYPES, signal);
    const introspection = valueAt(document, ['data', '__schema']) as unknown as Introspection;
    const rows = plan.pointer.slice(1).reduce(step, dataShape(introspection, plan));
    return rows.kind === 'list' ? rows.item : rows;
  } catch {
    // Many servers turn introspection off, each with a refusal of its own.
    throwIfAborted(signal);
    return NULL_SHAPE;
  }
}
