import { setMaxListeners } from 'node:events';
import type { Engine, EngineSnapshot } from '../../../contracts/engine.ts';
import type { Filter, Relation, ScanRequest } from '../../../contracts/table.ts';
import { printQuery } from '../../../sql/print/engine-sql.ts';
import { emptyRelation, paddedRelation } from '../../../sql/relations.ts';
import { inlinedOrStaged } from '../../../sql/small-relation.ts';
import { traced } from '../../../telemetry/tasks.ts';
import { keyFilter, type Link } from './join-keys.ts';
import type { ScanPlan } from './scan-planner.ts';
import { Holdings, requestedFields, sourceError } from './staging.ts';
import type { TableSource } from './table-source.ts';

/** One finished scan, for EXPLAIN ANALYZE. */
export interface ScanRecord {
  readonly source: TableSource;
  readonly request: ScanRequest;
  readonly relation: string;
  readonly bytes: number | undefined;
  readonly milliseconds: number;
}

export interface LocalQuery extends Relation {
  readonly scans: readonly ScanRecord[];
  release(): void;
}

/** Runs a query's scans at once, but for those that wait for the keys of a smaller one. */
export async function runScans(
  engine: Engine,
  plan: ScanPlan,
  querySignal: AbortSignal,
  snapshot?: EngineSnapshot,
): Promise<LocalQuery> {
  const holdings = new Holdings();
  const failure = new AbortController();
  const signal = AbortSignal.any([querySignal, failure.signal]);
  // Every scan listens, and a query may have any number of them.
  setMaxListeners(0, signal);
  const started = new Map<TableSource, Promise<string>>();
  const scans: ScanRecord[] = [];

  function relationFor(source: TableSource): Promise<string> {
    const relation = started.get(source) ?? read(source);
    started.set(source, relation);
    return relation;
  }

  async function keysOf(link: Link): Promise<Filter[]> {
    const small = link.from.table;
    const relation = await relationFor(small);
    const filter = await keyFilter(
      // Keys from a later commit would leave out rows that the query needs.
      snapshot?.relations.includes(relation) ? snapshot : engine,
      link,
      relation,
      plan.requests.get(small)?.filters ?? [],
      signal,
    );
    return filter ? [filter] : [];
  }

  async function read(source: TableSource): Promise<string> {
    const { schema, table, label } = source;
    const planned = plan.requests.get(source);
    if (table.relation || !planned) return table.relation ?? emptyRelation(schema);
    const links = table.statistics?.isCached?.(planned) ? [] : plan.links.filter(({ to }) => to.table === source);
    const keys = (await Promise.all(links.map(keysOf))).flat();
    if (keys.some((filter) => filter.kind === 'in' && filter.values.length === 0)) return emptyRelation(schema);
    const request = { ...planned, filters: [...planned.filters, ...keys] };
    const start = performance.now();
    try {
      const { scan, sql } = await traced(querySignal, 'source_scan', label, { datasets: label }, async () => {
        const scan = await table.scan(request, signal);
        const relation =
          scan.kind === 'relation'
            ? scan
            : await inlinedOrStaged(engine, requestedFields(schema, request), scan.batches, signal);
        return { scan, sql: holdings.hold(relation).sql };
      });
      scans.push({
        source,
        request,
        relation: sql,
        bytes: scan.bytesRead?.(),
        milliseconds: performance.now() - start,
      });
      return paddedRelation(sql, schema, request.columns);
    } catch (error) {
      throw sourceError(label, error);
    }
  }

  try {
    const relations = new Map(
      await Promise.all(plan.sources.map(async (source) => [source, await relationFor(source)] as const)),
    );
    return {
      sql: printQuery(plan.query, (source) => relations.get(source as TableSource) ?? ''),
      scans,
      release: holdings.release,
    };
  } catch (error) {
    failure.abort();
    holdings.release();
    throw error;
  }
}
