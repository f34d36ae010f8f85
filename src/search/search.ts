import type { CallContext } from '../ai/call-context.ts';
import type { Embedder } from '../ai/embedder.ts';
import type { TimedCache } from '../ai/timed-cache.ts';
import type { Catalog, CatalogEntry, Reader } from '../catalog/catalog.ts';
import type { Batch } from '../contracts/batch.ts';
import type { Engine } from '../contracts/engine.ts';
import { SpiceError } from '../contracts/errors.ts';
import { type Filter, type Table, withScan } from '../contracts/table.ts';
import { displayName } from '../contracts/table-name.ts';
import { type Field, type Schema, UTF8 } from '../contracts/types.ts';
import type { HeldRows, Workspace } from '../datasets/copy/workspace.ts';
import type { Executor } from '../query/execute/engine/executor.ts';
import { compile } from '../query/plan/compile.ts';
import type { Expr, Query } from '../sql/ast.ts';
import { column } from '../sql/build.ts';
import type { Parser } from '../sql/parse/parser.ts';
import { quoteIdentifier } from '../sql/quote.ts';
import { columnList, emptyRelation } from '../sql/relations.ts';
import { conjunction } from '../sql/remote/clauses.ts';
import { readingAll } from '../util/read-write-lock.ts';
import { batchOfHits, DIGEST, hitsByRow, hitTable, inlineRows, MOST_INLINE_HITS, SCORE } from './hits.ts';
import type { Hit } from './index/documents.ts';
import { type ColumnIndex, type DatasetIndexes, indexesOf } from './indexes.ts';
import { type ColumnSql, VectorColumnSql } from './searched-column.ts';

export interface SearchParts {
  readonly engine: Engine;
  readonly catalog: Catalog;
  readonly parser: Parser;
  readonly executor: Executor;
  readonly embeddings: TimedCache<Float32Array>;
}

/** Up to here a scan of the vectors is about as quick as the graph, and exact. */
export const EXACT_ROWS = 10_000;
/** A filter that keeps too few of this many neighbours is better served by a scan. */
const MOST_NEIGHBOURS = 4096;
const WIDENING = 8;
export const MAX_LIMIT = 1_000_000;

const score = quoteIdentifier(SCORE.name);
const similarity = quoteIdentifier('spice:similarity');
const digest = quoteIdentifier(DIGEST.name);
/** No table's name can hold a control character. */
const SEARCHED = '\u0001searched';

/** Conditions that rows must meet before the best are chosen. They know the table as `alias`. */
export interface Narrowing {
  /** Whom the names in the conditions are resolved for. */
  readonly reader: Reader;
  readonly alias: string;
  conditionsFor(schema: Schema): readonly Expr[];
}

/** The text of one column that a row was found by. */
export interface Match {
  readonly column: string;
  readonly field: Field;
  readonly isPart: boolean;
}

/** A list of rows, best first. */
export interface Ranking {
  /** The rows' own. */
  readonly columns: Schema;
  readonly key: Schema;
  readonly matches: readonly Match[];
  readonly indexes: readonly DatasetIndexes[];
  /** Does what waits for a model. */
  prepare(context: CallContext): Promise<void>;
  /** Under the locks of its indexes. `wanted` are some of the columns and matches, and `SCORE` is added to them. */
  rank(work: Workspace, wanted: Schema): Promise<HeldRows>;
  /** The same rows without the engine, if an index holds all of `fields`. `SCORE` may be among them. */
  rowsFromIndex?(fields: Schema, context: CallContext): Promise<Batch | undefined>;
}

/** Ranks with all the datasets held in one state. */
export async function ranked(
  ranking: Ranking,
  work: Workspace,
  wanted: Schema,
  context: CallContext,
): Promise<HeldRows> {
  await ranking.prepare(context);
  const locks = ranking.indexes.map(({ lock }) => lock);
  return readingAll(locks, () => ranking.rank(work, wanted));
}

/** Throws unless the entry can be searched now. */
export function indexesFor(entry: CatalogEntry): DatasetIndexes {
  const name = displayName(entry.name);
  if (entry.kind === 'view' || !entry.search) {
    const fix = "Set 'full_text_search' or 'embeddings' on one of its columns.";
    throw new SpiceError('invalid_query', `'${name}' has no search index. ${fix}`);
  }
  const indexes = indexesOf(entry.table());
  if (indexes) return indexes;
  throw new SpiceError('not_ready', `The search index of '${name}' is still being built. Try again shortly.`);
}

export interface SearchSpec {
  readonly indexes: DatasetIndexes;
  readonly index: ColumnIndex;
  readonly text: string;
  readonly limit: number;
  /** Only this many of those rows are read. The index still looks for all, so that they are the same ones. */
  readonly enough?: number | undefined;
  readonly narrowing: Narrowing;
}

/** A search of one column, by words or by meaning. */
export class Search implements Ranking {
  readonly columns: Schema;
  readonly key: Schema;
  readonly matches: readonly [Match];
  readonly indexes: readonly DatasetIndexes[];

  readonly #parts: SearchParts;
  readonly #spec: SearchSpec;
  readonly #sql: ColumnSql;
  readonly #conditions: readonly Expr[];
  readonly #enough: number;
  #query: string | Float32Array | undefined;

  constructor(parts: SearchParts, spec: SearchSpec) {
    this.#parts = parts;
    this.#spec = spec;
    this.#enough = Math.min(spec.limit, spec.enough ?? spec.limit);
    this.indexes = [spec.indexes];
    this.columns = spec.indexes.copy.table.schema;
    this.#sql = spec.index.sqlFor(this.columns);
    this.#conditions = spec.narrowing.conditionsFor(this.columns);
    this.key = this.#sql.key;
    const { text, matchesPart: isPart } = this.#sql;
    this.matches = [{ column: text.name, field: { name: `spice:match:${text.name}`, type: UTF8 }, isPart }];
  }

  async prepare(context: CallContext): Promise<void> {
    const { text, index } = this.#spec;
    if (this.#query !== undefined || text.trim() === '') return;
    this.#query = index.embedder ? await this.#embedded(index.embedder, context) : text;
  }

  /** The best rows' keys and texts from the index alone, if it can tell them. */
  async fromIndex(context: CallContext, withContent = true): Promise<Hit[] | undefined> {
    const { indexes, limit } = this.#spec;
    const thread = this.#sufficientIndex();
    if (!thread) return undefined;
    await this.prepare(context);
    const query = this.#query;
    if (query === undefined) return [];
    return hitsByRow(
      await indexes.lock.read(() => thread.call('search', query, limit, withContent, this.#enough)),
      limit,
    );
  }

  async rowsFromIndex(fields: Schema, context: CallContext): Promise<Batch | undefined> {
    const texts = this.#textsIn(fields.filter((field) => field !== SCORE));
    const hits = texts && (await this.fromIndex(context, texts.length > 0));
    return hits && batchOfHits(hits, fields, this.key[0], this.#enough);
  }

  /** Asks the index for more and more rows, until enough of them meet the conditions. */
  async rank(work: Workspace, wanted: Schema): Promise<HeldRows> {
    const query = this.#query;
    const thread = this.#usefulIndex();
    const { limit } = this.#spec;
    if (query === undefined || limit === 0)
      return work.hold({ sql: emptyRelation([...wanted, SCORE]), schema: [...wanted, SCORE] });
    const inline = await this.#withoutScan(wanted, query);
    if (inline) return inline;
    const isText = typeof query === 'string';
    const most = isText ? Number.POSITIVE_INFINITY : Math.max(MOST_NEIGHBOURS, limit);
    for (let count = this.#conditions.length > 0 ? limit * 4 : limit; thread && count <= most; count *= WIDENING) {
      // The scan may drop a hit for a condition, or score its parts anew.
      const keepsHits = this.#conditions.length === 0 && !this.#sql.matchesPart && count === limit;
      const hits = await thread.call('search', query, count, false, keepsHits ? this.#enough : count);
      const rows = await this.#best(work, wanted, query, hits);
      if (rows.rowCount >= this.#enough || (isText && hits.length < count)) return rows;
    }
    return this.#best(work, wanted, query, undefined);
  }

  /** The rows from the index alone, if no more is wanted than their key and their text. */
  async #withoutScan(wanted: Schema, query: string | Float32Array): Promise<HeldRows | undefined> {
    const thread = this.#sufficientIndex();
    const texts = this.#textsIn(wanted);
    const { limit } = this.#spec;
    if (!thread || !texts || limit > MOST_INLINE_HITS) return undefined;
    const hits = await thread.call('search', query, limit, texts.length > 0, limit);
    return inlineRows(hitsByRow(hits, limit), wanted, this.key[0]);
  }

  /** The fields besides the key, if all of them are the text. */
  #textsIn(wanted: Schema): Schema | undefined {
    const { key, text } = this.#sql;
    const texts = wanted.filter(({ name }) => name !== key[0]?.name);
    const isText = ({ name }: Field): boolean => name === text.name || name === this.matches[0].field.name;
    return key.length <= 1 && texts.every(isText) ? texts : undefined;
  }

  #sufficientIndex(): ColumnIndex['thread'] {
    const { holdsContent, matchesPart } = this.#sql;
    return holdsContent && !matchesPart && this.#conditions.length === 0 ? this.#usefulIndex() : undefined;
  }

  #usefulIndex(): ColumnIndex['thread'] {
    const { index, indexes, limit } = this.#spec;
    const sql = this.#sql;
    const { rowCount } = indexes.copy;
    const scans =
      sql instanceof VectorColumnSql && (!sql.suitsGraph || rowCount <= EXACT_ROWS || limit > rowCount / 20);
    return scans ? undefined : index.thread;
  }

  async #embedded(embedder: Embedder, context: CallContext): Promise<Float32Array> {
    const [vector] = (await embedder.embed([this.#spec.text], context, { cache: this.#parts.embeddings })).vectors as [
      Float32Array,
    ];
    const { size = vector.length, text } = this.#sql as VectorColumnSql;
    if (size === vector.length) return vector;
    const problem = `Model ${embedder.name} gives vectors of ${vector.length} numbers, and those of '${text.name}' have ${size}.`;
    throw new SpiceError('invalid_query', `${problem} Name the model that made them.`);
  }

  /** The best of the rows that the hits stand for, or without hits of all. */
  async #best(
    work: Workspace,
    wanted: Schema,
    query: string | Float32Array,
    hits: readonly Hit[] | undefined,
  ): Promise<HeldRows> {
    const sql = this.#sql;
    const [match] = this.matches;
    const own = wanted.filter(({ name }) => name !== match.field.name);
    const fields = this.columns.filter(({ name }) => [...own, ...sql.fields].some((field) => field.name === name));
    const seeks =
      hits && hits.length <= MOST_INLINE_HITS && hits.every(({ seek }) => seek !== null)
        ? [...new Set(hits.map(({ seek }) => seek as string))]
        : undefined;
    let rows = `${await this.#candidates(work, fields, seeks)} WHERE ${seeks ? sql.sought(seeks) : sql.condition}`;
    if (hits)
      rows = `(SELECT *, ${sql.digest} AS ${digest} FROM ${rows}) JOIN ${await hitTable(work, hits)} USING (${digest})`;
    const vectors = sql instanceof VectorColumnSql && typeof query !== 'string' && (!hits || sql.matchesPart);
    if (vectors) rows = `(SELECT ${columnList(fields)}, ${sql.similarity(query)} AS ${similarity} FROM ${rows})`;
    const list = [
      ...wanted.map(({ name }) =>
        name === match.field.name
          ? `${vectors ? sql.match(similarity) : sql.body} AS ${quoteIdentifier(name)}`
          : quoteIdentifier(name),
      ),
      `${vectors ? sql.score(similarity) : score} AS ${score}`,
    ];
    const ties = sql.key.length > 0 ? `, ${columnList(sql.key)}` : '';
    const isScored = vectors && sql.matchesPart ? ` WHERE ${sql.score(similarity)} IS NOT NULL` : '';
    return work.select(
      `SELECT ${list.join(', ')} FROM ${rows}${isScored} ORDER BY ${score} DESC${ties} LIMIT ${this.#enough}`,
      [...wanted, SCORE],
    );
  }

  /** The rows that meet the conditions. They run as any query does, so they mean the same and reach the accelerator. */
  async #candidates(work: Workspace, fields: Schema, seeks: readonly string[] | undefined): Promise<string> {
    const { catalog, executor } = this.#parts;
    const { indexes, narrowing } = this.#spec;
    const { table } = indexes.copy;
    if (table.relation && this.#conditions.length === 0) return table.relation;
    const field = this.#sql.seekField;
    const sought: Filter[] =
      field && seeks
        ? [{ kind: 'in', column: field.name, values: seeks.map((text) => ({ type: field.type, text })) }]
        : [];
    if (seeks?.length === 0) return emptyRelation(fields);
    const scan: Table['scan'] = ({ columns, filters }, signal) =>
      table.scan({ columns, filters: [...filters, ...sought] }, signal);
    const narrowed = withScan(table, scan, { relation: table.relation });
    const from = { kind: 'name', path: [SEARCHED], alias: narrowing.alias, columnAliases: [] } as const;
    const items = fields.map(({ name }) => ({ expr: column(narrowing.alias, name), alias: name }));
    const query: Query = {
      ctes: [],
      orderBy: [],
      body: { kind: 'select', items, from, where: conjunction(this.#conditions) },
    };
    const compiled = compile(query, (name) =>
      name.table === SEARCHED
        ? { kind: 'dataset', name, version: 0, table: () => narrowed }
        : catalog.find(name, narrowing.reader),
    );
    return `(${work.own(await executor.localise(compiled, work.signal, { holdsLocks: true }), fields).sql})`;
  }
}
