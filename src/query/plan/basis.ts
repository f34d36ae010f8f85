import type { Caller } from '../../auth/caller.ts';
import type { Catalog, Dataset } from '../../catalog/catalog.ts';
import type { Table } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import type { Query } from '../../sql/ast.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import { type CompiledQuery, compile } from './compile.ts';

/** The abilities that decide the kind of plan, as bits. */
const abilitiesOf = ({ relation, index }: Table): number => (relation ? 1 : 0) | (index ? 2 : 0);

interface Read {
  readonly dataset: Dataset;
  readonly schema: Schema;
  readonly abilities: number;
}

/** Notes all that a plan takes from the catalog. Make one before parsing, which reads the users' functions. */
export class Basis {
  /** False after a call of a table function, whose rows belong to that one call. */
  isLasting = true;
  readonly #catalog: Catalog;
  readonly #parser: Parser;
  readonly #caller: Caller;
  readonly #generation: number;
  readonly #functions: Parser['functions'];
  readonly #reads: Read[] = [];

  constructor(catalog: Catalog, parser: Parser, caller: Caller) {
    this.#catalog = catalog;
    this.#parser = parser;
    this.#caller = caller;
    this.#generation = catalog.generation;
    this.#functions = parser.functions;
  }

  compile(query: Query): CompiledQuery {
    const isRead = (dataset: Dataset): boolean => this.#reads.some((read) => read.dataset === dataset);
    const compiled = compile(query, (name) => {
      const entry = this.#catalog.find(name, this.#caller);
      if (entry.kind === 'view' || isRead(entry)) return entry;
      const table = entry.table();
      this.#reads.push({ dataset: entry, schema: table.schema, abilities: abilitiesOf(table) });
      return entry;
    });
    this.isLasting &&= compiled.mentions.every(({ dataset }) => isRead(dataset));
    return compiled;
  }

  /** False once the catalog has changed under the plan. Throws, as compiling would, if a dataset is not ready. */
  holds(): boolean {
    if (this.#generation !== this.#catalog.generation || this.#functions !== this.#parser.functions) return false;
    for (const { dataset, schema, abilities } of this.#reads) {
      const table = dataset.table();
      if (table.schema !== schema || abilitiesOf(table) !== abilities) return false;
    }
    return true;
  }
}
