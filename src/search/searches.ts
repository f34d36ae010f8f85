import { below, type Requester } from '../ai/call-context.ts';
import type { ModelServices } from '../ai/managed-model.ts';
import { TimedCache } from '../ai/timed-cache.ts';
import type { CatalogEntry, Dataset } from '../catalog/catalog.ts';
import { reach } from '../catalog/snapshot.ts';
import type { Batch, Column } from '../contracts/batch.ts';
import { SpiceError } from '../contracts/errors.ts';
import { displayName, parseTableName, type TableName } from '../contracts/table-name.ts';
import type { Field, Schema } from '../contracts/types.ts';
import { fieldFor, findField } from '../datasets/copy/columns.ts';
import { Workspace } from '../datasets/copy/workspace.ts';
import { pickColumns, sliceBatch } from '../encoding/batch-ops.ts';
import { cellReader } from '../encoding/cells.ts';
import { jsonFormat } from '../encoding/json.ts';
import { parseDirectives } from '../query/cache/directives.ts';
import { ReadVersions } from '../query/cache/versions.ts';
import type { CacheStatus } from '../query/request.ts';
import { forUser } from '../query/user-errors.ts';
import type { CacheConfig } from '../spicepod/config.ts';
import type { Expr } from '../sql/ast.ts';
import type { Metrics } from '../telemetry/metrics.ts';
import { invalid } from './arguments.ts';
import { Fusion, USUAL_K } from './fusion.ts';
import { SCORE } from './hits.ts';
import { keywordCondition, parseWhere, type SearchRequest } from './request.ts';
import { indexesFor, ranked, Search, type SearchParts } from './search.ts';

/** Fusion needs longer lists than it gives. */
const FUSED_DEPTH = 100;

interface Result {
  readonly score: number;
  readonly json: string;
}

export interface SearchOptions {
  readonly cacheControl?: string | undefined;
  readonly cacheKey?: string | undefined;
  /** The `Spice-After` header as sent. */
  readonly after?: string | undefined;
  allows?(name: TableName): boolean;
}

/** `key` and `data` are JSON, so that their numbers keep every digit. */
function resultOf(dataset: string, score: number, matches: object, key?: string | null, data?: string): Result {
  const rest = `${key ? `,"primary_key":${key}` : ''}${data ? `,"data":${data}` : ''}`;
  return { score, json: `${JSON.stringify({ dataset, _score: score, score, matches }).slice(0, -1)}${rest}}` };
}

function rowJson(schema: Schema, batch: Batch, fields: Schema, row: number): string | undefined {
  if (fields.length === 0) return undefined;
  const encoder = jsonFormat.createEncoder(fields);
  const one = sliceBatch(
    fields,
    pickColumns(
      schema,
      batch,
      fields.map(({ name }) => name),
    ),
    row,
    1,
  );
  return Buffer.concat([...encoder.push(one), ...encoder.finish()])
    .toString()
    .slice(1, -1);
}

/** Searches datasets by every index that they have, behind the search results cache. */
export class Searches {
  readonly #parts: SearchParts;
  readonly #services: Pick<ModelServices, 'trace' | 'redact'>;
  readonly #cache: TimedCache<{ results: string; read: ReadVersions }>;

  constructor(
    parts: SearchParts,
    cache: CacheConfig,
    metrics: Metrics,
    services: Pick<ModelServices, 'trace' | 'redact'>,
  ) {
    this.#parts = parts;
    this.#services = services;
    this.#cache = new TimedCache('search_results_cache', cache, metrics, ({ results }) => 2 * results.length);
  }

  isSearchable(name: TableName): boolean {
    return isSearchable(this.#parts.catalog.get(name));
  }

  /** `results` is a JSON list, best first. */
  run(
    request: SearchRequest,
    requester: Requester,
    options: SearchOptions,
  ): Promise<{ results: string; cacheStatus: CacheStatus | undefined }> {
    const span = this.#services.trace('search', request.text, { limit: `${request.limit}` }, requester);
    return span
      .around(async () => {
        const cache = this.#cache;
        const datasets = this.#datasets(request, options, requester);
        const { noCache } = parseDirectives(options.cacheControl);
        if (options.after) await reach(datasets.filter(isSearchable), options.after, requester.signal);
        const key = JSON.stringify([
          requester.caller.id,
          datasets.map(({ name }) => name),
          options.cacheKey ?? request,
        ]);
        const hit = noCache ? undefined : cache.get(key, ({ read }) => read.current);
        if (hit) return { results: hit.results, cacheStatus: 'HIT' as const };
        const read = new ReadVersions(datasets.filter(isSearchable));
        const results = await this.#all(datasets, request, below(span, requester));
        cache.set(key, { results, read });
        return {
          results,
          cacheStatus: cache.isEnabled ? (noCache ? ('BYPASS' as const) : ('MISS' as const)) : undefined,
        };
      })
      .catch((error) => Promise.reject(forUser(error, this.#services.redact)));
  }

  #datasets(
    { datasets }: SearchRequest,
    { allows = () => true }: SearchOptions,
    { caller }: Requester,
  ): CatalogEntry[] {
    const { catalog } = this.#parts;
    const named = [...new Set(datasets)].map((text) => {
      const name = parseTableName(text);
      if (name && allows(name)) return catalog.find(name, caller);
      throw invalid(`Table '${text.slice(0, 100)}' not found.`);
    });
    const chosen =
      named.length > 0 ? named : catalog.entries().filter((entry) => isSearchable(entry) && allows(entry.name));
    if (chosen.length > 0) return chosen;
    throw new SpiceError(
      'invalid_query',
      "No dataset has a search index. Set 'full_text_search' or 'embeddings' on a column.",
    );
  }

  async #all(datasets: readonly CatalogEntry[], request: SearchRequest, requester: Requester): Promise<string> {
    const where = request.where === undefined ? undefined : await parseWhere(this.#parts.parser, request.where);
    const columns =
      request.additionalColumns.length === 0 ? [] : datasets.flatMap((each) => indexesFor(each).copy.table.schema);
    for (const name of request.additionalColumns) fieldFor(columns, name, 'additional_columns');
    const found = await Promise.all(datasets.map((dataset) => this.#one(dataset, request, where, requester)));
    return `[${found
      .flat()
      .sort((a, b) => b.score - a.score)
      .map(({ json }) => json)}]`;
  }

  async #one(
    dataset: CatalogEntry,
    request: SearchRequest,
    where: ((schema: Schema) => Expr) | undefined,
    requester: Requester,
  ): Promise<Result[]> {
    const { text, limit, keywords, additionalColumns } = request;
    const indexes = indexesFor(dataset);
    const label = displayName(dataset.name);
    const searched = [...new Set(indexes.all.map(({ column }) => column))];
    const narrowing = {
      reader: requester.caller,
      alias: dataset.name.table,
      conditionsFor: (schema: Schema) => [...(where ? [where(schema)] : []), ...keywordCondition(keywords, searched)],
    };
    const depth = indexes.all.length > 1 ? Math.max(FUSED_DEPTH, 2 * limit) : limit;
    const searches = indexes.all.map(
      (index) => new Search(this.#parts, { indexes, index, text, limit: depth, narrowing }),
    );
    const lone = searches.length === 1 ? searches[0] : undefined;
    const ranking =
      lone ?? new Fusion({ inputs: searches.map((each) => ({ ranking: each, weight: 1 })), k: USUAL_K, limit });
    const { key, matches, columns } = ranking;
    const data = [...new Set(additionalColumns.flatMap((name) => findField(columns, name) ?? []))].filter(
      (field) => !key.includes(field),
    );
    const hits = data.length === 0 ? await lone?.fromIndex(requester) : undefined;
    if (hits) return hits.map((hit) => resultOf(label, hit.score, { [matches[0]?.column ?? '']: [hit.body] }, hit.key));
    const { schema, batches } = await Workspace.lend(this.#parts.engine, requester.signal, async (work) => {
      const rows = await ranked(ranking, work, [...key, ...data, ...matches.map(({ field }) => field)], requester);
      return work.engine.batches(`FROM ${rows.sql}`, { signal: requester.signal });
    });
    return batches.flatMap((batch) => {
      const reader = ({ name, type }: Field) =>
        cellReader(type, pickColumns(schema, batch, [name]).columns[0] as Column);
      const scoreAt = reader(SCORE);
      const texts = matches.map(({ column, field }) => [column, reader(field)] as const);
      return Array.from({ length: batch.length }, (_, row) => {
        const matched = texts.flatMap(([column, read]) => (read(row) === null ? [] : [[column, [read(row)]]]));
        return resultOf(
          label,
          scoreAt(row) as number,
          Object.fromEntries(matched),
          rowJson(schema, batch, key, row),
          rowJson(schema, batch, data, row),
        );
      });
    });
  }
}

const isSearchable = (entry: CatalogEntry | undefined): entry is Dataset =>
  entry?.kind === 'dataset' && entry.search !== undefined;
