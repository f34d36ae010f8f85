import type { Dataset, DatasetMention } from '../../../catalog/catalog.ts';
import type { RowStore } from '../../../indexes/row-store.ts';
import { labelOf } from '../engine/run-tables.ts';
import type { TableFinder } from './bind/queries.ts';
import type { Compiled } from './compile.ts';
import { Unsupported } from './limits.ts';

/** So small a change in a table's size never calls for another plan. */
const SLACK_ROWS = 16;

/** A statement's loops, compiled again whenever a table is loaded anew, or has doubled or shrunk to a quarter. */
export class CurrentLoops<Result> {
  readonly #datasets: readonly Dataset[];
  readonly #compile: (find: TableFinder, stores: readonly RowStore[]) => Compiled<Result>;
  #stores: readonly RowStore[] = [];
  #rowCounts: readonly number[] = [];
  #outcome: Compiled<Result> | Unsupported | undefined;

  constructor(
    datasets: readonly Dataset[],
    compile: (find: TableFinder, stores: readonly RowStore[]) => Compiled<Result>,
  ) {
    this.#datasets = datasets;
    this.#compile = compile;
  }

  /** The loops over the datasets' present stores, or why there are none. */
  over(stores: readonly RowStore[]): Compiled<Result> | Unsupported {
    const outcome = this.#outcome;
    if (outcome && this.#fits(stores) && (outcome instanceof Unsupported || outcome.holds())) return outcome;
    this.#stores = stores;
    this.#rowCounts = stores.map(({ rowCount }) => rowCount);
    this.#outcome = this.#attempt(stores);
    return this.#outcome;
  }

  #fits(stores: readonly RowStore[]): boolean {
    for (let at = 0; at < stores.length; at++) {
      const store = stores[at] as RowStore;
      const planned = this.#rowCounts[at] as number;
      if (store !== this.#stores[at]) return false;
      if (store.rowCount > 2 * planned + SLACK_ROWS || 4 * store.rowCount + SLACK_ROWS < planned) return false;
    }
    return true;
  }

  #attempt(stores: readonly RowStore[]): Compiled<Result> | Unsupported {
    const find: TableFinder = (source) => {
      const { dataset } = source as DatasetMention;
      return { label: labelOf(dataset), store: stores[this.#datasets.indexOf(dataset)] as RowStore };
    };
    try {
      return this.#compile(find, stores);
    } catch (error) {
      if (error instanceof Unsupported) return error;
      throw error;
    }
  }
}
