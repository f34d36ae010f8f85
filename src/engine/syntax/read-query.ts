import { SpiceError } from '../../contracts/errors.ts';
import type { Cte, From, Pivot, Query, Select, SelectItem, SetOperation } from '../../sql/ast.ts';
import { column } from '../../sql/build.ts';
import type { ParseFailure } from '../../sql/parse/parser.ts';
import {
  oneOf,
  type RawExpr,
  type RawFrom,
  type RawParse,
  type RawQuery,
  type RawSample,
  readEngineJson,
  unsupported,
} from './json.ts';
import { ExpressionReader } from './read-expression.ts';

const expressions = new ExpressionReader(readQuery);

const readItem = (raw: RawExpr): SelectItem => ({ expr: expressions.read(raw), alias: raw.alias || undefined });

function readSample(raw: RawSample | null): string | undefined {
  if (!raw) return undefined;
  const method = oneOf(raw.method.toUpperCase(), ['SYSTEM', 'BERNOULLI', 'RESERVOIR']);
  const size = `${Number(raw.sample_size.value)} ${raw.is_percentage ? 'PERCENT' : 'ROWS'}`;
  return `${method}(${size})${raw.seed >= 0 ? ` REPEATABLE (${raw.seed})` : ''}`;
}

function readPivot(raw: RawFrom): Omit<Pivot, 'alias' | 'columnAliases'> {
  const unpivot = raw.unpivot_names.length > 0;
  const unpivotOperator = raw.include_nulls ? 'UNPIVOT INCLUDE NULLS' : 'UNPIVOT';
  return {
    kind: 'pivot',
    operator: unpivot ? unpivotOperator : 'PIVOT',
    input: readFrom(raw.source),
    measures: unpivot
      ? raw.unpivot_names.map((name) => ({ expr: column(name), alias: undefined }))
      : raw.aggregates.map(readItem),
    columns: raw.pivots.map((pivot) => ({
      keys: unpivot ? pivot.unpivot_names.map((name) => column(name)) : expressions.all(pivot.pivot_expressions),
      entries: pivot.entries.map(({ star_expr: value, alias }) => ({
        values: value.function_name === 'row' ? expressions.arguments(value.arguments) : [expressions.read(value)],
        alias: alias || undefined,
      })),
    })),
    groupBy: raw.groups,
  };
}

function readFrom(raw: RawFrom): From {
  const aliased = {
    alias: raw.alias || undefined,
    columnAliases: raw.column_name_alias ?? [],
    sample: readSample(raw.sample),
  };
  switch (raw.type) {
    case 'BASE_TABLE':
      if (raw.at_clause) throw unsupported('Time travel with AT');
      if (raw.qualified_name.path.length > 3) throw unsupported('A table name of more than three parts');
      return { kind: 'name', path: raw.qualified_name.path, ...aliased };
    case 'SUBQUERY':
      return { kind: 'derived', query: readQuery(raw.subquery.node), ...aliased };
    case 'EXPRESSION_LIST':
      return {
        kind: 'values',
        rows: raw.values.map((row) => expressions.all(row)),
        ...aliased,
        columnAliases: (raw.values[0] ?? []).map((_, index) => `column${index + 1}`),
      };
    case 'TABLE_FUNCTION':
      if (raw.function.class !== 'FUNCTION') throw unsupported('This expression in FROM');
      return {
        kind: 'function',
        name: raw.function.function_name,
        args: expressions.arguments(raw.function.arguments),
        ordinality: raw.with_ordinality === 'WITH_ORDINALITY',
        ...aliased,
      };
    case 'PIVOT':
      return { ...readPivot(raw), ...aliased };
    case 'JOIN':
      if (raw.join_type.startsWith('RIGHT_'))
        return readFrom({ ...raw, join_type: raw.join_type.slice('RIGHT_'.length), left: raw.right, right: raw.left });
      return {
        kind: 'join',
        type: oneOf(raw.join_type, ['INNER', 'LEFT', 'RIGHT', 'FULL', 'SEMI', 'ANTI']),
        style: oneOf(raw.ref_type, ['REGULAR', 'CROSS', 'NATURAL', 'ASOF', 'POSITIONAL']),
        left: readFrom(raw.left),
        right: readFrom(raw.right),
        on: expressions.optional(raw.condition),
        using: raw.using_columns,
      };
    case 'SHOW_REF':
      throw unsupported('SHOW, DESCRIBE or SUMMARIZE inside a query');
    default:
      throw unsupported(`The SQL construct ${raw.type}`);
  }
}

function readGroupBy(raw: RawQuery): Select['groupBy'] {
  if (raw.aggregate_handling === 'FORCE_AGGREGATES') return 'all';
  const [first, second] = raw.group_sets;
  if (!first) return undefined;
  const plain = !second && first.length > 0;
  return { keys: expressions.all(raw.group_expressions), sets: plain ? undefined : raw.group_sets };
}

function readSelect(raw: RawQuery): Select {
  const distinct = raw.modifiers.find((modifier) => modifier.type === 'DISTINCT_MODIFIER');
  return {
    kind: 'select',
    distinct: distinct && expressions.all(distinct.distinct_on_targets),
    items: raw.select_list.map(readItem),
    from: raw.from_table.type === 'EMPTY' ? undefined : readFrom(raw.from_table),
    where: expressions.optional(raw.where_clause),
    groupBy: readGroupBy(raw),
    having: expressions.optional(raw.having),
    qualify: expressions.optional(raw.qualify),
    sample: readSample(raw.sample),
  };
}

function readBody(raw: RawQuery): Select | SetOperation {
  const type = oneOf(raw.type, ['SELECT_NODE', 'SET_OPERATION_NODE', 'RECURSIVE_CTE_NODE']);
  if (type === 'SELECT_NODE') return readSelect(raw);
  const recursive = type === 'RECURSIVE_CTE_NODE';
  const byName = raw.setop_type === 'UNION_BY_NAME';
  const operator = recursive || byName ? 'UNION' : oneOf(raw.setop_type, ['UNION', 'EXCEPT', 'INTERSECT']);
  const all = recursive ? raw.union_all : raw.setop_all;
  const sides = (recursive ? [raw.left, raw.right] : raw.children).map(readQuery);
  const chain = sides.reduce((left, right) => ({
    ctes: [],
    body: { kind: 'set', operator, all, byName, left, right },
    orderBy: [],
  }));
  return chain.body;
}

/** Turns the engine's tree into ours. Anything that ours cannot hold is refused, never dropped. */
function readQuery(raw: RawQuery): Query {
  const ctes = raw.cte_map.map.map(({ key, value }): Cte => {
    if (value.payload_aggregates.length > 0) throw unsupported('An aggregate in USING KEY');
    return {
      name: key,
      columnAliases: value.aliases,
      recursive: value.query_node.type === 'RECURSIVE_CTE_NODE',
      keys: expressions.all(value.query_node.key_targets ?? []),
      query: readQuery(value.query_node),
    };
  });
  for (const { type } of raw.modifiers) {
    oneOf(type, ['DISTINCT_MODIFIER', 'ORDER_MODIFIER', 'LIMIT_MODIFIER']);
  }
  const order = raw.modifiers.find((modifier) => modifier.type === 'ORDER_MODIFIER');
  const limit = raw.modifiers.find((modifier) => modifier.type === 'LIMIT_MODIFIER');
  return {
    ctes,
    body: readBody(raw),
    orderBy: expressions.orderings(order?.orders ?? []),
    limit: expressions.optional(limit?.limit),
    limitIsPercent: limit?.limit_type === 'PERCENTAGE',
    offset: expressions.optional(limit?.offset),
  };
}

/** Reads what `json_serialize_sql` gives for one query. */
export function readParse(json: string): Query | ParseFailure {
  const parsed = readEngineJson<RawParse>(json);
  if (parsed.error)
    return { error: parsed.error_message, position: parsed.position ? Number(parsed.position) : undefined };
  const [statement, another] = parsed.statements;
  if (!statement || another) throw new SpiceError('invalid_query', 'Expected exactly one query.');
  return readQuery(statement.node);
}
