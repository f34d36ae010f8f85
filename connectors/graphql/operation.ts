import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  Kind,
  type OperationDefinitionNode,
  parse,
  type SelectionNode,
  type SelectionSetNode,
  type ValueNode,
  visit,
} from 'graphql/language/index.js';
import { messageOf } from '../../src/contracts/errors.ts';
import { misconfigured } from './params.ts';

/** One key of the reply, with every field of the query that is merged into it. */
export interface Selection {
  readonly name: string;
  readonly fields: FieldNode[];
  /** By key: the alias, or else the name. Empty for a scalar. */
  readonly children: Map<string, Selection>;
}

export const keyOf = (field: FieldNode): string => (field.alias ?? field.name).value;

function parseDocument(text: string): DocumentNode {
  try {
    return parse(text, { noLocation: true });
  } catch (error) {
    const [at] = (error as { locations?: { line: number; column: number }[] }).locations ?? [];
    const place = at ? ` at line ${at.line}, column ${at.column}` : '';
    throw misconfigured(`graphql_query is not valid GraphQL${place}. ${messageOf(error)}`);
  }
}

/** A value, or the default of the variable that it names. */
export function constantOf(value: ValueNode | undefined, operation: OperationDefinitionNode): ValueNode | undefined {
  if (value?.kind !== Kind.VARIABLE) return value;
  return operation.variableDefinitions?.find(({ variable }) => variable.name.value === value.name.value)?.defaultValue;
}

function isLeftOut({ directives }: SelectionNode, operation: OperationDefinitionNode): boolean {
  return (directives ?? []).some(({ name, arguments: args }) => {
    const condition = constantOf(args?.[0]?.value, operation);
    return condition?.kind === Kind.BOOLEAN && name.value === (condition.value ? 'skip' : 'include');
  });
}

/** Gives each use of a fragment its own copy, so that a cursor set in one does not reach the others. */
function inlineFragments(operation: OperationDefinitionNode, fragments: readonly FragmentDefinitionNode[]) {
  const inlineSet = (set: SelectionSetNode, within: readonly string[]): SelectionSetNode => ({
    ...set,
    selections: set.selections.map((selection) => inline(selection, within)),
  });
  function inline(selection: SelectionNode, within: readonly string[]): SelectionNode {
    if (selection.kind !== Kind.FRAGMENT_SPREAD) {
      const { selectionSet } = selection;
      return selectionSet ? { ...selection, selectionSet: inlineSet(selectionSet, within) } : { ...selection };
    }
    const name = selection.name.value;
    const fragment = fragments.find((candidate) => candidate.name.value === name);
    if (!fragment) throw misconfigured(`graphql_query uses the fragment '${name}' but does not define it.`);
    if (within.includes(name)) throw misconfigured(`The fragment '${name}' in graphql_query includes itself.`);
    return {
      kind: Kind.INLINE_FRAGMENT,
      typeCondition: fragment.typeCondition,
      directives: selection.directives ?? [],
      selectionSet: inlineSet(fragment.selectionSet, [...within, name]),
    };
  }
  return { ...operation, selectionSet: inlineSet(operation.selectionSet, []) };
}

/** The query's one operation, with its named fragments written in place. */
export function parseOperation(text: string): OperationDefinitionNode {
  const { definitions } = parseDocument(text);
  const operations = definitions.filter((definition) => definition.kind === Kind.OPERATION_DEFINITION);
  const [operation] = operations;
  if (!operation || operations.length > 1) {
    throw misconfigured(`graphql_query must hold exactly one operation, but holds ${operations.length}.`);
  }
  if (operation.operation !== 'query') {
    throw misconfigured(`graphql_query is a ${operation.operation}, but a dataset can only run a query.`);
  }
  for (const { variable, type, defaultValue } of operation.variableDefinitions ?? []) {
    if (type.kind !== Kind.NON_NULL_TYPE || defaultValue) continue;
    const name = `$${variable.name.value}`;
    throw misconfigured(`graphql_query needs the variable ${name}, which cannot be set. Give it a default value.`);
  }
  return inlineFragments(
    operation,
    definitions.filter((definition) => definition.kind === Kind.FRAGMENT_DEFINITION),
  );
}

/** The selections that the server will answer. */
export const includedIn = (set: SelectionSetNode | undefined, operation: OperationDefinitionNode): SelectionNode[] =>
  (set?.selections ?? []).filter((selection) => !isLeftOut(selection, operation));

/** The keys that a reply's `data` can have. */
export function selectionOf(operation: OperationDefinitionNode): Selection {
  function collect(set: SelectionSetNode | undefined, into: Selection): Selection {
    for (const node of includedIn(set, operation)) {
      if (node.kind === Kind.INLINE_FRAGMENT) collect(node.selectionSet, into);
      if (node.kind !== Kind.FIELD) continue;
      const child: Selection = into.children.get(keyOf(node)) ?? {
        name: node.name.value,
        fields: [],
        children: new Map(),
      };
      child.fields.push(node);
      into.children.set(keyOf(node), collect(node.selectionSet, child));
    }
    return into;
  }
  return collect(operation.selectionSet, { name: 'data', fields: [], children: new Map() });
}

/** Sets arguments on some fields. Variables that this leaves unused go, since servers reject those. */
export function withArguments(
  operation: OperationDefinitionNode,
  fields: readonly FieldNode[],
  values: ReadonlyMap<string, ValueNode>,
): OperationDefinitionNode {
  const added = [...values].map(([name, value]) => ({
    kind: Kind.ARGUMENT,
    name: { kind: Kind.NAME, value: name },
    value,
  }));
  const edited = visit(operation, {
    Field: (field) =>
      fields.includes(field)
        ? { ...field, arguments: [...(field.arguments ?? []).filter(({ name }) => !values.has(name.value)), ...added] }
        : undefined,
  });
  const used = new Set<string>();
  visit(edited, { VariableDefinition: () => false, Variable: ({ name }) => void used.add(name.value) });
  const variableDefinitions = (edited.variableDefinitions ?? []).filter(({ variable }) =>
    used.has(variable.name.value),
  );
  return { ...edited, variableDefinitions };
}
