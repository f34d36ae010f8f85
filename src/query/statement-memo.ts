import { LRUCache } from 'lru-cache';
import type { Query } from '../sql/ast.ts';
import type { Parser } from '../sql/parse/parser.ts';
import type { Token } from '../sql/tokens.ts';
import type { Basis } from './plan/basis.ts';
import type { CompiledQuery } from './plan/compile.ts';
import { bindParameters } from './plan/parameters.ts';
import type { Parameters } from './request.ts';

const MAX_STATEMENTS = 512;
/** Characters of SQL. A statement's trees take some hundreds of bytes for each. */
const MAX_CHARACTERS = 64 * 1024;

export interface CheckedStatement {
  readonly sql: string;
  readonly tokens: readonly Token[];
  readonly parameters: Parameters | undefined;
  readonly parsed: Query;
  readonly compiled: CompiledQuery;
}

interface Kept {
  readonly statement: CheckedStatement;
  readonly basis: Basis;
}

/** Parses, guards and rewrites statements. A text that comes again and again goes through that only twice. */
export class StatementMemo {
  readonly #parser: Parser;
  readonly #kept = new LRUCache<string, Kept | 'seen'>({
    max: MAX_STATEMENTS,
    maxSize: MAX_CHARACTERS,
    maxEntrySize: MAX_CHARACTERS / 8,
    sizeCalculation: (_, sql) => sql.length + 1,
  });

  constructor(parser: Parser) {
    this.#parser = parser;
  }

  /** A query that was checked earlier, if its names still mean the same. */
  recall(sql: string): CheckedStatement | undefined {
    const kept = this.#kept.get(sql);
    if (typeof kept !== 'object') return undefined;
    if (kept.basis.holds()) return kept.statement;
    this.#kept.set(sql, 'seen');
    return undefined;
  }

  /** `isQuery` is false if the tokens follow a word such as EXPLAIN. */
  async check(
    sql: string,
    tokens: readonly Token[],
    parameters: Parameters | undefined,
    isQuery: boolean,
    basis: Basis,
  ): Promise<CheckedStatement> {
    const { query: parsed, parameters: names } = await this.#parser.parse(sql, tokens);
    const compiled = basis.compile(names.length > 0 ? bindParameters(parsed, parameters) : parsed);
    const statement = { sql, tokens, parameters: names.length > 0 ? parameters : undefined, parsed, compiled };
    if (isQuery && names.length === 0 && basis.isLasting && !compiled.volatile)
      this.#kept.set(sql, this.#kept.has(sql) ? { statement, basis } : 'seen');
    return statement;
  }
}
