import type { Catalog, Dataset, DatasetMention, View } from '../../catalog/catalog.ts';
import { onceConnected } from '../../catalog/catalog.ts';
import type { Derived, Inputs, Update } from '../../contracts/derived.ts';
import type { Engine } from '../../contracts/engine.ts';
import { kindOf, messageOf } from '../../contracts/errors.ts';
import type { Part, PartList, Scan, Table } from '../../contracts/table.ts';
import { displayName, nameKey } from '../../contracts/table-name.ts';
import type { Schema } from '../../contracts/types.ts';
import { reshaped } from '../../sql/relations.ts';
import { Untraceable } from '../../sql/views/lineage.ts';
import type { Executor } from '../execute/engine/executor.ts';
import { type CompiledQuery, compile } from '../plan/compile.ts';
import type { Describer } from '../plan/describer.ts';
import { areUnchanged, type Input, inputsOf, isUnchanged, type Recorded, recordOf, Untracked } from './inputs.ts';
import { Partitioning, type Values } from './partitions.ts';

export interface ViewParts {
  readonly engine: Engine;
  readonly catalog: Catalog;
  readonly describer: Describer;
  readonly executor: Executor;
}

/** A view's datasets at one moment. `partitioning` is the reason that there is none, if there is none. */
interface Survey {
  readonly compiled: CompiledQuery;
  readonly inputs: ReadonlyMap<Dataset, Input>;
  readonly partitioning: Partitioning | string;
}

/** One of a view's files, with the partition that it leads to. Without `key` it bears on all. */
export interface Dependency {
  readonly dataset: Dataset;
  readonly part: Part;
  readonly key: readonly (readonly [column: string, value: string | null])[] | undefined;
}

/** The partition values of the files that have come, gone or changed. */
function changedValues(now: Recorded, before: Recorded | undefined): Values[] {
  const [current, earlier] = [Object(now), Object(before)] as Record<string, Values>[];
  const onlyIn = (a: Record<string, Values> = {}, b: Record<string, Values> = {}): Values[] =>
    Object.entries(a).flatMap(([id, [version, ...values]]) => (b[id]?.[0] === version ? [] : [values]));
  return [...onlyIn(current, earlier), ...onlyIn(earlier, current)];
}

/** A view's query as a table. Each scan runs it over the datasets as they are then. */
export class ViewSource implements Table, Derived {
  readonly schema: Schema;
  readonly refresh: Table['refresh'];
  readonly #view: View;
  readonly #by: readonly string[];
  readonly #parts: ViewParts;

  /** `by` are the columns that its `partition_by` reads. */
  static async open(view: View, by: readonly string[], parts: ViewParts): Promise<ViewSource> {
    const compiled = await onceConnected(async () =>
      compile(view.query, (name) => parts.catalog.find(name, 'runtime')),
    );
    return new ViewSource(view, by, parts, await parts.describer.resultOf({ ...compiled, wideIntegers: false }));
  }

  private constructor(view: View, by: readonly string[], parts: ViewParts, schema: Schema) {
    this.schema = schema;
    this.refresh = by.length > 0 ? { derived: this } : undefined;
    this.#view = view;
    this.#by = by;
    this.#parts = parts;
  }

  readonly scan: Table['scan'] = (_, signal) => this.#run(this.#compile(), signal);

  async update(known: Inputs | undefined, signal: AbortSignal): Promise<Update> {
    const survey = await this.#survey(signal).catch((error) =>
      error instanceof Untracked ? error.message : Promise.reject(error),
    );
    if (typeof survey === 'string') return { kind: 'all', rows: this, inputs: undefined, reason: survey };
    const { compiled, inputs: now, partitioning } = survey;
    const isDerived = typeof partitioning !== 'string';
    const recorded = [...now].map(([each, input]) => [
      nameKey(each.name),
      recordOf(input, isDerived ? partitioning.columnsOf(each) : []),
    ]);
    const inputs: Inputs = {
      by: isDerived ? partitioning.key.map(({ name }) => name) : [],
      datasets: Object.fromEntries(recorded),
    };
    const all = (reason: string | undefined): Update => ({
      kind: 'all',
      rows: this.#over(survey, new Map()),
      inputs,
      reason,
    });
    if (known && areUnchanged(now, known)) return { kind: 'nothing', inputs };
    if (!isDerived) return all(partitioning);
    if (JSON.stringify(known?.by) !== JSON.stringify(inputs.by) || !known) return all(undefined);
    const shared = compiled.mentions.find(
      (mention) =>
        !partitioning.leads(mention) &&
        !isUnchanged(now.get(mention.dataset) as Input, known.datasets[nameKey(mention.dataset.name)]),
    );
    if (shared) return all(`${displayName(shared.dataset.name)} has changed, and every partition reads it`);
    return this.#stalePartitions(survey, partitioning, known, inputs, signal).catch((error) =>
      // The view's own filter may leave out a file whose values its key cannot be computed from.
      kindOf(error) === 'invalid_query'
        ? all(`a file's partition cannot be computed (${messageOf(error)})`)
        : Promise.reject(error),
    );
  }

  async dependencies(signal: AbortSignal): Promise<Dependency[]> {
    const { compiled, inputs, partitioning } = await this.#survey(signal, true);
    const all: Dependency[][] = [];
    for (const mention of compiled.mentions) {
      const { dataset } = mention;
      const input = inputs.get(dataset);
      if (typeof input !== 'object') continue;
      const leading = typeof partitioning !== 'string' && partitioning.leads(mention) ? partitioning : undefined;
      const keys = await leading?.keysOf(
        mention,
        input.parts.map((part) => leading.valuesIn(part, dataset)),
        this.#parts.engine,
        signal,
      );
      all.push(
        input.parts.map((part, at) => ({
          dataset,
          part,
          key: leading?.key.map(({ name }, place) => [name, keys?.[at]?.[place] ?? null] as const),
        })),
      );
    }
    return all.flat();
  }

  /** With `filesOnly`, the datasets that are not files are left out. */
  async #survey(signal: AbortSignal, filesOnly = false): Promise<Survey> {
    const compiled = this.#compile();
    if (compiled.volatile && !filesOnly) throw new Untracked('its query gives other rows each time');
    const datasets = compiled.mentions
      .map(({ dataset }) => dataset)
      .filter((each) => !filesOnly || each.table().refresh?.parts);
    const inputs = await inputsOf(datasets, signal);
    try {
      const partitioning =
        this.#by.length > 0 ? new Partitioning(compiled, this.schema, this.#by, inputs) : 'it has no partition_by';
      return { compiled, inputs, partitioning };
    } catch (error) {
      if (error instanceof Untraceable) return { compiled, inputs, partitioning: error.message };
      throw error;
    }
  }

  async #stalePartitions(
    survey: Survey,
    partitioning: Partitioning,
    known: Inputs,
    inputs: Inputs,
    signal: AbortSignal,
  ): Promise<Update> {
    const stale = new Map<string, Values>();
    const keyed = new Map<DatasetMention, { parts: readonly Part[]; keys: Values[] }>();
    for (const mention of survey.compiled.mentions.filter((each) => partitioning.leads(each))) {
      const { dataset } = mention;
      const { parts } = survey.inputs.get(dataset) as PartList;
      const changed = changedValues(
        inputs.datasets[nameKey(dataset.name)] as Recorded,
        known.datasets[nameKey(dataset.name)],
      );
      const values = [...parts.map((part) => partitioning.valuesIn(part, dataset)), ...changed];
      const keys = await partitioning.keysOf(mention, values, this.#parts.engine, signal);
      for (const key of keys.slice(parts.length)) stale.set(JSON.stringify(key), key);
      keyed.set(mention, { parts, keys });
    }
    const chosen = new Map(
      [...keyed].map(([mention, { parts, keys }]) => [
        mention,
        parts.filter((_, at) => stale.has(JSON.stringify(keys[at]))),
      ]),
    );
    return {
      kind: 'some',
      inputs,
      rows: this.#over(survey, chosen),
      stale: partitioning.relationOf([...stale.values()]),
      count: stale.size,
    };
  }

  /** The view over the files that were surveyed, and for some mentions over only a few. */
  #over({ compiled, inputs }: Survey, chosen: ReadonlyMap<DatasetMention, readonly Part[]>): Table {
    const pinned = compiled.mentions.map((mention): Dataset => {
      const { dataset } = mention;
      const input = inputs.get(dataset);
      if (typeof input !== 'object') return dataset;
      const table = input.only(new Set((chosen.get(mention) ?? input.parts).map(({ key }) => key)));
      return { kind: 'dataset', name: dataset.name, version: 0, table: () => table };
    });
    const narrowed = compile(this.#view.query, (name) => {
      const entry = this.#parts.catalog.find(name, 'runtime');
      return entry.kind === 'view' ? entry : (pinned.shift() ?? entry);
    });
    return { schema: this.schema, scan: (_, signal) => this.#run(narrowed, signal) };
  }

  #compile(): CompiledQuery {
    return compile(this.#view.query, (name) => this.#parts.catalog.find(name, 'runtime'));
  }

  async #run(compiled: CompiledQuery, signal: AbortSignal): Promise<Scan> {
    const { executor, engine } = this.#parts;
    const rows = await executor.localise(compiled, signal);
    const release = (): void => rows.release?.();
    try {
      return { kind: 'relation', sql: reshaped(await engine.conform(`(${rows.sql})`), this.schema).sql, release };
    } catch (error) {
      release();
      throw error;
    }
  }
}
