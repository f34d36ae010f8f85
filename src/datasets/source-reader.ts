import type { Batch } from '../contracts/batch.ts';
import type { Engine, TypedRelation } from '../contracts/engine.ts';
import { fullScan, type Table } from '../contracts/table.ts';
import { displayName, type TableName } from '../contracts/table-name.ts';
import type { Schema } from '../contracts/types.ts';
import type { Executor } from '../query/execute/engine/executor.ts';
import { relationOf } from '../query/execute/federated/staging.ts';
import { type CompiledQuery, compile } from '../query/plan/compile.ts';
import type { Describer } from '../query/plan/describer.ts';
import { parseRefreshSql } from '../query/stored-sql.ts';
import type { Parser } from '../sql/parse/parser.ts';
import { isRowByRow, passesColumn } from '../sql/row-by-row.ts';
import { traced } from '../telemetry/tasks.ts';

interface ReaderParts {
  readonly engine: Engine;
  readonly parser: Parser;
  readonly describer: Describer;
  readonly executor: Executor;
}

/** Reads the rows that a refresh loads. `refresh_sql` is planned like any query, so its filters reach the source. */
export class SourceReader {
  readonly #parts: ReaderParts;

  constructor(parts: ReaderParts) {
    this.#parts = parts;
  }

  async read(name: TableName, source: Table, sql: string | undefined, signal: AbortSignal): Promise<TypedRelation> {
    const { engine, executor } = this.#parts;
    const { schema } = source;
    if (sql === undefined) {
      const label = displayName(name);
      // A count says that the rows are in a scratch table, so that no later step copies them again.
      let rowCount: number | undefined;
      async function* counted(batches: AsyncIterable<Batch>): AsyncGenerator<Batch> {
        for await (const batch of batches) {
          rowCount = (rowCount ?? 0) + batch.length;
          yield batch;
        }
      }
      const relation = await traced(signal, 'source_scan', label, { datasets: label }, async () => {
        const scan = await source.scan(fullScan(schema), signal);
        return relationOf(
          engine,
          scan.kind === 'batches' ? { ...scan, batches: counted(scan.batches) } : scan,
          schema,
          signal,
        );
      });
      return { sql: relation.sql, schema, rowCount, release: () => relation.release?.() };
    }
    const local = await executor.localise(await this.#compile(name, source, sql), signal);
    try {
      return { ...(await engine.conform(`(${local.sql})`)), release: local.release };
    } catch (error) {
      local.release?.();
      throw error;
    }
  }

  async schemaOf(name: TableName, source: Table, sql: string | undefined): Promise<Schema> {
    if (sql === undefined) return source.schema;
    return this.#parts.describer.resultOf({ ...(await this.#compile(name, source, sql)), wideIntegers: false });
  }

  /** Whether the SQL gives the same rows when it is run over the source a part at a time. */
  async isRowByRow(name: TableName, sql: string): Promise<boolean> {
    return isRowByRow(await parseRefreshSql(this.#parts.parser, sql, name));
  }

  /** Whether the SQL may give other rows each time. */
  async isVolatile(name: TableName, source: Table, sql: string | undefined): Promise<boolean> {
    return sql !== undefined && (await this.#compile(name, source, sql)).volatile;
  }

  /** The columns that row-by-row SQL gives just as the source has them. */
  async passedColumns(name: TableName, schema: Schema, sql: string | undefined): Promise<Set<string>> {
    const query = sql === undefined ? undefined : await parseRefreshSql(this.#parts.parser, sql, name);
    return new Set(schema.map((field) => field.name).filter((column) => !query || passesColumn(query, column)));
  }

  /** Throws if `sql` cannot be a `refresh_sql`. Its columns are checked too when the source is known. */
  async check(name: TableName, source: Table | undefined, sql: string): Promise<void> {
    if (source) await this.schemaOf(name, source, sql);
    else await parseRefreshSql(this.#parts.parser, sql, name);
  }

  async #compile(name: TableName, source: Table, sql: string): Promise<CompiledQuery> {
    const query = await parseRefreshSql(this.#parts.parser, sql, name);
    return compile(query, () => ({ kind: 'dataset', name, version: 0, table: () => source }));
  }
}
