import type { Catalog, Dataset, DatasetMention } from '../../catalog/catalog.ts';
import type { Loan, Table } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import type { Query } from '../../sql/ast.ts';
import { ReadVersions } from '../cache/versions.ts';
import { type Printed, print } from './quick-sql.ts';
import { isTinyAndFixed, isTinyLoan, type TinyCopies } from './tiny-copies.ts';

/** The engine binds every column of a lent relation, whether the query reads it or not. */
const MAX_LENT_COLUMNS = 64;

/** Whether the engine may be able to read the table at once. */
export const isAtHand = ({ relation, lend, schema }: Table): boolean =>
  Boolean(relation || (lend && schema.length <= MAX_LENT_COLUMNS));

export const mayBeReadQuickly = (table: Table): boolean => isAtHand(table) || isTinyAndFixed(table);

/** What is read in place of a table that the engine does not hold. */
interface StandIn {
  readonly loan?: Loan | undefined;
  readonly copy?: Table | undefined;
}

/** A query's SQL over files or their tiny copies. The files stay until `release` is called. */
export interface Borrowed {
  readonly printed: Printed | undefined;
  /** With the copies in their places. */
  readonly tables: readonly Table[];
  readonly loans: readonly (Loan | undefined)[];
  readonly areTiny: boolean;
  release(): void;
}

/** Whether both read the same versions of the same files, in the same way. */
export const isSameLoan = (a: Borrowed, b: Borrowed): boolean =>
  a.printed === b.printed && a.loans.every((loan, at) => loan === b.loans[at]);

interface Last {
  readonly query: Query;
  readonly tables: readonly Table[];
  readonly relations: readonly (string | undefined)[];
  readonly versions: ReadVersions;
  readonly printed: Printed | undefined;
}

/** Follows the tables of one shape of query, and prints its SQL again only when they have changed. */
export class QuickTables {
  readonly #datasets: readonly Dataset[];
  readonly #schemas: readonly Schema[];
  readonly #catalog: Catalog;
  readonly #copies: TinyCopies;
  #last: Last | undefined;
  #likely: readonly StandIn[] | undefined;

  constructor(mentions: readonly DatasetMention[], catalog: Catalog, copies: TinyCopies) {
    this.#catalog = catalog;
    this.#copies = copies;
    const schemas = new Map(mentions.map(({ dataset, schema }) => [dataset, schema]));
    this.#datasets = [...schemas.keys()];
    this.#schemas = [...schemas.values()];
  }

  /** With tiny copies in their places. Undefined if they are no longer what the query was learnt for. */
  current(): Table[] | undefined {
    const tables: Table[] = [];
    for (const dataset of this.#datasets) {
      // One that a reload has replaced may still be readable, from its files or its tiny copy.
      if (!this.#catalog.holds(dataset)) return undefined;
      const table = dataset.table();
      if (dataset.fallback || table.schema !== this.#schemas[tables.length]) return undefined;
      if (!mayBeReadQuickly(table)) return undefined;
      tables.push((isTinyAndFixed(table) && this.#copies.of(dataset, table)) || table);
    }
    return tables;
  }

  /** `loans` stand in for the tables that the engine does not hold. */
  print(query: Query, tables: readonly Table[], loans?: readonly (Loan | undefined)[]): Printed | undefined {
    const last = this.#last;
    const isSame = (table: Table, at: number): boolean =>
      table === last?.tables[at] && loans?.[at]?.sql === last.relations[at];
    if (last?.query === query && last.versions.current && tables.every(isSame)) return last.printed;
    const relations = tables.map((_, at) => loans?.[at]?.sql);
    const read = tables.map((table, at) => (relations[at] ? { ...table, relation: relations[at] } : table));
    const printed = print(query, new Map(this.#datasets.map((dataset, at) => [dataset, read[at] as Table])));
    this.#last = { query, tables, relations, versions: new ReadVersions(this.#datasets), printed };
    return printed;
  }

  /** What `borrow` is likely to give, if what it found last needed no holding. */
  guess(query: Query, tables: readonly Table[]): Borrowed | undefined {
    return this.#likely && this.#borrowed(query, tables, this.#likely);
  }

  async borrow(query: Query, tables: readonly Table[], signal: AbortSignal): Promise<Borrowed> {
    const standIns = await Promise.all(
      tables.map((table, at) => this.#standIn(this.#datasets[at] as Dataset, table, signal)),
    );
    this.#likely = standIns.some(({ loan }) => loan?.release) ? undefined : standIns;
    return this.#borrowed(query, tables, standIns);
  }

  async #standIn(dataset: Dataset, table: Table, signal: AbortSignal): Promise<StandIn> {
    if (!table.lend) return {};
    // The long way meets the same failure, and reports it.
    const lending = table.lend(signal).catch(() => undefined);
    const copy = await this.#copies.ofFiles(dataset, table, lending);
    return copy ? { copy } : { loan: await lending };
  }

  #borrowed(query: Query, own: readonly Table[], standIns: readonly StandIn[]): Borrowed {
    const tables = own.map((table, at) => standIns[at]?.copy ?? table);
    const loans = standIns.map(({ loan }) => loan);
    return {
      printed: this.print(query, tables, loans),
      tables,
      loans,
      areTiny: standIns.every(({ copy, loan }) => copy || isTinyLoan(loan)),
      release() {
        for (const loan of loans) loan?.release?.();
      },
    };
  }
}
