import { LRUCache } from 'lru-cache';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Batch } from '../../contracts/batch.ts';
import type { Schema } from '../../contracts/types.ts';
import type { EmbeddedEngine } from '../../engine/engine.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import type { Admission } from '../admission.ts';
import type { Executor } from '../executor.ts';
import type { PlannedLookup, QueryRequest } from '../request.ts';
import type { CheckedStatement } from '../statement-memo.ts';
import { isPlain } from './holes.ts';
import { learnShape } from './learn-shape.ts';
import { QuickQuery, type Refusal } from './quick-query.ts';
import { requestShapeOf } from './request-values.ts';
import type { TextShape } from './text-shape.ts';
import { TinyCopies } from './tiny-copies.ts';

const MAX_SHAPES = 1024;
const QUICK_MS = 10;
/** Planning a scan takes most of a small query's time, and a quick query is spared it. */
const QUICK_WITH_SCANS_MS = 25;
/** A shape that turns out slow or large is left alone for this long, since each such run is done twice. */
const REST_MS = 2000;
/** A shape whose tables could not be lent is tried again after this long. */
const UNLENT_MS = 5000;
/** After this many good runs, one slow run is put down to an odd value or a pause of the machine. */
const TRUSTED_RUNS = 20;

interface Known {
  readonly quick: QuickQuery;
  /** The runs that gave their rows since the last that did not. */
  goodRuns: number;
  /** That run's literals. A request that leaves the hit lane asks once more, and must not wait for a second refusal. */
  refused?: readonly string[] | undefined;
}

interface Parts {
  readonly catalog: Catalog;
  readonly parser: Parser;
  readonly executor: Executor;
  readonly engine: EmbeddedEngine;
}

/** Small queries that have been quick: new literals and parameters go straight into the SQL that was printed for the engine. */
export class QuickQueries {
  readonly #parts: Parts;
  readonly #shapes = new LRUCache<string, Known | 'seen' | 'unfit'>({ max: MAX_SHAPES });
  readonly #copies: TinyCopies;
  #catalogVersion = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#copies = new TinyCopies(parts.engine);
  }

  plan(request: QueryRequest, admission: Admission): PlannedLookup | undefined {
    const found = this.#find(request);
    if (!found) return undefined;
    const { key, known, literals } = found;
    const { quick } = known;
    if (known.refused?.every((each, at) => each === literals[at])) {
      known.refused = undefined;
      return undefined;
    }
    return {
      schema: quick.schema,
      reads: quick.reads,
      isVolatile: quick.isVolatile,
      rows: () => admission.ifFree((signal) => this.#run(key, known, literals, signal)),
      planKey: () => quick.planKey(literals),
    };
  }

  schemaOf(request: QueryRequest): Schema | undefined {
    const quick = this.#find(request)?.known.quick;
    return quick?.isCurrent ? quick.schema : undefined;
  }

  /**
   * Notes a run that began at `start` and has just given its first rows. A shape is learnt the second time. That may fail,
   * since the marks are not valid everywhere that a literal is, and the shape then keeps to the long way.
   */
  async note(statement: CheckedStatement, schema: Schema, start: number): Promise<void> {
    const ms = performance.now() - start;
    const wasQuick = ms < QUICK_MS || (ms < QUICK_WITH_SCANS_MS && this.#parts.executor.scans(statement.compiled));
    const shape = wasQuick ? requestShapeOf(statement.sql, statement.parameters) : undefined;
    if (!shape?.literals.every(isPlain)) return;
    const key = this.#keyOf(shape);
    const state = this.#shapes.get(key);
    if (state === undefined) this.#shapes.set(key, 'seen');
    if (state !== 'seen') return;
    this.#shapes.set(key, 'unfit');
    const version = this.#catalogVersion;
    const quick = await this.#learn(statement, shape, schema);
    if (!quick) return;
    if (!(await quick.isRunnable())) this.#shapes.set(key, 'unfit', { ttl: UNLENT_MS });
    else if (version === this.#parts.catalog.version) this.#shapes.set(key, { quick, goodRuns: 0 });
  }

  #find({ sql, parameters }: QueryRequest) {
    const shape = this.#shapes.size > 0 ? requestShapeOf(sql, parameters) : undefined;
    if (!shape) return undefined;
    const key = this.#keyOf(shape);
    const known = this.#shapes.get(key);
    const { literals } = shape;
    return typeof known === 'object' && known.quick.takes(literals) ? { key, known, literals } : undefined;
  }

  /** Statements that differ from the first of their shape in a literal that is no hole, such as a LIMIT, are learnt apart. */
  #keyOf({ key, literals }: TextShape): string {
    const { version } = this.#parts.catalog;
    if (version !== this.#catalogVersion) this.#shapes.clear();
    this.#catalogVersion = version;
    const first = this.#shapes.get(key);
    return typeof first !== 'object' || first.quick.takes(literals)
      ? key
      : `${key}\0v${first.quick.variantOf(literals)}`;
  }

  async #learn(statement: CheckedStatement, { literals }: TextShape, schema: Schema) {
    const { catalog, engine, executor } = this.#parts;
    if (!(await executor.mayBeQuick(statement.compiled))) return undefined;
    const shape = await learnShape(statement, literals, this.#parts);
    return shape && new QuickQuery(shape, schema, catalog, engine, this.#copies);
  }

  async #run(key: string, known: Known, literals: readonly string[], signal: AbortSignal) {
    let rows: Batch | Refusal | undefined;
    try {
      rows = await known.quick.run(literals, signal);
    } catch {
      // The long way meets the same failure, and reports it.
    }
    if (typeof rows === 'object') {
      known.goodRuns++;
      return rows;
    }
    if (rows === 'early') return undefined;
    if (rows !== 'large' && !signal.aborted) this.#shapes.delete(key);
    else if (known.goodRuns < TRUSTED_RUNS) this.#shapes.set(key, 'unfit', { ttl: REST_MS });
    known.goodRuns = 0;
    known.refused = literals;
    return undefined;
  }
}
