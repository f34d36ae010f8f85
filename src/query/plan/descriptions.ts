import { LRUCache } from 'lru-cache';
import type { Catalog } from '../../catalog/catalog.ts';
import { arrowTypeName, type DataType, type Schema, UTF8 } from '../../contracts/types.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import { readStatement, type Statement } from '../../sql/parse/statement.ts';
import type { Token } from '../../sql/tokens.ts';
import type { Parameter, Parameters, QueryRequest } from '../request.ts';
import type { StatementInfo } from '../service.ts';
import { Basis } from './basis.ts';
import type { Describer } from './describer.ts';

const MAX_STATEMENTS = 512;
/** Characters of SQL. Each column and parameter counts as `COLUMN_SIZE` of them. */
const MAX_SIZE = 2 ** 20;
const COLUMN_SIZE = 128;

interface Parts {
  readonly catalog: Catalog;
  readonly parser: Parser;
  readonly describer: Describer;
}

type ColumnsOf = (sql: string, statement: Statement, parameters: Parameters, basis: Basis) => Promise<Schema>;

/** Undefined once a value is bound, since that may decide a column's type. */
function keyOf({ sql, parameters = new Map() }: QueryRequest): string | undefined {
  const given = [...parameters];
  if (given.some(([, { text }]) => text !== null)) return undefined;
  return JSON.stringify(given.map(([name, { type }]) => [name, arrowTypeName(type)])) + sql;
}

/** Finds statements' columns and parameters. Many clients prepare a statement anew for each run, so those are kept. */
export class Descriptions {
  readonly #parts: Parts;
  readonly #columnsOf: ColumnsOf;
  readonly #kept = new LRUCache<string, { readonly info: StatementInfo; readonly basis: Basis }>({
    max: MAX_STATEMENTS,
    maxSize: MAX_SIZE,
    maxEntrySize: MAX_SIZE / 8,
    sizeCalculation: ({ info }, key) => key.length + COLUMN_SIZE * (info.schema.length + info.parameters.length),
  });

  constructor(parts: Parts, columnsOf: ColumnsOf) {
    this.#parts = parts;
    this.#columnsOf = columnsOf;
  }

  async of(request: QueryRequest): Promise<StatementInfo> {
    const key = keyOf(request);
    const kept = key === undefined ? undefined : this.#kept.get(key);
    if (kept?.basis.holds()) return kept.info;
    const basis = new Basis(this.#parts.catalog, this.#parts.parser);
    const info = await this.#describe(request, basis);
    if (key !== undefined && info.parameters.length > 0 && basis.isLasting) this.#kept.set(key, { info, basis });
    return info;
  }

  async #describe({ sql, parameters: given }: QueryRequest, basis: Basis): Promise<StatementInfo> {
    const statement = readStatement(sql);
    const parameters = 'tokens' in statement ? await this.#parametersOf(sql, statement.tokens, given, basis) : [];
    const schemaWith = (unbound: (type: DataType) => DataType): Promise<Schema> => {
      const values = parameters.map(({ name, type }): [string, Parameter] => [
        name,
        given?.get(name) ?? { type: unbound(type), text: null },
      ]);
      return this.#columnsOf(sql, statement, new Map(values), basis);
    };
    const schema = await schemaWith((type) => type).catch((error) => {
      if (parameters.every(({ name }) => given?.has(name))) throw error;
      // Text is only a guess for an open type. `$1 + $2` must still prepare, and then take numbers.
      return schemaWith((type) => (type.kind === 'utf8' ? { kind: 'null' } : type));
    });
    return { schema, parameters };
  }

  async #parametersOf(sql: string, tokens: readonly Token[], given: Parameters | undefined, basis: Basis) {
    const { parser, describer } = this.#parts;
    const { query, parameters } = await parser.parse(sql, tokens);
    const inferred = parameters.every((name) => given?.has(name))
      ? undefined
      : await describer.placeholderTypes(basis.compile(query).query);
    return parameters.map((name) => ({ name, type: given?.get(name)?.type ?? inferred?.(name) ?? UTF8 }));
  }
}
