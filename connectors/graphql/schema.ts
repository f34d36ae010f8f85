import { SpiceError } from '../../src/contracts/errors.ts';
import type { Field, Schema } from '../../src/contracts/types.ts';
import { type Path, printPointer } from '../../src/encoding/exact-json.ts';
import { observe } from '../../src/files/formats/json-observe.ts';
import { MAX_MEMBERS, NULL_SHAPE, type Shape, typeOf } from '../../src/files/formats/json-shape.ts';
import type { GraphqlClient } from './client.ts';
import { declaredShape } from './declared-types.ts';
import type { Selection } from './operation.ts';
import { readPages } from './pages.ts';
import { misconfigured } from './params.ts';
import type { QueryPlan } from './query-plan.ts';

export interface Column extends Field {
  /** The keys that lead to it in a row. */
  readonly path: Path;
}

function isKnown(shape: Shape): boolean {
  if (shape.kind === 'list') return isKnown(shape.item);
  return shape.kind === 'object' ? [...shape.members.values()].every(isKnown) : shape.kind !== 'null';
}

/** Adds the selected fields that no sampled row had, such as a rare fragment's, and sorts by name as Spice does. */
function completed(shape: Shape, selection: Selection | undefined): Shape {
  if (shape.kind === 'list') return { kind: 'list', item: completed(shape.item, selection) };
  if (shape.kind !== 'object') return shape;
  const keys = [...new Set([...shape.members.keys(), ...(selection?.children.keys() ?? [])])].sort();
  const member = (key: string) => completed(shape.members.get(key) ?? NULL_SHAPE, selection?.children.get(key));
  return { kind: 'object', members: new Map(keys.map((key) => [key, member(key)])) };
}

function checkDistinct(columns: readonly Omit<Column, 'type'>[]): void {
  const seen = new Map<string, Path>();
  for (const { name, path } of columns) {
    // Column names match without regard to case.
    const earlier = seen.get(name.toLowerCase());
    if (earlier) {
      throw misconfigured(
        `Column '${name}' already exists in the object: both '${earlier.join('.')}' and '${path.join('.')}' ` +
          'would have that name. Give one of them an alias in graphql_query.',
      );
    }
    seen.set(name.toLowerCase(), path);
  }
}

/** The fields of a row, from the server's schema and from as many rows as that leaves need for. */
export async function inferFields(
  client: GraphqlClient,
  plan: QueryPlan,
  sampleSize: number,
  signal: AbortSignal,
): Promise<Schema> {
  let shape: Shape | undefined;
  for await (const { rows } of readPages(client, plan, sampleSize, signal)) {
    // Asked after the first page, whose failure says more than a refused introspection.
    const declared = shape ? undefined : await declaredShape(client, plan, signal);
    const isDeclared = declared !== undefined && isKnown(declared);
    shape = rows.reduce(observe, shape ?? declared ?? NULL_SHAPE);
    if (isDeclared) break;
  }
  const row = completed(shape?.kind === 'object' ? shape : { kind: 'object', members: new Map() }, plan.row);
  const members = row.kind === 'object' ? [...row.members] : [];
  const failure = (problem: string) => new SpiceError('source', `The rows at ${printPointer(plan.pointer)} ${problem}`);
  if (members.length === 0) throw failure('have no fields to take the columns from. Check json_pointer.');
  if (members.length > MAX_MEMBERS) throw failure(`have over ${MAX_MEMBERS} keys, which is the limit for columns.`);
  if (members.some(([name]) => name === '')) throw failure('have an empty key, which cannot name a column.');
  checkDistinct(members.map(([name]) => ({ name, path: [name] })));
  return members.map(([name, member]) => ({ name, type: typeOf(member) }));
}

const unnested = (fields: Schema, depth: number, parent: Path): Column[] =>
  fields.flatMap(({ name, type }) =>
    depth > 0 && type.kind === 'struct'
      ? unnested(type.fields, depth - 1, [...parent, name])
      : [{ name, type, path: [...parent, name] }],
  );

/** Objects down to `depth` give way to their fields. Lists stay whole. */
export function columnsOf(fields: Schema, depth: number): Column[] {
  const columns = unnested(fields, depth, []).sort((a, b) => (a.name < b.name ? -1 : 1));
  checkDistinct(columns);
  return columns;
}
