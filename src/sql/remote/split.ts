import type { RemoteSelect } from '../../contracts/remote.ts';
import type { Cte, Query, Source } from '../ast.ts';
import type { CteMap } from '../scope.ts';
import { bottomUp, type Mapper, mapExpr, mapFrom, mapQuery } from '../walk.ts';
import { attempt } from './refusal.ts';
import { Sender } from './sender.ts';
import { splitAggregate } from './split-aggregate.ts';
import { splitJoins } from './split-joins.ts';
import type { RemoteQueryParts } from './translator.ts';

/** A part of a query that a source runs. */
export interface SentQuery {
  /** The part as the engine would run it, without CTEs. */
  local(): Query;
  readonly remote: RemoteQueryParts;
}

export interface SplitQuery {
  /** Means the same as the query that was split. */
  readonly query: Query;
  /** Nodes of `query`, possibly its root. */
  readonly sent: ReadonlyMap<Query, SentQuery>;
}

function withCtesInlined(query: Query, ctes: CteMap): Query {
  const map: Mapper = {
    expr: (expr) => mapExpr(expr, map),
    query: (nested) => mapQuery({ ...nested, ctes: [] }, map),
    from(from) {
      if (from.kind !== 'cte') return mapFrom(from, map);
      const cte = ctes.get(from.name) as Cte;
      const columnAliases = [...from.columnAliases, ...cte.columnAliases.slice(from.columnAliases.length)];
      return { kind: 'derived', query: map.query(cte.query), alias: from.alias, columnAliases };
    },
  };
  return map.query(query);
}

export function ctesOf(root: Query): CteMap {
  const ctes = new Map<string, Cte>();
  bottomUp({
    query(query) {
      for (const cte of query.ctes) ctes.set(cte.name, cte);
      return query;
    },
  }).query(root);
  return ctes;
}

/** Finds the largest parts of a query that SQL sources can run with the same meaning. */
export function splitQuery(root: Query, remoteOf: (source: Source) => RemoteSelect | undefined): SplitQuery {
  const ctes = ctesOf(root);
  const sender = new Sender({ ctes, remoteOf });
  const sent = new Map<Query, SentQuery>();
  const map: Mapper = {
    expr: (expr) => mapExpr(expr, map),
    from: (from) => mapFrom(from, map),
    query(query) {
      const remote = sender.send(query);
      if (remote) {
        sent.set(query, { remote, local: () => withCtesInlined(query, ctes) });
        return query;
      }
      const { body } = query;
      const split =
        body.kind === 'select'
          ? (attempt(() => splitAggregate(query, body, sender)) ?? attempt(() => splitJoins(query, body, sender)))
          : undefined;
      return mapQuery(split ?? query, map);
    },
  };
  return { query: map.query(root), sent };
}
