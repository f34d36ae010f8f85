import { type Catalog, type CatalogEntry, isListed, StillConnecting, viewSqlOf } from '../../catalog/catalog.ts';
import type { Opens, TableListing } from '../../catalog/information-schema.ts';
import {
  DESCRIBE_SCHEMA,
  describeRows,
  SHOW_COLUMNS_SCHEMA,
  showColumnsRows,
  TABLES_SCHEMA,
  tableRows,
} from '../../catalog/information-schema.ts';
import type { BatchStream } from '../../contracts/batch.ts';
import type { Schema } from '../../contracts/types.ts';
import { batchFromRows, type Cell } from '../../encoding/cells.ts';
import type { EmbeddedEngine } from '../../engine/engine.ts';
import { tableNameOf } from '../../sql/guard.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import { readStatement, type Statement } from '../../sql/parse/statement.ts';
import { wantsCluster } from '../execute/cluster/cluster.ts';
import type { Executor } from '../execute/engine/executor.ts';
import { EXPLAIN_SCHEMA, explanationRows } from '../explain.ts';
import { Lookups } from '../lookups/lookups.ts';
import type { Parameters, PlannedQuery, QueryRequest } from '../request.ts';
import type { StatementInfo } from '../service.ts';
import { type CheckedStatement, StatementMemo } from '../statement-memo.ts';
import { streamOf } from '../streams.ts';
import { Basis } from './basis.ts';
import { type CompiledQuery, compile, planKeyOf, readsOf } from './compile.ts';
import type { Describer } from './describer.ts';
import { Descriptions } from './descriptions.ts';

export interface Plan extends PlannedQuery {
  /** It mostly waits, for a model or a cluster. */
  readonly waitsForOthers?: boolean;
  schema(): Promise<Schema>;
}

interface PlannerParts {
  readonly catalog: Catalog;
  readonly parser: Parser;
  readonly describer: Describer;
  readonly executor: Executor;
  readonly engine: EmbeddedEngine;
}

/** A statement that the runtime answers itself. */
const reportPlan = (schema: Schema, rows: (signal: AbortSignal) => Promise<Cell[][]>): Plan => ({
  key: '',
  cacheable: false,
  reads: [],
  schema: async () => schema,
  open: async (signal): Promise<BatchStream> => streamOf(schema, [batchFromRows(schema, await rows(signal))]),
});

export function onceConnected<Result>(plan: () => Promise<Result>): Promise<Result> {
  return plan().catch((error) =>
    error instanceof StillConnecting ? error.settled.then(() => onceConnected(plan)) : Promise.reject(error),
  );
}

/** Turns a request's text into something that can be described and run. */
export class Planner {
  readonly lookups: Lookups;
  readonly #parts: PlannerParts;
  readonly #statements: StatementMemo;
  readonly #descriptions: Descriptions;

  constructor(parts: PlannerParts) {
    this.#parts = parts;
    this.#statements = new StatementMemo(parts.parser);
    this.#descriptions = new Descriptions(parts, async (...asked) => (await this.#plan(...asked)).schema());
    this.lookups = new Lookups(parts.catalog, parts.describer);
  }

  plan(request: QueryRequest): Promise<Plan> {
    const { sql, parameters } = request;
    const onCluster = this.#parts.executor.cluster !== undefined && wantsCluster(request);
    return onceConnected(async () => {
      const known = this.#statements.recall(sql);
      if (known) return this.#queryPlan(known, onCluster);
      const basis = new Basis(this.#parts.catalog, this.#parts.parser);
      return this.#plan(sql, readStatement(sql), parameters, basis, onCluster);
    });
  }

  describe(request: QueryRequest): Promise<StatementInfo> {
    return onceConnected(async () => {
      const schema = request.parameters?.size ? undefined : this.#learntColumns(request);
      return schema ? { schema, parameters: [] } : this.#descriptions.of(request);
    });
  }

  columnsOf(request: QueryRequest): Promise<Schema> {
    return onceConnected(async () => this.#learntColumns(request) ?? (await this.#descriptions.of(request)).schema);
  }

  /** The columns of a lookup, found from its text and its parameters. */
  #learntColumns(request: QueryRequest): Schema | undefined {
    return this.lookups.plan(request)?.schema;
  }

  /** Tables that cannot be queried yet, and views over them, are left out. */
  async listTables(opens?: Opens): Promise<TableListing[]> {
    const listings: TableListing[] = [];
    const entries = this.#parts.catalog.entries().filter(isListed);
    const unopened = new Set(entries.filter((entry) => entry.kind === 'dataset' && entry.isUnopened));
    // A view is listed only once its tables are open.
    const wanted = entries.filter((entry) =>
      unopened.has(entry) ? opens?.(entry.name) : unopened.size > 0 && entry.kind === 'view',
    );
    await Promise.allSettled(wanted.map((entry) => onceConnected(() => this.schemaOf(entry))));
    for (const entry of wanted) unopened.delete(entry);
    for (const entry of entries) {
      const schema = unopened.has(entry) ? [] : await this.schemaOf(entry).catch(() => undefined);
      if (!schema) continue;
      const declared = (entry.kind === 'dataset' && entry.primaryKey) || [];
      const primaryKey = declared.flatMap(
        (column) => schema.find(({ name }) => name.toLowerCase() === column.toLowerCase())?.name ?? [],
      );
      listings.push({ name: entry.name, type: viewSqlOf(entry) ? 'VIEW' : 'BASE TABLE', schema, primaryKey });
    }
    return listings;
  }

  async schemaOf(entry: CatalogEntry): Promise<Schema> {
    if (entry.kind === 'dataset') return entry.table().schema;
    return this.#resultSchema(compile(entry.query, (name) => this.#parts.catalog.find(name)));
  }

  async #plan(
    sql: string,
    statement: Statement,
    parameters: Parameters | undefined,
    basis: Basis,
    onCluster = false,
  ): Promise<Plan> {
    const { catalog, executor } = this.#parts;
    if (statement.kind === 'showTables')
      return reportPlan(TABLES_SCHEMA, async () => tableRows(await this.listTables()));
    if ('path' in statement) {
      const entry = catalog.find(tableNameOf(statement.path));
      const schema = await this.schemaOf(entry);
      return statement.kind === 'showColumns'
        ? reportPlan(SHOW_COLUMNS_SCHEMA, async () => showColumnsRows(entry.name, schema))
        : reportPlan(DESCRIBE_SCHEMA, async () => describeRows(schema));
    }
    const checked = await this.#statements.check(sql, statement.tokens, parameters, statement.kind === 'query', basis);
    const { compiled } = checked;
    switch (statement.kind) {
      case 'query':
        return this.#queryPlan(checked, onCluster);
      case 'describeQuery':
        return reportPlan(DESCRIBE_SCHEMA, async () => describeRows(await this.#resultSchema(compiled)));
      case 'explain':
      case 'explainAnalyze': {
        const analyze = statement.kind === 'explainAnalyze';
        return reportPlan(EXPLAIN_SCHEMA, async (signal) =>
          explanationRows(
            await executor[onCluster ? 'explainOnCluster' : 'explain'](compiled, analyze, signal),
            analyze,
          ),
        );
      }
    }
  }

  #resultSchema(compiled: CompiledQuery): Promise<Schema> {
    return this.#parts.describer.resultOf(compiled);
  }

  async #queryPlan(checked: CheckedStatement, onCluster: boolean): Promise<Plan> {
    const { compiled } = checked;
    await this.lookups.learn(checked);
    return {
      get key() {
        return planKeyOf(compiled);
      },
      cacheable: !compiled.volatile,
      waitsForOthers: onCluster || compiled.callsModels || compiled.mentions.some(({ dataset }) => dataset.callsModels),
      reads: readsOf(compiled, this.#parts.catalog),
      schema: () => this.#resultSchema(compiled),
      open: (signal) => this.#parts.executor[onCluster ? 'openOnCluster' : 'open'](compiled, signal),
    };
  }
}
