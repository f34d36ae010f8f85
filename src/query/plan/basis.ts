import type { Catalog, CatalogEntry } from '../../catalog/catalog.ts';
import type { Schema } from '../../contracts/types.ts';
import type { Query } from '../../sql/ast.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import { type CompiledQuery, compile } from './compile.ts';

const schemaOf = (entry: CatalogEntry): Schema | undefined =>
  entry.kind === 'dataset' ? entry.table().schema : undefined;

/** Notes all that a statement's compiled form depends on. Make one before parsing, which reads the users' functions. */
export class Basis {
  /** False after a call of a table function, whose rows belong to that one call. */
  isLasting = true;
  readonly #catalog: Catalog;
  readonly #parser: Parser;
  readonly #functions: Parser['functions'];
  readonly #entries = new Map<CatalogEntry, Schema | undefined>();

  constructor(catalog: Catalog, parser: Parser) {
    this.#catalog = catalog;
    this.#parser = parser;
    this.#functions = parser.functions;
  }

  compile(query: Query): CompiledQuery {
    const compiled = compile(query, (name) => {
      const entry = this.#catalog.find(name);
      if (!this.#entries.has(entry)) this.#entries.set(entry, schemaOf(entry));
      return entry;
    });
    this.isLasting &&= compiled.mentions.every(({ dataset }) => this.#entries.has(dataset));
    return compiled;
  }

  /** Whether the names still mean the same. Throws, as compiling would, if a dataset is not ready. */
  holds(): boolean {
    const isSame = ([entry, schema]: [CatalogEntry, Schema | undefined]): boolean =>
      this.#catalog.holds(entry) && schemaOf(entry) === schema;
    return this.#functions === this.#parser.functions && [...this.#entries].every(isSame);
  }
}
