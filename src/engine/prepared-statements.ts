import { LRUCache } from 'lru-cache';
import type { EngineLiteral } from '../contracts/engine.ts';
import { type Connection, duckdb, type PreparedStatement } from './bindings.ts';

/** Characters of SQL. Each statement counts as at least a 128th. */
const MAX_SIZE = 256 * 1024;

/** In the type that the parser would give the literal. */
function bind(statement: PreparedStatement, position: number, { type, text }: EngineLiteral): void {
  if (type === 'string') duckdb.bind_varchar(statement, position, text);
  else if (type === 'decimal') {
    const width = text.length - 1;
    duckdb.bind_decimal(statement, position, {
      width,
      scale: width - text.indexOf('.'),
      value: BigInt(text.replace('.', '')),
    });
  } else if (Math.abs(Number(text)) < 2 ** 31) duckdb.bind_int32(statement, position, Number(text));
  else duckdb.bind_int64(statement, position, BigInt(text));
}

/**
 * One connection's prepared statements. They spare only the parser: the engine plans each run for its values and for the
 * rows of that moment.
 */
export class PreparedStatements {
  readonly #connection: Connection;
  readonly #statements = new LRUCache<string, PreparedStatement>({
    maxSize: MAX_SIZE,
    sizeCalculation: (_, sql) => Math.min(Math.max(sql.length, MAX_SIZE / 128), MAX_SIZE),
    dispose: (statement) => duckdb.destroy_prepare_sync(statement),
  });

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async bound(sql: string, literals: ReadonlyMap<string, EngineLiteral>): Promise<PreparedStatement> {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = await duckdb.prepare(this.#connection, sql);
      this.#statements.set(sql, statement);
    }
    for (let at = duckdb.nparams(statement); at > 0; at--)
      bind(statement, at, literals.get(duckdb.parameter_name(statement, at)) as EngineLiteral);
    return statement;
  }

  /** A statement would keep its connection open, and with it the database. */
  close(): void {
    this.#statements.clear();
  }
}
