import type { Catalog, DatasetMention, View } from '../../catalog/catalog.ts';
import type { Inputs } from '../../contracts/derived.ts';
import { kindOf } from '../../contracts/errors.ts';
import type { Table } from '../../contracts/table.ts';
import { nameKey, type TableName } from '../../contracts/table-name.ts';
import type { Source } from '../../sql/ast.ts';
import { sameSchema } from '../../sql/relations.ts';
import { nameColumns } from '../../sql/rewrite/name-columns.ts';
import { toEngineDialect } from '../../sql/rewrite/spice-dialect.ts';
import { type CompiledQuery, compile } from '../plan/compile.ts';
import type { Describer } from '../plan/describer.ts';

/** An accelerated view. */
export interface StoredView {
  readonly view: View;
  /** The columns that its `partition_by` reads. */
  partitionColumns(): Promise<readonly string[]>;
  /** Its rows and what they were computed from, if they are all that its query gave. */
  copy(): { readonly table: Table; readonly inputs: Inputs } | undefined;
}

export interface Substitute {
  readonly compiled: CompiledQuery;
  readonly view: TableName;
}

const keyOf = (source: Source): string => nameKey((source as DatasetMention).dataset.name);

/** Answers queries from accelerated views that are current with their inputs. */
export class StoredViews {
  all: readonly StoredView[] = [];
  readonly #catalog: Catalog;
  readonly #describer: Describer;

  constructor(catalog: Catalog, describer: Describer) {
    this.#catalog = catalog;
    this.#describer = describer;
  }

  /** Undefined at once for a query that no view is made of the same datasets as. */
  substitute(asked: CompiledQuery, signal: AbortSignal): Promise<Substitute | undefined> | undefined {
    if (this.all.length === 0 || asked.volatile || asked.mentions.length === 0) return undefined;
    const read = new Set(asked.mentions.map(keyOf));
    const candidates = this.all.filter((each) => {
      const names = Object.keys(each.copy()?.inputs.datasets ?? {});
      return names.length === read.size && names.every((name) => read.has(name));
    });
    return candidates.length > 0 ? this.#first(candidates, asked, signal) : undefined;
  }

  async #first(
    candidates: readonly StoredView[],
    asked: CompiledQuery,
    signal: AbortSignal,
  ): Promise<Substitute | undefined> {
    for (const candidate of candidates) {
      // Whatever is wrong with the query or its sources shows when it runs as it was written.
      const compiled = await this.#over(candidate, asked, signal).catch((error) =>
        kindOf(error) === 'internal' ? Promise.reject(error) : undefined,
      );
      if (compiled) return { compiled, view: candidate.view.name };
    }
    return undefined;
  }

  async #over(
    { view, copy }: StoredView,
    asked: CompiledQuery,
    signal: AbortSignal,
  ): Promise<CompiledQuery | undefined> {
    const [{ overView }, { areUnchanged, inputsOf, Untracked }] = await Promise.all([
      import('../../sql/views/match.ts'),
      import('./inputs.ts'),
    ]);
    const current = copy();
    if (!current) return undefined;
    const { table, inputs } = current;
    const schema = await this.#describer.resultOf(asked);
    const stored: DatasetMention = {
      schema: table.schema,
      dataset: { kind: 'dataset', name: view.name, version: 0, table: () => table },
    };
    const guarded = overView({
      query: nameColumns(asked.guarded),
      names: schema.map(({ name }) => name),
      view: nameColumns(compile(view.query, (name) => this.#catalog.find(name, 'runtime')).guarded),
      stored,
      keyOf,
    });
    if (!guarded) return undefined;
    const compiled = { ...toEngineDialect(guarded), guarded, mentions: [stored], volatile: false };
    if (!sameSchema(schema, await this.#describer.resultOf(compiled))) return undefined;
    const now = await inputsOf(
      asked.mentions.map(({ dataset }) => dataset),
      signal,
    ).catch((error) => (error instanceof Untracked ? undefined : Promise.reject(error)));
    return now && areUnchanged(now, inputs) ? compiled : undefined;
  }
}
