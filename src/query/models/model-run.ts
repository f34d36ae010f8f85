import type { Engine } from '../../contracts/engine.ts';
import { kindOf, SpiceError } from '../../contracts/errors.ts';
import type { Relation } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import type { Cell } from '../../encoding/cells.ts';
import type { Query } from '../../sql/ast.ts';
import { integerConstant } from '../../sql/build.ts';
import { printQuery } from '../../sql/print/engine-sql.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { isModelCall } from '../../sql/rewrite/functions/models.ts';
import { bottomUp } from '../../sql/walk.ts';
import { Holdings } from '../execute/federated/staging.ts';
import { defer, derived, withModelsLast } from './defer.ts';
import { type ModelCalls, modelRuns, type ResultOf } from './model-functions.ts';

const MAX_CALLS = 100_000;
const MAX_TEXT_LENGTH = 2 ** 20;
/** One for each call that takes another's result, and one to use the last. */
const MAX_PASSES = 10;

interface RunParts {
  readonly engine: Engine;
  readonly models: ModelCalls;
  localise(query: Query): Promise<Relation>;
}

interface Calls {
  readonly kind: keyof ModelCalls;
  readonly model: string | undefined;
  readonly known: Map<string, Cell>;
  readonly missing: Set<string>;
}

let lastRun = 0;

/** The results that one query has got from models. A text is sent to a model once. */
class Results {
  readonly #calls = new Map<string, Calls>();
  #count = 0;
  refusal: SpiceError | undefined;

  get areComplete(): boolean {
    return [...this.#calls.values()].every(({ missing }) => missing.size === 0);
  }

  readonly of: ResultOf = (kind, model, text) => {
    if (kind === 'embedAll' && text.trim() === '') return null;
    const key = JSON.stringify([kind, model]);
    const calls = this.#calls.get(key) ?? { kind, model: model ?? undefined, known: new Map(), missing: new Set() };
    this.#calls.set(key, calls);
    const known = calls.known.get(text);
    if (known !== undefined || calls.missing.has(text)) return known ?? null;
    if (text.length > MAX_TEXT_LENGTH)
      this.#refuse(`A text for a model may have at most ${MAX_TEXT_LENGTH} characters.`);
    if (++this.#count > MAX_CALLS)
      this.#refuse(`A query may send at most ${MAX_CALLS} texts to models. Add a filter or a LIMIT.`);
    calls.missing.add(text);
    return null;
  };

  async fetch(models: ModelCalls, signal: AbortSignal): Promise<void> {
    for (const { kind, model, known, missing } of this.#calls.values()) {
      const texts = [...missing];
      if (texts.length === 0) continue;
      const results = await models[kind](model, texts, signal);
      for (const [at, text] of texts.entries()) known.set(text, results[at] as Cell);
      missing.clear();
    }
  }

  #refuse(message: string): never {
    this.refusal = new SpiceError('invalid_query', message);
    throw this.refusal;
  }
}

/** Runs SQL into a scratch table, again and again, until a pass has found every result that it asked for. */
async function settled(
  sql: string,
  results: Results,
  { engine, models }: RunParts,
  signal: AbortSignal,
): Promise<Relation> {
  for (let pass = 1; pass <= MAX_PASSES; pass++) {
    const rows = await engine.materialise(sql, { signal }).catch((error) => {
      if (results.refusal) throw results.refusal;
      // It may have failed on a NULL that stands for a missing result.
      if (results.areComplete || kindOf(error) !== 'invalid_query') throw error;
    });
    if (rows && results.areComplete) return rows;
    rows?.release?.();
    await results.fetch(models, signal);
  }
  const fix = 'Move random() and the clock out of a call that a filter, a sort or a subquery depends on.';
  throw new SpiceError(
    'invalid_query',
    `The texts for the models were still changing after ${MAX_PASSES} passes. ${fix}`,
  );
}

/** Runs a query that calls models to its end. The SQL that it gives reads the stored result. */
export async function withModelResults(
  asked: Query,
  schema: Schema,
  parts: RunParts,
  signal: AbortSignal,
): Promise<Relation> {
  lastRun = (lastRun % 2 ** 30) + 1;
  const run = lastRun;
  const results = new Results();
  const holdings = new Holdings();
  const numbered = bottomUp({
    expr: (expr) => (isModelCall(expr) ? { ...expr, args: [integerConstant(run), ...expr.args.slice(1)] } : expr),
  });
  const reordered = bottomUp({
    query: (query) => (query.body.kind === 'select' ? { ...query, body: withModelsLast(query.body) } : query),
  });
  const belowLimits = bottomUp({
    query(query) {
      const deferred = (query.limit ?? query.offset) && defer(query);
      return deferred ? deferred.outer(derived(deferred.inner)) : query;
    },
  });
  const query = reordered.query(numbered.query(asked));
  // The last calls get rows that are stored, so nothing is read or computed a second time for them.
  const last = defer(query);
  modelRuns.set(run, results.of);
  try {
    const local = holdings.hold(await parts.localise(belowLimits.query(last?.inner ?? query)));
    let rows = holdings.hold(await settled(local.sql, results, parts, signal));
    if (last) {
      const stored = { kind: 'source', source: { schema: [] }, alias: 'spice:rows', columnAliases: [] } as const;
      rows = holdings.hold(
        await settled(
          printQuery(last.outer(stored), () => rows.sql),
          results,
          parts,
          signal,
        ),
      );
    }
    const list = schema.map(({ name }, at) => `#${at + 1} AS ${quoteIdentifier(name)}`);
    return { sql: `SELECT ${list.join(', ')} FROM ${rows.sql}`, release: holdings.release };
  } catch (error) {
    holdings.release();
    throw error;
  } finally {
    modelRuns.delete(run);
  }
}
