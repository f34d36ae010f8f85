import { Kind, type OperationDefinitionNode, print, type ValueNode } from 'graphql/language/index.js';
import { isIndex, type Path, parsePointer, printPointer } from '../../src/encoding/exact-json.ts';
import { constantOf, parseOperation, type Selection, selectionOf, withArguments } from './operation.ts';
import { misconfigured } from './params.ts';

const DIRECTIONS = [
  { size: 'first', from: 'after', more: 'hasNextPage', cursor: 'endCursor' },
  { size: 'last', from: 'before', more: 'hasPreviousPage', cursor: 'startCursor' },
] as const;

/** A field of the query, and where a reply has it. */
interface Place {
  readonly selection: Selection;
  readonly path: Path;
}

export interface Paging {
  readonly connection: Place;
  readonly direction: (typeof DIRECTIONS)[number];
  readonly pageSize: number | undefined;
  /** Where a reply says whether there is another page, and where that starts. */
  readonly morePath: Path;
  readonly cursorPath: Path;
}

export interface QueryPlan {
  readonly text: string;
  readonly operation: OperationDefinitionNode;
  /** Where a reply has the rows. */
  readonly pointer: Path;
  /** What the query asks of each row. Undefined when the pointer leads into a JSON scalar, or out of the query. */
  readonly row: Selection | undefined;
  readonly paging: Paging | undefined;
}

const childrenOf = ({ selection, path }: Place): Place[] =>
  [...selection.children].map(([key, child]) => ({ selection: child, path: [...path, key] }));

const childrenNamed = (place: Place, name: string): Place[] =>
  childrenOf(place).filter(({ selection }) => selection.name === name);

const isConnection = (place: Place): boolean => childrenNamed(place, 'pageInfo').length > 0;

const outermostConnections = (place: Place): Place[] =>
  childrenOf(place).flatMap((child) => (isConnection(child) ? [child] : outermostConnections(child)));

function inferPointer(data: Place): Path {
  const lists = outermostConnections(data).flatMap((connection) => {
    const objects = childrenOf(connection).filter(
      ({ selection }) => selection.name !== 'pageInfo' && selection.children.size > 0,
    );
    const usual = objects.find(({ selection }) => selection.name === 'nodes' || selection.name === 'edges');
    return usual ? [usual] : objects;
  });
  if (lists[0] && lists.length === 1) return lists[0].path;
  const choices = (lists.length > 0 ? lists : childrenOf(data)).map(({ path }) => printPointer(path));
  throw misconfigured(
    'json_pointer is required unless graphql_query has one paginated list. ' +
      `Set it to where the rows are, such as ${choices.join(' or ')}.`,
  );
}

/** The fields that the pointer passes through, and the one at which it ends. */
function followPointer(data: Place, pointer: Path): { passed: Place[]; end: Place | undefined } {
  const passed: Place[] = [];
  let end = pointer[0] === 'data' ? data : undefined;
  for (const key of pointer.slice(1)) {
    if (!end) break;
    const selection = isIndex(key) ? end.selection : end.selection.children.get(key);
    end = selection && { selection, path: [...end.path, key] };
    if (end) passed.push(end);
  }
  return { passed, end };
}

/** How to page through a connection, or else what it lacks. */
function pagingOf(connection: Place, operation: OperationDefinitionNode): Paging | string {
  const argument = (name: string): ValueNode | undefined => {
    const written = connection.selection.fields[0]?.arguments?.find((candidate) => candidate.name.value === name);
    const value = constantOf(written?.value, operation);
    return value?.kind === Kind.NULL ? undefined : value;
  };
  const info = (name: string): Path | undefined =>
    childrenNamed(connection, 'pageInfo').flatMap((pageInfo) => childrenNamed(pageInfo, name))[0]?.path;

  const sized = DIRECTIONS.filter(({ size }) => argument(size));
  if (sized.length > 1) return "has both 'first' and 'last'. Keep one.";
  const direction = sized[0] ?? DIRECTIONS.find(({ more, cursor }) => info(more) && info(cursor)) ?? DIRECTIONS[0];
  const morePath = info(direction.more);
  const cursorPath = info(direction.cursor);
  if (!morePath || !cursorPath) return `needs pageInfo { ${direction.more} ${direction.cursor} }. Add what is missing.`;
  const size = argument(direction.size);
  const pageSize = size?.kind === Kind.INT ? Number(size.value) : undefined;
  if (pageSize !== undefined && pageSize < 1) return `needs '${direction.size}' to be 1 or more.`;
  return { connection, direction, pageSize, morePath, cursorPath };
}

export function planQuery(text: string, jsonPointer: string | undefined): QueryPlan {
  const operation = parseOperation(text);
  const data: Place = { selection: selectionOf(operation), path: ['data'] };
  const pointer = jsonPointer ? parsePointer(jsonPointer) : inferPointer(data);
  const { passed, end } = followPointer(data, pointer);
  const plan = { text, operation, pointer, row: end?.selection };

  const around = passed.findLast(isConnection);
  if (around) {
    const paging = pagingOf(around, operation);
    if (typeof paging !== 'string') return { ...plan, paging };
    throw misconfigured(`The paginated field '${around.selection.name}' in graphql_query ${paging}`);
  }
  // A pointer to an object that holds a connection gives one row for each page.
  const [inside, ...others] = end ? outermostConnections(end) : [];
  const paging = inside && others.length === 0 ? pagingOf(inside, operation) : undefined;
  return { ...plan, paging: typeof paging === 'string' ? undefined : paging };
}

/**
 * Whether a smaller page holds the first rows of a larger one. Going backward it holds the last,
 * so LIMIT and OFFSET would give overlapping rows.
 */
const canShrink = ({ direction, connection }: Paging, pointer: Path): boolean =>
  direction.size === 'first' && pointer.length === connection.path.length + 1;

/** The query for the page at `cursor`, of which `wanted` rows are of use. */
export function pageQuery({ text, operation, pointer, paging }: QueryPlan, wanted: number, cursor?: ValueNode): string {
  if (!paging) return text;
  const values = new Map<string, ValueNode>();
  if (wanted < (paging.pageSize ?? 0) && canShrink(paging, pointer)) {
    values.set(paging.direction.size, { kind: Kind.INT, value: String(wanted) });
  }
  if (cursor) values.set(paging.direction.from, cursor);
  return values.size === 0 ? text : print(withArguments(operation, paging.connection.selection.fields, values));
}
