import type { Caller } from '../../auth/caller.ts';
import { type Catalog, onceConnected } from '../../catalog/catalog.ts';
import type { Engine, TypedRelation } from '../../contracts/engine.ts';
import { kindOf, messageOf, SpiceError } from '../../contracts/errors.ts';
import type { TableName } from '../../contracts/table-name.ts';
import { type Schema, UTF8 } from '../../contracts/types.ts';
import { type Candidates, ROW_ID } from '../../contracts/writer.ts';
import type { Query } from '../../sql/ast.ts';
import { tableNameOf } from '../../sql/guard.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import type { WriteStatement } from '../../sql/parse/write-statement.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import type { Admission } from '../execute/admission.ts';
import type { Executor } from '../execute/engine/executor.ts';
import { Holdings } from '../execute/federated/staging.ts';
import { type CompiledQuery, compile } from '../plan/compile.ts';
import type { Describer } from '../plan/describer.ts';
import { bindParameters } from '../plan/parameters.ts';
import type { Parameter, Parameters } from '../request.ts';
import type { Ingestion, StatementInfo } from '../service.ts';
import { COUNT_SCHEMA } from './count.ts';
import { checkPrecision, ingestedFields } from './ingest.ts';
import { castsTo, type Target, targetOf } from './target.ts';
import { checkWidth, overCandidates, valuesOf, type WriteQuery, withRows, writeQuery } from './write-query.ts';

interface WriteParts {
  readonly engine: Engine;
  readonly catalog: Catalog;
  readonly parser: Parser;
  readonly describer: Describer;
  readonly executor: Executor;
  readonly admission: Admission;
}

interface PreparedWrite extends WriteQuery {
  readonly kind: WriteStatement['kind'];
  readonly target: Target;
  readonly caller: Caller;
  readonly placeholders: readonly string[];
}

/** A relation's first columns under the names and types of `fields`. */
function asFields(relation: string, fields: Schema): TypedRelation {
  const columns = fields.map(
    ({ name, type }, at) => `(#${at + 1})::${castsTo(type).join('::')} AS ${quoteIdentifier(name)}`,
  );
  return { sql: `(SELECT ${columns.join(', ')} FROM ${relation})`, schema: fields };
}

/** Runs INSERT, UPDATE, DELETE and bulk loads. */
export class Writes {
  readonly #parts: WriteParts;

  constructor(parts: WriteParts) {
    this.#parts = parts;
  }

  async describe(sql: string, statement: WriteStatement, caller: Caller): Promise<StatementInfo> {
    const write = await this.#prepare(sql, statement, caller);
    const inferred = await this.#parts.describer.placeholderTypes((await this.#compile(write.query, caller)).query);
    const parameters = write.placeholders.map((name) => ({ name, type: inferred(name) ?? UTF8 }));
    const nulls = parameters.map(({ name }): [string, Parameter] => [name, { type: { kind: 'null' }, text: null }]);
    if (write.kind === 'insert') await this.#checked(write, bindParameters(write.query, new Map(nulls)));
    return { schema: COUNT_SCHEMA, parameters, writes: true };
  }

  /** Runs the statement for each set of parameters, and gives the number of rows written. */
  run(
    sql: string,
    statement: WriteStatement,
    sets: readonly Parameters[],
    caller: Caller,
    clientSignal: AbortSignal,
  ): Promise<number> {
    return this.#parts.admission.timed(async (signal) => {
      const write = await this.#prepare(sql, statement, caller);
      const bound = sets.map((parameters) => bindParameters(write.query, parameters));
      const values = valuesOf(write.query);
      const rows = bound.flatMap((query) => valuesOf(query)?.rows ?? []);
      const queries = values && rows.length > 0 ? [withRows(values, rows)] : bound;
      let count = 0;
      for (const [done, query] of queries.entries()) {
        count += await this.#runOnce(write, query, signal).catch((cause) => {
          if (done === 0) throw cause;
          const kept = `The first ${done} of ${queries.length} rows of parameters were applied.`;
          // A client may repeat a call that was `not_ready`, which would apply those again.
          const kind = kindOf(cause) === 'not_ready' ? 'source' : kindOf(cause);
          throw new SpiceError(kind, `${messageOf(cause)} ${kept}`, { cause });
        });
      }
      return count;
    }, clientSignal);
  }

  /** Appends a stream of batches, all or none. */
  async ingest(name: TableName, read: () => Promise<Ingestion>, caller: Caller, signal: AbortSignal): Promise<number> {
    const { engine, admission } = this.#parts;
    const target = await this.#target(name, 'Ingesting', caller);
    const { schema, batches } = await read();
    const fields = ingestedFields(target, schema);
    const { sql, release } = await engine.stage(schema, batches, signal);
    try {
      await checkPrecision(engine, { sql, schema }, fields, signal);
      return await admission.timed(
        (timed) => target.write({ kind: 'insert', rows: asFields(sql, fields) }, timed),
        signal,
      );
    } finally {
      release?.();
    }
  }

  /** Every write, by any protocol, is allowed or refused here. */
  #target(name: TableName, action: string, caller: Caller): Promise<Target> {
    return onceConnected(async () => targetOf(this.#parts.catalog.find(name, caller), action));
  }

  async #prepare(sql: string, statement: WriteStatement, caller: Caller): Promise<PreparedWrite> {
    const { kind, path, tokens } = statement;
    const target = await this.#target(tableNameOf(path), kind.toUpperCase(), caller);
    const { query, parameters } = await this.#parts.parser.parse(sql, tokens);
    return { kind, target, caller, placeholders: parameters, ...writeQuery(statement, query, target) };
  }

  #compile(query: Query, caller: Caller): Promise<CompiledQuery> {
    return onceConnected(async () => compile(query, (name) => this.#parts.catalog.find(name, caller)));
  }

  async #checked({ kind, fields, caller }: PreparedWrite, query: Query): Promise<CompiledQuery> {
    const compiled = await this.#compile(query, caller);
    if (kind === 'insert' && !valuesOf(query))
      checkWidth((await this.#parts.describer.schemaOf(compiled.query, true)).length, fields);
    return compiled;
  }

  async #runOnce(write: PreparedWrite, query: Query, signal: AbortSignal): Promise<number> {
    const { engine, executor, admission } = this.#parts;
    const { kind, target, fields } = write;
    const compiled = await this.#checked(write, query);
    const holdings = new Holdings();
    // The rows are stored before any is written, so that random() and now() are computed once.
    const evaluate = (rows: CompiledQuery, schema: Schema): Promise<TypedRelation> =>
      admission.inTurn(async () => {
        const local = holdings.hold(await executor.localise(rows, signal));
        const held = await engine.materialise(`FROM ${asFields(`(${local.sql})`, schema).sql}`, { signal });
        return { sql: holdings.hold(held).sql, schema };
      }, signal);
    const choose = (candidates: Candidates) => evaluate(overCandidates(compiled, candidates), [ROW_ID, ...fields]);
    try {
      const edit = kind === 'insert' ? { kind, rows: await evaluate(compiled, fields) } : { kind, choose };
      return await target.write(edit, signal);
    } finally {
      holdings.release();
    }
  }
}
