import { LRUCache } from 'lru-cache';
import type { Schema } from '../spi/types.ts';
import type { Query } from '../sql/ast.ts';
import type { Parser } from '../sql/parse/parser.ts';
import type { Token } from '../sql/tokens.ts';
import type { Catalog, CatalogEntry } from './catalog.ts';
import { type CompiledQuery, compile } from './compile.ts';
import { bindParameters } from './parameters.ts';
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

/** A statement, and all that its compiled form depends on. */
interface Kept {
  readonly statement: CheckedStatement;
  readonly functions: Parser['functions'];
  readonly entries: ReadonlyMap<CatalogEntry, Schema | undefined>;
}

const schemaOf = (entry: CatalogEntry): Schema | undefined =>
  entry.kind === 'dataset' ? entry.table().schema : undefined;

/** Parses, guards and rewrites statements. A text that comes again and again goes through that only twice. */
export class StatementMemo {
  readonly #catalog: Catalog;
  readonly #parser: Parser;
  readonly #kept = new LRUCache<string, Kept | 'seen'>({
    max: MAX_STATEMENTS,
    maxSize: MAX_CHARACTERS,
    maxEntrySize: MAX_CHARACTERS / 8,
    sizeCalculation: (_, sql) => sql.length + 1,
  });

  constructor(catalog: Catalog, parser: Parser) {
    this.#catalog = catalog;
    this.#parser = parser;
  }

  /** A query that was checked earlier, if its names still mean the same. */
  recall(sql: string): CheckedStatement | undefined {
    const kept = this.#kept.get(sql);
    if (typeof kept !== 'object') return undefined;
    const holds = ([entry, schema]: [CatalogEntry, Schema | undefined]): boolean =>
      this.#catalog.get(entry.name) === entry && schemaOf(entry) === schema;
    if (kept.functions === this.#parser.functions && [...kept.entries].every(holds)) return kept.statement;
    this.#kept.set(sql, 'seen');
    return undefined;
  }

  /** `isQuery` is false if the tokens follow a word such as EXPLAIN. */
  async check(
    sql: string,
    tokens: readonly Token[],
    parameters: Parameters | undefined,
    isQuery: boolean,
  ): Promise<CheckedStatement> {
    const { functions } = this.#parser;
    const { query: parsed, parameters: names } = await this.#parser.parse(sql, tokens);
    const entries = new Map<CatalogEntry, Schema | undefined>();
    const compiled = compile(names.length > 0 ? bindParameters(parsed, parameters) : parsed, (name) => {
      const entry = this.#catalog.find(name);
      entries.set(entry, schemaOf(entry));
      return entry;
    });
    const statement = { sql, tokens, parameters: names.length > 0 ? parameters : undefined, parsed, compiled };
    // A table function's rows belong to one call.
    const readsOnlyEntries = compiled.mentions.every(({ dataset }) => entries.has(dataset));
    if (isQuery && names.length === 0 && readsOnlyEntries && !compiled.volatile)
      this.#kept.set(sql, this.#kept.has(sql) ? { statement, functions, entries } : 'seen');
    return statement;
  }
}
