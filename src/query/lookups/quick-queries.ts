import { LRUCache } from 'lru-cache';
import { batchFromRows } from '../../formats/cells.ts';
import type { Batch } from '../../spi/batch.ts';
import type { Schema } from '../../spi/types.ts';
import type { Query } from '../../sql/ast.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import { readStatement } from '../../sql/parse/statement.ts';
import type { Admission } from '../admission.ts';
import { ReadVersions } from '../cache/versions.ts';
import type { Catalog } from '../catalog.ts';
import { type CompiledQuery, compile, planKeyOf, readsOf } from '../compile.ts';
import type { Executor } from '../executor.ts';
import { bindParameters } from '../parameters.ts';
import type { Parameter, PlannedLookup, QueryRequest, Versioned } from '../request.ts';
import type { CheckedStatement } from '../statement-memo.ts';
import { requestShapeOf } from './request-values.ts';
import { comparedConstants, filled, isPlain, markFor, type Template, templateOf } from './template.ts';
import { agreesWith, literalText, type TextShape, withLiterals } from './text-shape.ts';

const MAX_SHAPES = 1024;
const MAX_LITERALS = 256;
const QUICK_MS = 10;

interface Known {
  /** By position, the literals that must be the same. The others are holes. */
  readonly fixed: readonly (string | undefined)[];
  /** With a mark in each hole. */
  readonly compiled: CompiledQuery;
  readonly key: Template;
  readonly schema: Schema;
  readonly reads: readonly Versioned[];
  printed?: Printed;
}

/** The engine's SQL for the tables as they were. */
interface Printed {
  readonly sql: Template;
  readonly relations: readonly (string | undefined)[];
  readonly versions: ReadVersions;
}

interface Parts {
  readonly catalog: Catalog;
  readonly parser: Parser;
  readonly executor: Executor;
}

/** Small queries that have been quick: new literals and parameters go straight into the SQL that was printed for the engine. */
export class QuickQueries {
  readonly #parts: Parts;
  readonly #shapes = new LRUCache<string, Known | 'seen' | 'unfit'>({ max: MAX_SHAPES });
  #catalogVersion = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  plan({ sql, parameters }: QueryRequest, admission: Admission): PlannedLookup | undefined {
    const shape = this.#current().size > 0 ? requestShapeOf(sql, parameters) : undefined;
    const known = shape && this.#shapes.get(shape.key);
    if (!shape || typeof known !== 'object') return undefined;
    const { literals } = shape;
    const { fixed, schema, reads } = known;
    if (!literals.every((each, at) => (fixed[at] === undefined ? isPlain(each) : fixed[at] === each))) return undefined;
    const rows = () => admission.ifFree((signal) => this.#run(known, shape, signal));
    return {
      schema,
      reads,
      hasParameters: Boolean(parameters?.size),
      rows,
      planKey: () => filled(known.key, literals),
    };
  }

  /** Notes a run that began at `start` and has just given its rows. A shape is learnt the second time. */
  async note(statement: CheckedStatement, schema: Schema, start: number): Promise<void> {
    const shape =
      performance.now() - start < QUICK_MS ? requestShapeOf(statement.sql, statement.parameters) : undefined;
    if (!shape?.literals.every(isPlain)) return;
    const state = this.#current().get(shape.key);
    if (state === undefined) this.#shapes.set(shape.key, 'seen');
    if (state !== 'seen') return;
    this.#shapes.set(shape.key, 'unfit');
    const version = this.#catalogVersion;
    // The marks are not valid everywhere that a literal is.
    const known = await this.#learn(statement, shape, schema).catch(() => undefined);
    if (known && version === this.#parts.catalog.version) this.#shapes.set(shape.key, known);
  }

  #current() {
    const { version } = this.#parts.catalog;
    if (version !== this.#catalogVersion) this.#shapes.clear();
    this.#catalogVersion = version;
    return this.#shapes;
  }

  async #learn(statement: CheckedStatement, shape: TextShape, schema: Schema) {
    const { sql, tokens, parameters, compiled: asked } = statement;
    const { catalog, executor } = this.#parts;
    const { literals } = shape;
    if (literals.length > MAX_LITERALS || !agreesWith(sql, tokens) || !executor.smallSql(asked)) return undefined;
    // A parameter that is used twice may be compared in one place, and steer a rewrite in the other.
    if (tokens.filter(({ kind }) => kind === 'placeholder').length !== (parameters?.size ?? 0)) return undefined;
    const marks = literals.map(markFor);
    const compared = comparedConstants(await this.#marked(statement, literals, marks));
    const fixed = marks.map((mark, at) => (compared.has(literalText(mark)) ? undefined : literals[at]));
    const holes = marks.map((mark, at) => (fixed[at] === undefined ? mark : undefined));
    const compiled = compile(await this.#marked(statement, literals, holes), (name) => catalog.find(name));
    if (compiled.mentions.some((each, at) => each.schema !== asked.mentions[at]?.schema)) return undefined;
    const key = templateOf(planKeyOf(compiled));
    if (!key || filled(key, literals) !== planKeyOf(asked)) return undefined;
    const known: Known = { fixed, compiled, key, schema, reads: readsOf(compiled, catalog) };
    const printed = this.#sqlOf(known);
    return printed && filled(printed, literals) === executor.smallSql(asked) ? known : undefined;
  }

  /** The query with `marks` in place of some of its `values`. */
  async #marked(
    { sql: asked, parameters = new Map() }: CheckedStatement,
    values: readonly string[],
    marks: readonly (string | undefined)[],
  ): Promise<Query> {
    const sql = withLiterals(
      asked,
      values.map((value, at) => marks[at] ?? value),
    );
    const statement = readStatement(sql);
    const { query } = await this.#parts.parser.parse(sql, 'tokens' in statement ? statement.tokens : []);
    const marked = [...parameters].map(([name, { type, text }], at): [string, Parameter] => {
      const mark = marks[values.length - parameters.size + at];
      return [name, { type, text: mark === undefined ? text : literalText(mark) }];
    });
    return parameters.size > 0 ? bindParameters(query, new Map(marked)) : query;
  }

  #sqlOf(known: Known): Template | undefined {
    const { compiled, printed, reads } = known;
    const { mentions } = compiled;
    if (mentions.some(({ dataset, schema }) => dataset.table().schema !== schema)) return undefined;
    const relations = mentions.map(({ dataset }) => dataset.table().relation);
    if (printed?.versions.current && relations.every((each, at) => each === printed.relations[at])) return printed.sql;
    const text = this.#parts.executor.smallSql(compiled);
    const sql = text === undefined ? undefined : templateOf(text);
    if (sql) known.printed = { sql, relations, versions: new ReadVersions(reads) };
    return sql;
  }

  async #run(known: Known, shape: TextShape, signal: AbortSignal): Promise<Batch | undefined> {
    try {
      const sql = this.#sqlOf(known);
      const stream = sql && (await this.#parts.executor.openSmall(filled(sql, shape.literals), known.compiled, signal));
      const [rows, more] = [await stream?.next(), await stream?.next()];
      if (stream && !more) return rows ?? batchFromRows(known.schema, []);
      if (more) this.#shapes.set(shape.key, 'unfit');
      else this.#shapes.delete(shape.key);
    } catch {
      // The long way meets the same failure, and reports it.
      this.#shapes.delete(shape.key);
    }
    return undefined;
  }
}
