import pMap from 'p-map';
import type { Batch, BatchStream } from '../../../contracts/batch.ts';
import type { Engine } from '../../../contracts/engine.ts';
import { kindOf, messageOf, SpiceError } from '../../../contracts/errors.ts';
import type { Logger } from '../../../contracts/logger.ts';
import type { RemoteSelect, SqlSource } from '../../../contracts/remote.ts';
import type { Schema } from '../../../contracts/types.ts';
import type { DataSource } from '../../../drivers/spark/protocol.ts';
import { SparkServer } from '../../../drivers/spark/session.ts';
import type { Expr, Query } from '../../../sql/ast.ts';
import { SparkDialect } from '../../../sql/dialects/spark.ts';
import { outputName, printSelect } from '../../../sql/remote/select.ts';
import { Sender } from '../../../sql/remote/sender.ts';
import { ctesOf } from '../../../sql/remote/split.ts';
import { remoteTable } from '../../../sql/remote/table.ts';
import type { SparkAddress } from '../../../util/spark-address.ts';
import { ConstantFolder } from '../federated/constant-folder.ts';
import { typesAgree } from '../federated/pushdown.ts';
import { openRemoteStream } from '../federated/remote-stream.ts';
import { labelOf, sourcesOf, type TableSource } from '../federated/table-source.ts';
import type { Cluster } from './cluster.ts';
import { registrationOf, StaysLocal } from './register.ts';

const VIEWS_AT_ONCE = 8;

interface Statement {
  readonly select: RemoteSelect;
  readonly views: Map<string, DataSource>;
  readonly ctes: string[];
}

function wording(expr: Expr | undefined): string {
  if (!expr) return 'one of its clauses';
  if (expr.kind === 'call') return `its call of ${expr.name}${expr.over ? ' over a window' : ''}`;
  if (expr.kind === 'template' && expr.name) return `its call of ${expr.name}`;
  if (expr.kind === 'column') return `its use of ${expr.path.join('.')}`;
  return 'operator' in expr
    ? `its operator ${expr.operator}`
    : expr.kind === 'cast'
      ? `its cast to ${expr.type}`
      : 'one of its expressions';
}

/** Runs whole queries on a Spark cluster, in the dialect that keeps their meaning. */
export class SparkCluster implements Cluster {
  readonly #server: SparkServer;
  readonly #engine: Engine;
  readonly #log: Logger;
  readonly #folder: ConstantFolder;
  readonly #dialect = new SparkDialect();

  constructor(address: SparkAddress, engine: Engine, log: Logger) {
    this.#server = new SparkServer(address);
    this.#engine = engine;
    this.#log = log;
    this.#folder = new ConstantFolder(engine);
  }

  async open(query: Query, schema: Schema, signal: AbortSignal): Promise<BatchStream | string> {
    return this.#unlessLocal(async () => {
      const { select } = await this.#translate(query, schema, signal);
      return openRemoteStream(this.#engine, select, schema, labelOf(sourcesOf(query)), signal);
    });
  }

  /** Spark is asked for no row, but does check the statement and look for the files. */
  async explain(query: Query, schema: Schema, signal: AbortSignal): Promise<{ sql: string } | string> {
    return this.#unlessLocal(async () => {
      const statement = await this.#translate(query, schema, signal);
      const sql = printSelect(statement.select);
      for await (const _ of this.#rows(statement, `SELECT * FROM (${sql}) LIMIT 0`, [], signal));
      return { sql };
    });
  }

  close(): Promise<void> {
    return this.#server.close();
  }

  async #unlessLocal<Result>(work: () => Promise<Result>): Promise<Result | string> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof StaysLocal) return error.message;
      if (kindOf(error) !== 'invalid_query') throw error;
      this.#log.warn(`The cluster rejected a query, which runs here instead. ${messageOf(error)}`);
      return `the cluster rejected it. ${messageOf(error)}`;
    }
  }

  async #translate(asked: Query, schema: Schema, signal: AbortSignal): Promise<Statement> {
    const sources = sourcesOf(asked);
    if (sources.length === 0) throw new StaysLocal('it reads no dataset');
    const query = await this.#folder.fold(asked, sources, signal);
    const spark: SqlSource = {
      label: 'spark',
      dialect: this.#dialect,
      run: async ({ sql, schema: wanted }, until) => ({
        kind: 'batches',
        batches: this.#rows(statement, sql, wanted, until),
      }),
    };
    // A table's name is marked in each of its columns, so that those which the statement reads can be told afterwards.
    const tables = [...new Map(sources.map((source) => [source.table, source])).values()];
    const remotes = tables.map(({ schema: fields }, number) => {
      const columns = (alias: string) =>
        fields.map(({ name, type }, at) => ({ name, type, sql: `${alias}./*${number}*/${outputName(at)}` }));
      return remoteTable({ source: spark, name: `dataset${number}`, columns }).remote;
    });
    let refused: Expr | undefined;
    const select = new Sender({
      ctes: ctesOf(query),
      remoteOf: (source) => remotes[tables.findIndex(({ table }) => table === (source as TableSource).table)],
      onRefused(expr) {
        refused ??= expr;
      },
    }).send(query);
    if (!select || !typesAgree(select.columns, schema))
      throw new StaysLocal(`${wording(refused)} may mean something else in Spark`);
    const sql = printSelect(select);
    const statement = { select, views: new Map(), ctes: [] as string[] };
    for (const [number, source] of tables.entries()) {
      const wanted = source.schema.filter((_, at) => new RegExp(`/\\*${number}\\*/${outputName(at)}\\b`).test(sql));
      const registration = await registrationOf(source, wanted, `view${number}`, signal);
      for (const [name, view] of registration.views) statement.views.set(name, view);
      statement.ctes.push(`dataset${number} AS (${registration.sql})`);
    }
    return statement;
  }

  async *#rows({ views, ctes }: Statement, sql: string, schema: Schema, signal: AbortSignal): AsyncGenerator<Batch> {
    const session = await this.#server.open(signal).catch((error) => {
      throw kindOf(error) === 'invalid_query' ? new SpiceError('source', messageOf(error)) : error;
    });
    try {
      await pMap(views, ([name, view]) => session.createView(name, view, signal), { concurrency: VIEWS_AT_ONCE });
      yield* session.rows(`WITH ${ctes.join(', ')} ${sql}`, schema, signal);
    } finally {
      session.release();
    }
  }
}
