import { LRUCache } from 'lru-cache';
import { unquoteString } from '../sql/quote.ts';
import { type Connection, duckdb, type PreparedStatement, type Result } from './bindings.ts';

const MAX_STATEMENTS = 128;

/** In the type that the parser would give the literal. */
function bindLiteral(statement: PreparedStatement, position: number, literal: string): void {
  if (literal[0] === "'") {
    duckdb.bind_varchar(statement, position, unquoteString(literal));
    return;
  }
  const number = literal[0] === '(' ? literal.slice(1, -1) : literal;
  const point = number.indexOf('.');
  if (point >= 0) {
    const [width, value] = [number.length - 1, BigInt(number.replace('.', ''))];
    duckdb.bind_decimal(statement, position, { width, scale: width - point, value });
  } else if (Math.abs(Number(number)) < 2 ** 31) duckdb.bind_int32(statement, position, Number(number));
  else duckdb.bind_int64(statement, position, BigInt(number));
}

/** One connection's prepared statements. They spare only the parser: the engine plans each run for its values. */
export class ParsedStatements {
  readonly #connection: Connection;
  readonly #statements = new LRUCache<string, PreparedStatement>({
    max: MAX_STATEMENTS,
    dispose: (statement) => duckdb.destroy_prepare_sync(statement),
  });

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async execute(sql: string, literals: readonly string[]): Promise<Result> {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = await duckdb.prepare(this.#connection, sql);
      this.#statements.set(sql, statement);
    }
    for (let at = 0; at < literals.length; at++) bindLiteral(statement, at + 1, literals[at] as string);
    return duckdb.execute_prepared(statement);
  }

  /** A statement would keep its connection open, and with it the database. */
  close(): void {
    this.#statements.clear();
  }
}
