import { createHash } from 'node:crypto';
import type { CatalogEntry, Dataset, DatasetMention } from '../../catalog/catalog.ts';
import type { EngineLiteral } from '../../contracts/engine.ts';
import { nameKey, type TableName } from '../../contracts/table-name.ts';
import { arrowTypeName } from '../../contracts/types.ts';
import type { Query, Source } from '../../sql/ast.ts';
import { guard } from '../../sql/guard.ts';
import { printQuery } from '../../sql/print/engine-sql.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { type RewrittenQuery, toEngineDialect } from '../../sql/rewrite/spice-dialect.ts';
import { type Values, withValues } from '../../sql/slots.ts';
import { bottomUp } from '../../sql/walk.ts';

/** A query with placeholders, and their values. */
export interface PreparedQuery {
  readonly query: Query;
  readonly literals: ReadonlyMap<string, EngineLiteral>;
}

/** A query that has passed the guard and has Spice's semantics. Its sources are `mentions`. */
export interface CompiledQuery extends RewrittenQuery {
  /** As it was before the rewrite. */
  readonly guarded: Query;
  readonly mentions: readonly DatasetMention[];
  readonly volatile: boolean;
  /** It has `ai()` or `embed()`. */
  readonly callsModels?: boolean;
  /** Another form of `query`, which the engine need not parse again. */
  readonly prepared?: PreparedQuery | undefined;
}

export function compile(parsed: Query, find: (name: TableName) => CatalogEntry): CompiledQuery {
  const mentions: DatasetMention[] = [];
  const guarded = guard(parsed, (name) => {
    const entry = find(name);
    if (entry.kind === 'view') return { view: entry.query };
    const source = { dataset: entry, schema: entry.table().schema };
    mentions.push(source);
    return { source };
  });
  mentions.push(...(guarded.called as DatasetMention[]));
  const volatile = guarded.volatile || mentions.some(({ dataset }) => dataset.volatile);
  return {
    ...toEngineDialect(guarded.query),
    guarded: guarded.query,
    mentions,
    volatile,
    callsModels: guarded.callsModels,
    prepared: undefined,
  };
}

const keyOf = (source: Source): string => quoteIdentifier(nameKey((source as DatasetMention).dataset.name));

/** The same for queries that differ only in spelling. */
export const planKeyOf = ({ query, outputs }: CompiledQuery): string =>
  `${printQuery(query, keyOf)} ${outputs?.map(({ type }) => type && arrowTypeName(type))}`;

/** Gives keys of the same use without printing the tree for each, which would take longer than an Indexed run. */
export function quickKeysOf(compiled: CompiledQuery): (values: Values) => string {
  const slots: number[] = [];
  const query = bottomUp({
    expr(expr) {
      if (expr.kind !== 'constant' || expr.slot === undefined) return expr;
      slots.push(expr.slot);
      return { kind: 'placeholder', name: expr.type };
    },
  }).query(compiled.query);
  const shape = createHash('sha256')
    .update(planKeyOf({ ...compiled, query }), 'utf16le')
    .digest('base64');
  return (values) => shape + JSON.stringify(slots.map((slot) => values[slot]));
}

/** Each once, in the order of their first mentions. */
export const datasetsOf = ({ mentions }: CompiledQuery): Dataset[] => [
  ...new Set(mentions.map(({ dataset }) => dataset)),
];

/** The query of one statement, with its values in the slots. */
export function filled(compiled: CompiledQuery, values: Values, prepared?: PreparedQuery): CompiledQuery {
  if (values.length === 0) return compiled;
  return {
    ...compiled,
    query: withValues(compiled.query, values),
    guarded: withValues(compiled.guarded, values),
    prepared,
  };
}
